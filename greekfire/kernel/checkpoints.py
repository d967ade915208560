"""Lets a service stop long work, or let other requests in, wherever the work grows with what was sent."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# A service sets it for each run. It raises to cancel the run, and blocks to give way to others.
on_checkpoint: ContextVar[Callable[[], None]] = ContextVar("on_checkpoint", default=lambda: None)


def checkpoint() -> None:
    on_checkpoint.get()()


def with_checkpoints(items: Iterable[T]) -> Iterator[T]:
    """The same items, with a checkpoint before each."""
    give_way = on_checkpoint.get()
    for item in items:
        give_way()
        yield item
