"""A Dask worker for one device."""

import asyncio
import signal
from typing import Any

import structlog
from distributed import Worker, WorkerPlugin

from greekfire.core.backend import find_backend
from greekfire.core.errors import BackendUnavailable, DeviceLost

from ..settings import Settings
from .security import security
from .tasks import device_lost

_WAIT_FOR_SCHEDULER_SECONDS = 60
_log = structlog.get_logger()


class _DeviceWatch(WorkerPlugin):
    """A worker whose device is lost fails its tasks at once, and so would be given ever more of them."""

    def __init__(self) -> None:
        self.lost = asyncio.Event()

    def transition(self, key: Any, start: Any, finish: Any, **_: Any) -> None:
        # Not before the failed task has ended, so that its fault is reported and it is not tried on every worker.
        if device_lost.is_set() and start in ("executing", "cancelled", "resumed"):
            self.lost.set()


async def work(settings: Settings, host: str | None) -> None:
    """Runs until it is told to stop, or its scheduler or its device goes."""
    backend = find_backend(settings.backend)
    watch = _DeviceWatch()
    worker = Worker(
        settings.scheduler,
        host=host,
        nthreads=4,  # One fills the device; the others let a small request run beside a huge one.
        memory_limit=0,
        dashboard=False,
        dashboard_address="127.0.0.1:0",  # Dask serves a status page even with no dashboard.
        death_timeout=_WAIT_FOR_SCHEDULER_SECONDS,
        security=security(settings),
        plugins=(watch,),
    )
    try:
        await worker
    except (OSError, RuntimeError) as error:
        raise BackendUnavailable(
            f"the worker could not join {settings.scheduler}: {error.__cause__ or error}"
        ) from None
    _log.info("worker ready", address=worker.address, backend=backend.name, device=backend.device)
    told_to_stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, lambda *_: loop.call_soon_threadsafe(told_to_stop.set))
    endings = [asyncio.create_task(ending) for ending in (told_to_stop.wait(), watch.lost.wait(), worker.finished())]
    await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
    await worker.close()
    if watch.lost.is_set():
        raise DeviceLost("this worker has lost its GPU; check it with nvidia-smi, and start the worker again")
    if not told_to_stop.is_set():
        raise BackendUnavailable("the scheduler went away")
