"""The `greekfire` command. A subcommand is a file here that defines `command`, and a line in `_SUBCOMMANDS`."""

from importlib import import_module
from typing import Any

import click

from .exits import as_exit

_SUBCOMMANDS = {
    "price": "Price a contract or a book.",
    "risk": "Report a book's risk: figures, buckets, scenarios and the change since yesterday.",
    "exposure": "Report a netting set's exposure through time, and its CVA.",
    "solve": "Find the coupon, strike or volatility that gives a price.",
    "calibrate": "Fit a market to an option chain.",
    "serve": "Start the HTTP service and the workbench.",
    "doctor": "Say which backends work, and how to fix the others.",
    "qualify": "Prove a GPU against NumPy, time it, and write a report.",
    "kernel": "Print a request's CUDA source.",
    "worker": "Join a Dask cluster as a worker.",
    "bench": "Measure how fast this machine prices.",
}


class _Subcommands(click.Group):
    """Imports only the subcommand that runs, so that none waits for another's libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in _SUBCOMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_SUBCOMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        with as_exit():
            return super().invoke(ctx)


@click.group(cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="greekfire", prog_name="greekfire")
def main() -> None:
    """Monte Carlo option prices and Greeks, with true error bars."""
