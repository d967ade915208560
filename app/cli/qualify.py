import json
import platform
import time
from collections.abc import Callable, Iterator
from contextvars import copy_context
from datetime import UTC, datetime
from functools import partial
from typing import Any, TextIO

import click

from greekfire import __version__
from greekfire.core.backend import Backend, find_backend
from greekfire.core.errors import Cancelled, DeviceFault
from greekfire.kernel.checkpoints import checkpoint, on_checkpoint

from .. import workloads
from ..qualification import price_of
from ..qualification.comparison import TOLERANCE, Comparison
from ..qualification.desk import desk_workloads, timed
from ..qualification.kinds import KINDS
from ..workloads import Workload
from .exits import UNAVAILABLE, Exit

Row = dict[str, Any]  # of the report. It has a `fault` unless it passed.


@click.command("qualify")
@click.option("--backend", type=click.Choice(["gpu", "cpu"]), default="gpu", show_default=True)
@click.option("--output", type=click.File("w", lazy=True), default="qualification.json", show_default=True)
@click.option("--only", metavar="TEXT", default="", help="Run only the checks whose name holds this.")
@click.option("--minutes", type=click.FloatRange(0, 1e4), default=7.5, show_default=True, help="Then it gives up.")
def command(backend: str, output: TextIO, only: str, minutes: float) -> None:
    """Prove a GPU: hold each kind of kernel to NumPy, time a desk's requests, and write one report as JSON."""
    started = time.monotonic()
    found = find_backend(backend)
    checks = {name: check for name, check in _checks(found) if only.lower() in name.lower()}
    if not checks:
        raise click.BadParameter(f"no name holds {only!r}", param_hint="--only")
    output.flush()  # Opens it: only now is an earlier report replaced, and a bad path is known before the wait.
    click.echo(f"{found.name}: {found.device}\n")
    rows = []
    for name, check in checks.items():
        rows.append({"name": name} | copy_context().run(_attempt, check, started + 60 * minutes))
        click.echo(_line(rows[-1]))
    failed = sum("fault" in row for row in rows)
    versions = {"greekfire": __version__, "python": platform.python_version(), "system": platform.platform()}
    summary = {"passed": not failed, "seconds": time.monotonic() - started, "at": datetime.now(UTC).isoformat()}
    json.dump({"backend": found.name, "device": found.device, **versions, **summary, "checks": rows}, output, indent=1)
    if failed:
        raise Exit(UNAVAILABLE, [f"{failed} of {len(rows)} checks failed; {output.name} has the report"])
    click.echo(f"\nAll {len(rows)} passed in {summary['seconds']:.0f} s. {output.name} has the report.")


def _checks(backend: Backend) -> Iterator[tuple[str, Callable[[], Row]]]:
    for name, request in KINDS.items():
        on_backend = request | {"simulation": request["simulation"] | {"backend": backend.name}}
        yield f"kernels: {name}", partial(_compared, on_backend)
    for workload in (workloads.NVIDIA_SAMPLE, *desk_workloads(), workloads.STAC_A2):
        yield f"time: {workload.name}", partial(_timed, workload.simulated(backend=backend.name), backend)


def _attempt(check: Callable[[], Row], deadline: float) -> Row:
    def stop_if_late() -> None:
        if time.monotonic() >= deadline:
            raise Cancelled

    on_checkpoint.set(stop_if_late)
    try:
        checkpoint()
        return check()
    except Cancelled:
        return {"fault": "the time ran out; allow more --minutes"}
    except DeviceFault as fault:
        return {"fault": str(fault)}
    except Exception as error:  # A device is seldom at hand, so one defect must not cost the rest of the report.
        return {"fault": repr(error)}


def _compared(request: dict[str, Any]) -> Row:
    price_of(request, comparison := Comparison())
    worst = max(comparison.differences.values())
    row: Row = {"kernels": len(comparison.differences), "difference": min(worst, 1e300)}
    return row if worst <= TOLERANCE else row | {"fault": f"a sum differs from NumPy's by {worst:.1e} of its size"}


def _timed(workload: Workload, backend: Backend) -> Row:
    timing = timed(workload)
    row: Row = timing._asdict() | {"price": timing.price.model_dump(), "host_share": timing.host_share}
    del row["kernels"]
    if resources := getattr(backend, "resources", None):  # a GPU's registers and spills
        used = [resources(kernel) for kernel in timing.kernels]
        row |= {name: max(each[name] for each in used) for name in used[0]}
    if not workload.accepts(timing.price.value, timing.price.std_error):
        row["fault"] = f"it came to {timing.price}, not {workload.price}"
    return row


def _line(row: Row) -> str:
    if "fault" in row:
        return f"{click.style('FAILED', fg='red')}  {row['name']}: {row['fault']}"
    if "difference" in row:
        said = f"{row['kernels']} within {row['difference']:.0e}"
    else:
        said = f"{row['seconds'] * 1e3:,.0f} ms, {row['host_share']:.1%} outside kernels, {row['waits']} waits"
    return f"{click.style('ok', fg='green')}      {row['name']}: {said}"
