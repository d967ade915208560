"""Tells which requests are so brief that handing them to a thread, and back, would be much of their time."""

import re

from greekfire.core.errors import Cancelled

_BRIEF_SECONDS = 0.005
_MOST_KNOWN = 1024
_DECIMALS = re.compile(rb"\.\d+")


class NotBrief(Cancelled):
    """A run on the event loop has taken too long, and is to start again in a thread."""


class Briefs:
    """A request counts as brief if the last one like it was. A live client's differ only in their decimals."""

    def __init__(self) -> None:
        self._known: set[int] = set()

    @staticmethod
    def likeness(route: str, body: bytes) -> int:
        return hash((route, _DECIMALS.sub(b"", body)))

    def __contains__(self, likeness: int) -> bool:
        return likeness in self._known

    def record(self, likeness: int, seconds: float) -> None:
        if len(self._known) >= _MOST_KNOWN:
            self._known.clear()
        if seconds < _BRIEF_SECONDS:
            self._known.add(likeness)
        else:
            self._known.discard(likeness)
