"""A progress bar that appears on a terminal once a run has lasted long enough to need one."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from greekfire.core.display import printable
from greekfire.core.estimates import Estimate

Report = Callable[[Mapping[str, Any]], None]
_QUIET_SECONDS = 0.5


@contextmanager
def progress_bar() -> Iterator[Report | None]:
    """Gives a function that takes the data of `progress` events, or None where nobody would see the bar."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    bar = progress.Progress(
        progress.BarColumn(24), text, progress.TimeRemainingColumn(), console=Console(stderr=True), transient=True
    )
    task, shows_at = bar.add_task(""), time.monotonic() + _QUIET_SECONDS

    def report(event: Mapping[str, Any]) -> None:
        done, total, description = _state(event)
        bar.update(task, completed=done, total=total, description=description)
        if time.monotonic() > shows_at:
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


def _state(event: Mapping[str, Any]) -> tuple[float, float, str]:
    """How much is done, of how much, and in words."""
    if "share_done" in event:
        return event["share_done"], 1.0, printable(event["stage"])
    unit = "trades" if "trades_done" in event else "paths"
    done = event[f"{unit}_done"]
    so_far = f", price {Estimate(**event['price'])}" if event.get("price") else ""
    return done, event[f"{unit}_total"], f"{done:,} {unit}{so_far}"
