"""The service's side of the cluster: a backend whose chunks run on workers."""

import asyncio
import pickle
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from distributed import Client, Future, KilledWorker
from numpy.typing import NDArray

from greekfire.core.backend import Backend
from greekfire.core.errors import BackendUnavailable, DeviceFault
from greekfire.kernel.code import Arguments, Kernel, Work

from ..run import Run
from ..settings import Settings
from ..shared import Shared
from .security import security
from .tasks import describe_backend, run_chunks

T = TypeVar("T")
Sums = NDArray[np.float64]

_CHUNKS_PER_TASK = 4  # A chunk takes about 30 ms, and a task's round trip about 12.
_TASKS_PER_WORKER = 2  # One runs while the next travels.
_MOST_TRADES_AT_ONCE = 32
_URGENT_TASKS = 8  # A run's first tasks go ahead of others' recent ones, so a small request never waits long.
_HEAD_START_SECONDS = 2.0
_POLL_SECONDS = 0.1
_CENSUS_SECONDS = 1.0
_LOST = (OSError, futures.CancelledError, asyncio.CancelledError, RuntimeError, AttributeError)  # as a client closes


def _begin(client: Client, call: Callable[[], Awaitable[T]]) -> futures.Future[T]:
    """Runs a call on the client's loop. Dask's own time-outs would cancel it, and with it others' shared fetches."""

    async def on_loop() -> T:
        return await call()

    return asyncio.run_coroutine_threadsafe(on_loop(), client.loop.asyncio_loop)  # type: ignore[union-attr]


class Cluster:
    """The connection to the scheduler, made on first use and again after it is lost."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._lock = threading.Lock()
        self._client: Client | None = None
        self._failed_at = -np.inf
        self._census = (-np.inf, 0)
        self.backends: dict[str, tuple[str, str, int]] = {}

    def new_run(self, shared: Shared) -> Run:
        return _ClusterRun(shared, self)

    def client(self) -> Client:
        asked_at = time.monotonic()
        with self._lock:
            if self._client is not None and self._client.status == "running":
                return self._client
            # Those who queued behind a failed attempt share its outcome rather than each waiting it out again.
            if self._failed_at < asked_at:
                self.close()
                with suppress(OSError, ValueError):
                    self._client = self._connect()
                    return self._client
                self._failed_at = time.monotonic()
        raise self.unreachable()

    def _connect(self) -> Client:
        settings = self._settings
        return Client(
            settings.scheduler, timeout=settings.scheduler_seconds, set_as_default=False, security=security(settings)
        )

    def unreachable(self) -> BackendUnavailable:
        return BackendUnavailable("the Dask scheduler cannot be reached; check GREEKFIRE_SCHEDULER and that it runs")

    def workers(self) -> int:
        counted_at, count = self._census
        if not count or time.monotonic() > counted_at + _CENSUS_SECONDS:
            client = self.client()
            try:
                count = len(_begin(client, client.nthreads).result(self._settings.scheduler_seconds))
            except _LOST as error:
                raise self.unreachable() from error
            self._census = (time.monotonic(), count)
        if not count:
            self.backends.clear()  # The next workers may have other devices.
        return count

    def close(self) -> None:
        client, self._client = self._client, None
        self.backends.clear()
        if client is not None:
            with suppress(OSError):
                client.close(timeout=2)


class _ClusterRun(Run):
    """It takes no turns here: a run keeps only a few tasks in the scheduler's queue, so runs interleave there."""

    def __init__(self, shared: Shared, cluster: Cluster) -> None:
        super().__init__(shared)
        self._cluster = cluster
        self._submitted = 0

    def turn(self) -> AbstractContextManager[None]:
        return nullcontext()

    def checkpoint(self) -> None:
        self.check()

    def trades_at_once(self) -> int:
        return min(2 * _TASKS_PER_WORKER * self._workers(), _MOST_TRADES_AT_ONCE)

    def ready_backend(self) -> Backend:
        self.shared.health.check(self)
        return self.backend("auto")

    def backend(self, name: str) -> Backend:
        self.check()
        self._workers()
        name = self.shared.settings.backend if name == "auto" else name
        if (described := self._cluster.backends.get(name)) is None:
            with self._tasks() as tasks:
                tasks.append(self._submit(describe_backend, name))
                described = self._cluster.backends[name] = self._result(tasks[0])
        return _Remote(described, self)

    def map(self, backend: Backend, kernel: Kernel, arguments: Arguments, chunks: Iterable[Work]) -> Iterator[Sums]:
        job, remaining = pickle.dumps((kernel, arguments)), iter(chunks)
        batches: deque[list[Work]] = deque()
        with self._tasks() as tasks:
            while True:
                window = _TASKS_PER_WORKER * self._workers()
                while len(tasks) < window and (batch := list(islice(remaining, _CHUNKS_PER_TASK))):
                    tasks.append(self._submit(run_chunks, backend.name, job, pickle.dumps(batch)))
                    batches.append(batch)
                if not tasks:
                    return
                try:
                    results = self._result(tasks[0])
                except DeviceFault as fault:
                    self.shared.health.record(backend.name, fault)
                    raise
                tasks.popleft().release()
                for work, sums in zip(batches.popleft(), results, strict=True):
                    self.count(backend.name, work)
                    yield sums

    @contextmanager
    def _tasks(self) -> Iterator[deque[Future[Any]]]:
        """Tasks that the scheduler drops once the run no longer needs them."""
        tasks: deque[Future[Any]] = deque()
        try:
            yield tasks
        finally:
            for task in tasks:
                task.release()

    def _submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        client = self._cluster.client()
        self._submitted += 1
        due = time.time() - (_HEAD_START_SECONDS if self._submitted <= _URGENT_TASKS else 0)
        try:
            task: Future[T] = client.submit(function, *arguments, pure=False, priority=-round(due * 1000))
        except Exception as error:  # Dask raises the bare class when the connection has just closed.
            raise self._cluster.unreachable() from error
        return task

    def _result(self, task: Future[T]) -> T:
        try:
            fetch: futures.Future[T] = _begin(task.client, lambda: task.client.gather(task))
            while not futures.wait([fetch], _POLL_SECONDS).done:
                self.check()
                self._workers()
                if task.client is not self._cluster.client():  # Its loop has stopped, so it would never answer.
                    raise self._cluster.unreachable()
            self.check()
            return fetch.result()
        except KilledWorker as error:
            raise DeviceFault("several workers died on the same part of this run") from error
        except (BackendUnavailable, DeviceFault):
            raise
        except _LOST as error:
            raise self._cluster.unreachable() from error

    def _workers(self) -> int:
        """How many there are, after waiting a little for one that is restarting."""
        gives_up_at = time.monotonic() + self.shared.settings.scheduler_seconds
        while not (count := self._cluster.workers()):
            self.check()
            if time.monotonic() > gives_up_at:
                raise BackendUnavailable("the cluster has no workers; start one with greekfire worker")
            time.sleep(_POLL_SECONDS)
        return count


class _Remote:
    def __init__(self, described: tuple[str, str, int], run: _ClusterRun) -> None:
        self.name, device, self.chunk_cost = described
        self.device = f"Dask workers such as {device}"
        self._run = run

    def run(self, kernel: Kernel, arguments: Arguments, work: Work) -> Sums:
        (sums,) = self._run.map(self, kernel, arguments, [work])
        return sums
