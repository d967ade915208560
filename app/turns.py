"""Shares the device, and the interpreter, among runs."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

_OVERSTAYERS_PER_SLOT = 4
_LEASES_IN_A_STALL = 5
_QUIETER = 4


class _Waiter(NamedTuple):
    thread: int
    granted: threading.Event


class _Passer(NamedTuple):
    thread: int
    has_passed: threading.Event


class Turns:
    """A semaphore that serves, alternately, the thread that has had the fewest turns and the one longest in line.

    So a small request waits little however many long runs there are, and a flood of small requests cannot starve a
    long run. A holder that cannot give way within `lease_seconds`, as while it compiles a large kernel, carries on
    without its slot. The line therefore moves whatever the holders wait for, even a lock of someone in the line.

    All newcomers have had no turns, so that order cannot tell a small request from a crowd of larger ones. One more
    slot is therefore kept for the first turn of a run whose lane, its route, is much quieter than the busiest.
    """

    def __init__(self, slots: int, lease_seconds: float = 0.2) -> None:
        self._slots = slots
        self._lease_seconds = lease_seconds
        self._lock = threading.Lock()
        self._line: list[_Waiter] = []
        self._holders: dict[int, float] = {}  # when each thread's lease ends
        self._overstayers: set[int] = set()
        self._turns_had: dict[int, int] = {}  # by each thread that has entered and not yet left
        self._fewest_is_next = True
        self._lanes: dict[int, str] = {}  # of the same threads
        self.passer: _Passer | None = None  # the holder of the spare slot

    @property
    def waiting(self) -> int:
        return len(self._line)

    @contextmanager
    def taken_in(self, lane: str) -> Iterator[None]:
        thread = threading.get_ident()
        with self._lock:
            self._turns_had[thread], self._lanes[thread] = 0, lane
        try:
            self.give_way()
            yield
        finally:
            with self._lock:
                del self._turns_had[thread], self._lanes[thread]
                self._release()
                self._hand_over()

    def give_way(self) -> None:
        """Gives up the caller's slot, joins the line, and returns when the caller has a slot again."""
        thread = threading.get_ident()
        if thread not in self._turns_had:  # A run's helper thread must not wait for the slot that its run holds.
            return
        with self._lock:
            self._release()
            if not self._line and self._has_free_slot():
                self._grant(thread)
                return
            waiter = _Waiter(thread, threading.Event())
            self._line.append(waiter)
            self._hand_over()
        while not waiter.granted.wait(self._lease_seconds / 2):
            with self._lock:
                self._end_leases()
                self._hand_over()

    def stand_aside(self, seconds: float) -> None:
        """Waits for the holder of the spare slot, which would otherwise share Python's lock with the caller."""
        if (passer := self.passer) and passer.thread != threading.get_ident():
            passer.has_passed.wait(seconds)

    def _vacate(self, thread: int) -> None:
        self._holders.pop(thread, None)
        if self.passer and self.passer.thread == thread:
            self.passer.has_passed.set()
            self.passer = None

    def _release(self) -> None:
        self._vacate(threading.get_ident())
        self._overstayers.discard(threading.get_ident())

    def _end_leases(self) -> None:
        # Overstayers are admitted slowly past a few, or on an overloaded machine all runs would crawl along together.
        for thread, ends_at in list(self._holders.items()):
            is_crowded = len(self._overstayers) >= _OVERSTAYERS_PER_SLOT * self._slots
            grace = _LEASES_IN_A_STALL * self._lease_seconds if is_crowded else 0
            if time.monotonic() > ends_at + grace:
                self._vacate(thread)
                self._overstayers.add(thread)

    def _hand_over(self) -> None:
        while self._line and self._has_free_slot():
            waiter = self._line[0]
            if len(self._line) > 1:
                if self._fewest_is_next:
                    waiter = min(self._line, key=lambda each: self._turns_had[each.thread])
                self._fewest_is_next = not self._fewest_is_next
            self._let_in(waiter)
        if self._line and not self.passer and (quiet := self._quiet_newcomer()):
            self.passer = _Passer(quiet.thread, threading.Event())
            self._let_in(quiet)

    def _has_free_slot(self) -> bool:
        return len(self._holders) - bool(self.passer) < self._slots

    def _quiet_newcomer(self) -> _Waiter | None:
        crowds = Counter(self._lanes.values())
        newcomers = (each for each in self._line if not self._turns_had[each.thread])
        waiter = min(newcomers, key=lambda each: crowds[self._lanes[each.thread]], default=None)
        return waiter if waiter and _QUIETER * crowds[self._lanes[waiter.thread]] <= max(crowds.values()) else None

    def _let_in(self, waiter: _Waiter) -> None:
        self._line.remove(waiter)
        self._grant(waiter.thread)
        waiter.granted.set()

    def _grant(self, thread: int) -> None:
        self._turns_had[thread] += 1
        self._holders[thread] = time.monotonic() + self._lease_seconds
