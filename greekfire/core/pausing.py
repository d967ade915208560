"""Lets a service stop long work, or let other requests in, wherever the work grows with what was sent."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from greekfire.kernel.graph import pause

T = TypeVar("T")


def pausing(items: Iterable[T]) -> Iterator[T]:
    """The same items, with a call of the run's `pause` before each."""
    give_way = pause.get()
    for item in items:
        give_way()
        yield item
