import asyncio
import os

import click

from ..cluster import require_dask
from ..logs import configure_logging
from .environment import load_settings, warn_of_misspellings


@click.command("worker")
@click.argument("scheduler", required=False)
@click.option("--gpu", metavar="ID", help="The one GPU to use. Start a worker for each.  [default: all visible]")
@click.option("--host", help="The address to listen on.  [default: the one that faces the scheduler]")
def command(scheduler: str | None, gpu: str | None, host: str | None) -> None:
    """Join the Dask cluster at SCHEDULER (tcp://HOST:PORT), or at GREEKFIRE_SCHEDULER."""
    settings = load_settings(scheduler=scheduler, backend=None if gpu is None else "gpu")
    if not settings.scheduler:
        raise click.UsageError("give the scheduler's address, or set GREEKFIRE_SCHEDULER")
    if gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
    require_dask()
    configure_logging(settings)  # Before Dask is imported, or it would set up a format of its own.
    warn_of_misspellings()
    from ..cluster.worker import work

    asyncio.run(work(settings, host))
