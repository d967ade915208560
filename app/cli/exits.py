"""How the command fails: a line per fault, and an exit status that tells whose fault it is."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import click
from pydantic import ValidationError

from greekfire.core.display import printable
from greekfire.core.errors import BackendUnavailable, DeviceFault, Refusal, detail, sentence

UNAVAILABLE = 1
BAD_INPUT = 2
SOME_TRADES_FAILED = 3
INTERRUPTED = 130


class Exit(Exception):
    def __init__(self, status: int, lines: Iterable[str]) -> None:
        super().__init__(status)
        self.status = status
        self.lines = list(lines)


@contextmanager
def as_exit() -> Iterator[None]:
    try:
        yield
    except Exit as error:
        _leave(error.status, error.lines)
    except (Refusal, ValidationError) as error:
        _leave(BAD_INPUT, [*map(sentence, detail(error)), *getattr(error, "__notes__", ())])
    except (BackendUnavailable, DeviceFault) as error:
        _leave(UNAVAILABLE, [str(error)])
    except KeyboardInterrupt:
        click.echo("Stopped.", err=True)
        _leave(INTERRUPTED, [])


def _leave(status: int, lines: Iterable[str]) -> NoReturn:
    for line in lines:
        click.echo(f"Error: {printable(line)}", err=True)
    raise click.exceptions.Exit(status) from None
