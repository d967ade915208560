"""Tells which requests are so brief that handing them to a thread, and back, would be much of their time."""

import asyncio
import re

from starlette.types import Scope

from greekfire.core.errors import Cancelled

_BRIEF_SECONDS = 0.005
_MOST_KNOWN = 1024
_LARGEST_BODY = 4096
_DECIMALS = re.compile(rb"\.\d+(?![\deE])")  # Before an exponent they may be the digits of a count.


class NotBrief(Cancelled):
    """A run on the event loop has taken too long or must wait, and is to start again in a thread."""


def leave_event_loop() -> None:
    """Call it before any wait, as for the database."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return
    raise NotBrief


class Briefs:
    """A request counts as brief if the last one like it was. A live client's differ only in their decimals."""

    def __init__(self) -> None:
        self._known: set[int] = set()

    @staticmethod
    def likeness(scope: Scope, body: bytes) -> int | None:
        """None for a body too large to be brief."""
        if len(body) > _LARGEST_BODY:
            return None
        return hash((scope["path"], scope["query_string"], _DECIMALS.sub(b"", body)))

    def take(self, likeness: int) -> bool:
        """Whether it is known to be brief. It is then unknown until it is recorded again."""
        is_known = likeness in self._known
        self._known.discard(likeness)
        return is_known

    def record(self, likeness: int, seconds: float) -> None:
        if len(self._known) >= _MOST_KNOWN:
            self._known.clear()
        if seconds < _BRIEF_SECONDS:
            self._known.add(likeness)
