"""Answers as tables for people: plain text for a terminal, HTML for a notebook."""

import html
import math
import shutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

from greekfire.core.schema import Schema

_MOST_DIGITS = 10
_MOST_ROWS_AT_A_PROMPT = 60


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

    def shortened(self) -> "Table":
        gap = ["..."] + [""] * (len(self.header) - 1)
        hint = "print() shows all, and to_frame() gives every row"
        return Table(self.header, _ends(self.rows, gap), _ends(self.notes, f"... {hint}"))

    def as_text(self, width: float = math.inf) -> str:
        """Columns that would pass `width` go in another block below, beside the first column again."""
        labels, *columns = zip(*self._filled(), strict=True)
        longest = max(map(len, labels))
        start = [label.ljust(longest) for label in labels]
        blocks = [start]
        for column in columns:
            size = max(map(len, column)) + 2
            if len(blocks[-1][0]) + size > width and blocks[-1] is not start:
                blocks.append(start)
            blocks[-1] = [line + cell.rjust(size) for line, cell in zip(blocks[-1], column, strict=True)]
        parts = [*blocks, [printable(note) for note in self.notes]]
        return "\n\n".join("\n".join(line.rstrip() for line in part) for part in parts if part)

    def as_html(self) -> str:
        header, *rows = self._filled()
        body = "".join(_html_row("td", row) for row in rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<table><thead>{_html_row('th', header)}</thead><tbody>{body}</tbody></table>{notes}"


def _ends(lines: Sequence[Any], gap: Any) -> Sequence[Any]:
    half = _MOST_ROWS_AT_A_PROMPT // 2
    return lines if len(lines) <= _MOST_ROWS_AT_A_PROMPT else [*lines[:half], gap, *lines[-half:]]


def terminal_width() -> float:
    """Lines stay whole in a pipe or a file."""
    return shutil.get_terminal_size().columns if sys.stdout and sys.stdout.isatty() else math.inf


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def as_frame(records: Sequence[dict[str, Any]]) -> Any:
    try:
        pandas = import_module("pandas")
    except ModuleNotFoundError:
        raise ModuleNotFoundError("to_frame() needs pandas: pip install pandas", name="pandas") from None
    return pandas.DataFrame(records)


class Tabular(Schema):
    _index: ClassVar[str | None] = None  # the column that labels the rows of its DataFrame

    def _table(self) -> Table:
        raise NotImplementedError

    def _records(self) -> list[dict[str, Any]]:
        """The rows of its DataFrame."""
        raise NotImplementedError

    def to_frame(self) -> Any:
        """The figures as a pandas DataFrame, unrounded."""
        frame = as_frame(self._records())
        return frame.set_index(self._index) if self._index else frame

    def __str__(self) -> str:
        return self._table().as_text(terminal_width())

    def __repr__(self) -> str:
        return self._table().shortened().as_text(terminal_width())

    def _repr_html_(self) -> str:
        return self._table().shortened().as_html()
