"""A file as numbered rows of text, and how to get them from CSV with any delimiter."""

import csv
import datetime
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby, islice
from typing import NamedTuple

from greekfire.api.files.cells import DAY_ZERO
from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.kernel.checkpoints import with_checkpoints

MOST_COLUMNS = 256
MOST_TITLE_ROWS = 50
OPEN_QUOTE = "a cell here runs on over the rows below; close its quotes"

_DELIMITERS = ",;\t|"
_MOST_LISTED = 8
_MOST_SPANS = 500


class Record(NamedTuple):
    number: int  # as a spreadsheet shows it
    cells: list[str]


class Table(NamedTuple):
    """A CSV file, or a sheet of a workbook."""

    records: Iterable[Record]
    delimiter: str = ""  # a sheet has none
    name: str = ""  # a CSV file has none
    day_zero: datetime.date = DAY_ZERO


def find_table(text: str, known_headings: Callable[[list[str]], int]) -> tuple[Table, int] | None:
    """Splits the text by the delimiter that gives some row the most known headings. Also gives that row's number."""
    text = _checked(text)
    best = (1, 0, "")
    for delimiter in _DELIMITERS:
        with suppress(Refusal):
            for number, cells in islice(_records(text[:100_000], delimiter), MOST_TITLE_ROWS):
                best = max(best, (known_headings(cells[:MOST_COLUMNS]), -number, delimiter))
    _, minus_header, delimiter = best
    return (Table(_records(text, delimiter), delimiter), -minus_header) if delimiter else None


def split_table(text: str, delimiter: str) -> Table:
    return Table(_records(_checked(text), delimiter), delimiter)


def _checked(text: str) -> str:
    text = text.rstrip("\x1a\x00").replace("\r\r\n", "\n")
    if max(text.count("\n"), text.count("\r")) > limits.MAX_CSV_LINES:
        raise Refusal((), f"the file has over {limits.MAX_CSV_LINES:,} lines; delete the blank ones, or split it")
    return text


def _lines(text: str) -> Iterator[str]:
    for number, line in with_checkpoints(enumerate(io.StringIO(text, newline=None), 1)):
        if len(line) > limits.MAX_LINE_LENGTH:
            raise Refusal((), f"line {number:,} has over {limits.MAX_LINE_LENGTH:,} characters; shorten or delete it")
        yield line


def _records(text: str, delimiter: str) -> Iterator[Record]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            yield Record(number, cells)
    except csv.Error:
        raise Refusal(("row", number + 1), OPEN_QUOTE) from None


def check_quotes_closed(number: int, cells: Iterable[str], delimiter: str) -> None:
    if delimiter and any("\n" in cell and delimiter in cell for cell in cells):
        raise Refusal(("row", number), OPEN_QUOTE)


def rows_listed(numbers: Iterable[int]) -> str:
    """As "rows 2, 6-9"."""
    ordered = sorted(numbers)
    runs = ([row for _, row in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0]))
    spans = [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs]
    return f"row{'s' if ordered[1:] else ''} {some_of(spans, _MOST_SPANS)}"


def some_of(items: Sequence[str], most: int = _MOST_LISTED) -> str:
    more = len(items) - most
    return ", ".join(items[:most]) + (f" and {more:,} more" if more > 0 else "")
