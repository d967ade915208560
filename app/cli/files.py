"""What the subcommands read and print."""

import sys
from typing import BinaryIO

import click
from pydantic import BaseModel


def name_of(file: BinaryIO) -> str:
    return str(getattr(file, "name", ""))


def is_named_json(file: BinaryIO) -> bool:
    """Such a file is told what is wrong with its JSON, and is not tried as CSV."""
    return name_of(file).lower().endswith(".json")


def echo_json(answer: BaseModel) -> None:
    click.echo(answer.model_dump_json(indent=2).encode())


def echo_table(answer: BaseModel) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(str(answer).encode(encoding, errors="replace").decode(encoding))
