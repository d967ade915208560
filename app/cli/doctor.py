import platform

import click

from greekfire import __version__
from greekfire.core.backend import PREFERENCE
from greekfire.core.errors import BackendUnavailable, DeviceFault

from ..cluster import require_dask
from ..health import probe
from .exits import UNAVAILABLE

_MOST_ERRORS_OFF = 6


@click.command("doctor")
def command() -> None:
    """Price a call on each backend, and say why one does not work and how to fix it."""
    click.echo(
        f"greekfire {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}\n"
    )
    working = [name for name in PREFERENCE if _report(name, *_try_backend(name))]
    try:
        require_dask()
        _report("cluster", True, "Dask is installed")
    except BackendUnavailable as error:
        _report("cluster", False, str(error))
    if not working:
        raise click.exceptions.Exit(UNAVAILABLE)
    click.echo(f"\nauto uses {working[0]}.")


def _try_backend(name: str) -> tuple[bool, str]:
    try:
        answer = probe(name)
    except (BackendUnavailable, DeviceFault) as error:
        return False, str(error).removeprefix(f"the {name} backend is not available: ")
    formula = answer.closed_form
    if formula and abs(answer.price.value - formula.price) > _MOST_ERRORS_OFF * answer.price.std_error:
        return False, f"it priced a call at {answer.price}, not {formula.price:.6g}; please report this"
    return True, answer.run.device


def _report(name: str, works: bool, text: str) -> bool:
    verdict = click.style("ok", fg="green") if works else click.style("no", fg="yellow")
    click.echo(f"{name:<8} {verdict}  {text}")
    return works
