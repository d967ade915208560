"""Admits runs, up to a bound, and gives each a thread."""

import asyncio
import contextvars
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar

from starlette.types import Scope

from .brief import Briefs, NotBrief
from .cluster import require_dask
from .failures import failure
from .run import Run
from .settings import Settings
from .shared import Shared

if TYPE_CHECKING:
    from .cluster.client import Cluster

T = TypeVar("T")
_LARGEST_BODIES_AT_ONCE = 16


def _connect(settings: Settings) -> "Cluster":
    require_dask()
    from .cluster.client import Cluster

    return Cluster(settings)


class Runner:
    """Its methods are called on the event loop."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.shared = Shared(settings)
        self.metrics = self.shared.metrics
        self._cluster = _connect(settings) if settings.scheduler else None
        self._briefs = Briefs()
        self._admitted = 0
        self._body_bytes = 0
        self._threads = ThreadPoolExecutor(settings.max_runs, thread_name_prefix="run")

    def update_gauges(self) -> None:
        self.metrics.runs.set(self._admitted)
        self.metrics.body_bytes.set(self._body_bytes)
        self.metrics.waiting.set(self.shared.turns.waiting)

    @property
    def is_draining(self) -> bool:
        return self.shared.closes_at < math.inf

    @property
    def has_room(self) -> bool:
        return self._admitted < self.settings.max_runs

    def new_run(self) -> Run:
        return self._cluster.new_run(self.shared) if self._cluster else Run(self.shared)

    @contextmanager
    def room_for_body(self) -> Iterator[Callable[[int], None]]:
        """Gives a function that reserves bytes as they arrive, so that a slow upload takes no run's place."""
        held = 0

        def reserve(size: int) -> None:
            nonlocal held
            if self._body_bytes + size > _LARGEST_BODIES_AT_ONCE * self.settings.max_body_bytes:
                raise failure(429, "busy", "the server holds as many large requests as it may; try again shortly")
            held += size
            self._body_bytes += size

        try:
            yield reserve
        finally:
            self._body_bytes -= held

    @contextmanager
    def admit(self, lane: str) -> Iterator[Run]:
        if self.is_draining:
            raise failure(503, "shutting_down", "the server is shutting down; send the request again")
        if not self.has_room:
            raise failure(429, "busy", f"the server holds {self._admitted} runs, its limit; try again shortly")
        run = self.new_run()
        run.lane = lane
        self._admitted += 1
        try:
            yield run
        finally:
            run.abandoned = True
            self._admitted -= 1

    def start(self, run: Run, work: Callable[[], T]) -> asyncio.Future[T]:
        # The copied context carries the request id into the thread's log lines.
        in_context = contextvars.copy_context().run
        return asyncio.get_running_loop().run_in_executor(self._threads, lambda: in_context(run.perform, work))

    async def finish(self, run: Run, work: Callable[[], T], scope: Scope, body: bytes) -> T:
        """Like `start`, but an idle service does brief work on the event loop itself."""
        if self._cluster or (likeness := Briefs.likeness(scope, body)) is None:
            return await self.start(run, work)
        is_brief, started = self._briefs.take(likeness), time.perf_counter()
        result = await self._on_loop(run, work) if is_brief and self._admitted == 1 else await self.start(run, work)
        # Only an answer counts: a quick refusal says nothing of how long a valid request like it takes.
        self._briefs.record(likeness, time.perf_counter() - started)
        return result

    async def _on_loop(self, run: Run, work: Callable[[], T]) -> T:
        with suppress(NotBrief):
            return contextvars.copy_context().run(run.perform_on_loop, work)
        return await self.start(run, work)

    def drain(self, at_once: bool = False) -> None:
        """Refuses new runs. Those under way have `drain_seconds` to finish, or no time `at_once`."""
        grace = 0 if at_once else self.settings.drain_seconds
        self.shared.closes_at = min(self.shared.closes_at, time.monotonic() + grace)

    def close(self) -> None:
        self.drain(at_once=True)
        self._threads.shutdown()
        if self._cluster:
            self._cluster.close()
