"""Keeps the latest results of pure functions.

Between a live client's requests little but the spot moves, and a book's trades have much in common. So timelines, and
most of what is lowered onto them, are made once.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")
_MOST_RESULTS = 32  # of each function
_LARGEST_ARRAY = 4096  # A call with a larger one is not worth the memory.
_CONTAINERS = (np.ndarray, tuple, list)
forgetters: list[Callable[[], None]] = []


class _TooLarge(Exception):
    pass


def reused(function: Callable[P, T], most_results: int = _MOST_RESULTS) -> Callable[P, T]:
    """Arrays among the arguments count by their contents. No caller may change what it returns."""

    @lru_cache(most_results)
    def slot_for(key: Hashable) -> list[T]:
        return []

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            slot = slot_for(_contents((*args, *kwargs.items()) if kwargs else args))
        except _TooLarge:
            return function(*args, **kwargs)
        if not slot:
            slot.append(function(*args, **kwargs))
        return slot[0]

    forgetters.append(slot_for.cache_clear)
    return call


def _contents(container: Sequence[Any] | np.ndarray[Any, Any]) -> Hashable:
    if not isinstance(container, np.ndarray):
        return tuple([_contents(each) if isinstance(each, _CONTAINERS) else each for each in container])
    if container.size > _LARGEST_ARRAY:
        raise _TooLarge
    return container.dtype.char, container.shape, container.tobytes()


def rounded_within(level: float, share: float) -> float:
    """The nearest multiple of a step of 1, 2 or 5 times a power of ten, which is at most that share of the level.

    What is made for the rounded level can be kept for every level that rounds to it, and yet depends on the request
    alone, never on the ones before it.
    """
    if share < 1e-9:
        return level
    digits = -math.floor(math.log10(share * level))
    step = max(multiple for multiple in (1, 2, 5) if multiple <= max(share * level * 10.0**digits, 1))
    return round(round(level / step, digits) * step, digits)


def forget_reused() -> None:
    for forget in forgetters:
        forget()
