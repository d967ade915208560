"""A progress bar that appears on a terminal once a run has lasted long enough to need one."""

import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from greekfire.core.display import printable
from greekfire.core.estimates import Estimate

Report = Callable[[Mapping[str, Any]], None]
_QUIET_SECONDS = 0.5
_SECONDS_TO_HINT = 10.0


@contextmanager
def progress_bar(hint: str = "") -> Iterator[Report | None]:
    """Gives a function that takes the data of `progress` events, or None where nobody would see the bar.

    The bar goes by the clock, since trades that share paths are all done at once. A long run also prints the `hint`.
    """
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    columns = progress.TimeElapsedColumn(), progress.BarColumn(24), text, progress.TimeRemainingColumn()
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
    task, is_over = bar.add_task("", total=None), threading.Event()

    def report(event: Mapping[str, Any]) -> None:
        done, total, description = _state(event)
        bar.update(task, completed=done, total=total, description=description)

    def show() -> None:
        if is_over.wait(_QUIET_SECONDS):
            return
        with bar:
            if not is_over.wait(_SECONDS_TO_HINT) and hint:
                bar.console.print(hint, highlight=False)
            is_over.wait()

    shower = threading.Thread(target=show, daemon=True)
    shower.start()
    try:
        yield report
    finally:
        is_over.set()
        shower.join()


def _state(event: Mapping[str, Any]) -> tuple[float, float, str]:
    """How much is done, of how much, and in words."""
    if "share_done" in event:
        return event["share_done"], 1.0, printable(event["stage"])
    if "prices_done" in event:
        return 0, 1.0, f"tried {event['number']:.6g}, price {Estimate(**event['price'])}"
    unit = "trades" if "trades_done" in event else "paths"
    done = event[f"{unit}_done"]
    so_far = f", price {Estimate(**event['price'])}" if event.get("price") else ""
    return done, event[f"{unit}_total"], f"{done:,} {unit}{so_far}"
