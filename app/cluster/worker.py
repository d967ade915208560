"""A Dask worker for one device."""

import asyncio
import signal

import structlog
from distributed import Worker

from greekfire.core.backend import find_backend
from greekfire.core.errors import BackendUnavailable

from ..settings import Settings
from .security import security

_WAIT_FOR_SCHEDULER_SECONDS = 60
_log = structlog.get_logger()


async def work(settings: Settings, host: str | None) -> None:
    """Runs until it is told to stop, or its scheduler goes."""
    backend = find_backend(settings.backend)
    worker = Worker(
        settings.scheduler,
        host=host,
        nthreads=4,  # One fills the device; the others let a small request run beside a huge one.
        memory_limit=0,
        dashboard=False,
        dashboard_address="127.0.0.1:0",  # Dask serves a status page even with no dashboard.
        death_timeout=_WAIT_FOR_SCHEDULER_SECONDS,
        security=security(settings),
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
    endings = [asyncio.create_task(told_to_stop.wait()), asyncio.create_task(worker.finished())]
    await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
    await worker.close()
    if not told_to_stop.is_set():
        raise BackendUnavailable("the scheduler went away")
