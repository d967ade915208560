"""One admitted request: it takes turns on the device, and stops between chunks when it must."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from greekfire.core.backend import Backend, find_backend
from greekfire.core.errors import Cancelled, DeviceFault, Refusal
from greekfire.core.settings import Simulation
from greekfire.kernel.checkpoints import on_checkpoint
from greekfire.kernel.code import Arguments, Kernel, Work
from greekfire.simulation.execution import Execution

from .brief import NotBrief
from .failures import Interrupted
from .shared import Shared

T = TypeVar("T")
_TURN_SECONDS = 0.02
_FIRST_TURN_SECONDS = 0.1  # Most requests finish within it, and so queue only once.
_MOST_SECONDS_ON_LOOP = 0.02
_WORK_PER_PAUSE = 0.25  # So a stream of requests that pass a run cannot stop it.


class Run(Execution):
    def __init__(self, shared: Shared) -> None:
        super().__init__()
        self.max_path_steps = shared.settings.max_path_steps
        self.shared = shared
        self.abandoned = False
        self.lane = ""  # its route
        self.news: object = None
        self._deadline = time.monotonic() + shared.settings.deadline_seconds
        self._turn_ends = self._may_pause_at = 0.0
        self._is_on_loop = False

    def report(self, progress: object) -> None:
        """Keeps only the latest progress, so a slow reader holds nothing up."""
        self.news = progress

    def by_parts(self) -> Callable[[object], None]:
        """For a run of many prices: a function to call between them, whose reports replace those on paths."""

        def between_parts(progress: object) -> None:
            self.report(progress)
            self.checkpoint()

        self.progress = None
        return between_parts

    def perform(self, work: Callable[[], T]) -> T:
        """Call it in a context of the run's own."""
        on_checkpoint.set(self.checkpoint)
        with self.turn():
            self._turn_ends = time.monotonic() + _FIRST_TURN_SECONDS
            self.check()
            return work()

    def perform_on_loop(self, work: Callable[[], T]) -> T:
        """The same for a run that has the service to itself, and so needs no turn. It may raise NotBrief."""
        on_checkpoint.set(self.checkpoint)
        self._is_on_loop, self._turn_ends = True, time.monotonic() + _MOST_SECONDS_ON_LOOP
        try:
            return work()
        finally:
            self._is_on_loop = False

    def turn(self) -> AbstractContextManager[None]:
        return self.shared.turns.taken_in(self.lane)

    def checkpoint(self) -> None:
        """A point at which the run may be stopped, or wait for others."""
        self.check()
        if time.monotonic() > self._turn_ends:
            if self._is_on_loop:
                raise NotBrief
            self.shared.turns.give_way()
            self._turn_ends = time.monotonic() + _TURN_SECONDS
            self.check()
        elif self.shared.turns.passer and (paused_at := time.monotonic()) > self._may_pause_at:
            self.shared.turns.stand_aside(_TURN_SECONDS)
            now = time.monotonic()
            self._may_pause_at = now + _WORK_PER_PAUSE * (now - paused_at)

    def check(self) -> None:
        now = time.monotonic()
        if self.abandoned:
            raise Cancelled
        if now > self.shared.closes_at:
            raise Interrupted("shutting_down", "the server is shutting down; send the request again")
        if now > self._deadline:
            raise Interrupted(
                "deadline_exceeded",
                f"the run passed this server's deadline of {self.shared.settings.deadline_seconds:g} s; "
                "ask for fewer paths, or set simulation.max_seconds",
            )

    def check_fits(self, simulation: Simulation) -> None:
        deadline = self.shared.settings.deadline_seconds
        if (simulation.max_seconds or 0) >= deadline:
            raise Refusal(("simulation", "max_seconds"), f"send less than this server's deadline of {deadline:g} s")

    def trades_at_once(self) -> int:
        return 1

    def backend(self, name: str) -> Backend:
        self.checkpoint()
        return _Watched(find_backend(self.shared.settings.backend if name == "auto" else name), self)

    def ready_backend(self) -> Backend:
        """The backend that `auto` means, or the error that a run would meet. It does not queue behind other runs."""
        self.shared.health.check()
        return find_backend(self.shared.settings.backend)

    def count(self, backend: str, work: Work) -> None:
        self.shared.metrics.count_paths(backend, work.pieces * work.group_size / work.pieces_per_group)


class _Watched:
    """A backend whose faults and paths the service hears of."""

    def __init__(self, backend: Backend, run: Run) -> None:
        self.name, self.device, self.chunk_cost = backend.name, backend.device, backend.chunk_cost
        self._backend = backend
        self._run = run

    def run(self, kernel: Kernel, arguments: Arguments, work: Work) -> NDArray[np.float64]:
        try:
            sums = self._backend.run(kernel, arguments, work)
        except DeviceFault as fault:
            self._run.shared.health.record(self.name, fault)
            raise
        self._run.count(self.name, work)
        return sums
