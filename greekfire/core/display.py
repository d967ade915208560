"""Answers as tables for people: plain text for a terminal, HTML for a notebook."""

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

from greekfire.core.schema import Schema

_MOST_DIGITS = 10


def rounded(value: float, error: float) -> str:
    """`value` to the place of the error's second digit: further digits are noise."""
    size = max(abs(value), error)
    if size == 0:
        return "0"
    if error == 0:
        return f"{value:.{_MOST_DIGITS}g}"
    magnitude = math.floor(math.log10(size))
    last_place = max(math.floor(math.log10(error)) - 1, magnitude - _MOST_DIGITS + 1)
    if -6 <= magnitude < 12:
        return f"{round(value, -last_place) + 0.0:,.{max(-last_place, 0)}f}"
    return f"{value:.{max(magnitude - last_place, 0)}e}"


def rounded_error(error: float) -> str:
    return f"{error:.1e}" if 0 < error < 1e-6 else rounded(error, error)


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]

    def _filled(self) -> list[list[str]]:
        """The header and rows, without the columns that no row uses."""
        used = [index for index in range(len(self.header)) if any(row[index] for row in self.rows)]
        return [[printable(row[index]) for index in used] for row in (self.header, *self.rows)]

    def as_text(self) -> str:
        rows = self._filled()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
        return "\n".join([*lines, *([""] if self.notes else []), *map(printable, self.notes)])

    def as_html(self) -> str:
        header, *rows = self._filled()
        body = "".join(_html_row("td", row) for row in rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<table><thead>{_html_row('th', header)}</thead><tbody>{body}</tbody></table>{notes}"


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


class Tabular(Schema):
    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().as_text()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self._table().as_html()
