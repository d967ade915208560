import click

from ..logs import configure_logging
from ..processes import serve_in_processes
from ..server import listen, serve, warn_if_exposed
from .environment import load_settings, warn_of_misspellings
from .exits import UNAVAILABLE, Exit


@click.command("serve")
@click.option("--host", help="The address to listen on.  [default: 127.0.0.1]")
@click.option("--port", type=int, help="The port; 0 takes a free one.  [default: 8000]")
@click.option("--processes", type=int, help="How many share the port; each uses every GPU.  [default: 1]")
def command(host: str | None, port: int | None, processes: int | None) -> None:
    """Start the HTTP service and the workbench. GREEKFIRE_* variables hold the other settings."""
    settings = load_settings(host=host, port=port, processes=processes)
    try:
        listener = listen(settings)
    except (OSError, TypeError) as error:  # The second is for text that cannot be a host's name.
        raise Exit(UNAVAILABLE, [f"cannot listen: {error}; choose another --host or --port"]) from None
    configure_logging(settings)
    warn_of_misspellings()
    warn_if_exposed(settings)
    with listener:
        (serve if settings.processes == 1 else serve_in_processes)(settings, listener)
