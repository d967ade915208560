"""Reads cells that were pasted from a spreadsheet, with the file readers' rules for numbers, dates and blanks."""

from contextlib import suppress
from itertools import pairwise
from statistics import median
from typing import Annotated, Literal

from pydantic import StringConstraints

from greekfire.api.files.cells import DAY_ZERO, Ambiguous, FileOptions, Locale, is_blank, is_number, tidy
from greekfire.api.files.table import split_table
from greekfire.core.errors import Refusal
from greekfire.core.scalars import exact_number
from greekfire.core.schema import Schema
from greekfire.core.tenors import is_tenor

Cell = str | None  # None is a blank
Rows = list[list[Cell]]

_LONGEST_TEXT = 1_000_000
_LONGEST_TIME = 50  # years; headings down the side that start above it are strikes


class Pasted(FileOptions):
    text: Annotated[str, StringConstraints(max_length=_LONGEST_TEXT)]
    shape: Literal["grid", "list", "pairs"]


class Cells(Schema):
    """Numbers are in their plain form, and dates in ISO form. A grid has a row for each time."""

    rows: Rows
    row_headings: list[Cell] | None = None
    column_headings: list[Cell] | None = None
    has_names: bool = False
    """Whether headings in words were left out."""


def read_pasted(pasted: Pasted) -> Cells:
    rows = _rows(pasted)
    if not rows:
        raise Refusal((), "there is nothing in what was pasted; copy the cells again")
    if pasted.shape == "grid":
        return _grid(rows)
    if pasted.shape == "pairs":
        if any(len(row) != 2 for row in rows):
            raise Refusal((), "paste two columns: a date or a name, and its number")
        return Cells(rows=[row for row in rows[_is_words(rows[0][1]) :] if row[1] is not None])
    cells = [cell for row in rows for cell in row]
    return Cells(rows=[cells[_is_words(cells[0]) :]])


def _rows(pasted: Pasted) -> Rows:
    """All of one length. Blank lines, and blank columns at the sides, are left out."""
    delimiter = next((each for each in "\t;" if each in pasted.text), None)
    if delimiter is None and pasted.shape == "list":
        delimiter = "\t"  # One column, whose commas are in its numbers.
    delimiter = delimiter or ("," if "," in pasted.text else " ")
    lines = [[tidy(cell.strip()) for cell in cells] for _, cells in split_table(pasted.text, delimiter).records]
    lines = [line for line in lines if any(line)]
    filled = [at for line in lines for at, cell in enumerate(line) if cell] or [0]
    columns = range(min(filled), max(filled) + 1)
    if len(columns) * len(lines) > _LONGEST_TEXT:
        raise Refusal((), f"there are over {_LONGEST_TEXT:,} cells here; paste fewer")
    locale = Locale.shown_by({cell for line in lines for cell in line}, delimiter, DAY_ZERO, pasted)
    return [[_cell(line[at], locale) if at < len(line) else None for at in columns] for line in lines]


def _cell(text: str, locale: Locale) -> Cell:
    if is_blank(text):
        return None
    option = "decimal" if is_number(text) else "dates"
    try:
        return locale.number(text) if option == "decimal" else locale.date(text) or text
    except Ambiguous as doubt:
        raise Refusal((option,), str(doubt).partition(";")[0]) from None


def _number(cell: Cell) -> float | None:
    with suppress(ValueError):
        return float(exact_number(cell or ""))
    return None


def _is_time(cell: Cell) -> bool:
    return cell is not None and _number(cell) is None and (is_tenor(cell) or bool(Locale(None, None).date(cell)))


def _is_words(cell: Cell) -> bool:
    return cell is not None and _number(cell) is None and not _is_time(cell)


def _grid(rows: Rows) -> Cells:
    while len(rows) > 1 and sum(map(bool, rows[0])) == 1 and _is_words(next(filter(None, rows[0]))):
        rows = rows[1:]  # a title
    has_top = len(rows) > 1 and _are_headings(rows[0], rows[1:])
    has_corner = has_top and (rows[0][0] is None or _is_words(rows[0][0]))
    has_side = has_corner or all(row[0] and _number(row[0]) is None for row in rows)
    top = rows[0][has_side:] if has_top else None
    side = [row[0] for row in rows[has_top:]] if has_side else None
    body = [row[has_side:] for row in rows[has_top:]]
    if _has_times_on_top(top or [], side or []):
        top, side, body = side, top, [list(column) for column in zip(*body, strict=True)]
    if top and any(str(cell).endswith("%") for cell in top):
        top = ["100%" if str(cell).upper() == "ATM" else cell for cell in top]
    named_top, named_side = (any(map(_is_words, each or ())) for each in (top, side))
    return Cells(
        rows=body,
        row_headings=None if named_side else side,
        column_headings=None if named_top else top,
        has_names=named_top or named_side,
    )


def _are_headings(first_row: list[Cell], below: Rows) -> bool:
    """A surface may start with a blank, as a corner does. Strikes rise, and stand well above volatilities."""
    corner, *cells = first_row
    if not cells or None in cells:
        return False
    numbers = [number for number in map(_number, cells) if number is not None]
    if len(numbers) < len(cells):  # One slip among values is no heading, and is refused where it stands.
        return (not numbers and _number(corner) is None) or "ATM" in (str(cell).upper() for cell in cells)
    values = [number for row in below for cell in row[1:] if (number := _number(cell)) is not None]
    rises = all(first < second for first, second in pairwise(numbers))
    return rises and bool(values) and numbers[-1] > 1.5 * median(values)


def _has_times_on_top(top: list[Cell], side: list[Cell]) -> bool:
    if any(map(_is_time, (*top, *side))):
        return any(map(_is_time, top))
    return bool(top and side) and all(str(cell).endswith("%") or (_number(cell) or 0) > _LONGEST_TIME for cell in side)
