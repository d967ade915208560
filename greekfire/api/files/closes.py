"""Reads a table of daily closes, in CSV or .xlsx: a column for each name, one name's bars, or a row for each close."""

import datetime
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from greekfire.api.files.cells import Ambiguous, FileOptions, Locale, is_blank, is_number, tidy
from greekfire.api.files.close_columns import Series, day_text, find_series, is_day, read_day
from greekfire.api.files.encoding import decode
from greekfire.api.files.symbols import underlying_of
from greekfire.api.files.table import (
    MOST_COLUMNS,
    MOST_TITLE_ROWS,
    Record,
    Table,
    check_quotes_closed,
    find_table,
    rows_listed,
    some_of,
)
from greekfire.api.files.workbook import chosen_sheets, is_workbook, read_workbook
from greekfire.core import limits
from greekfire.core.errors import Refusal, quote
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints

_NO_TABLE = "this is no table of closes; start with a header such as date,ACME,SPX, and add a row for each day"
_MOST_CELLS = 2_000_000
_LIKE_A_SPLIT = 1.9  # A day's ratio, either way.
_VENDORS_SUFFIX = re.compile(r"(?: [A-Z]{2})? (?:EQUITY|INDEX|CURNCY|COMDTY)$|\.US$|=X$")
_TICKER = re.compile(r"\^?[A-Z][A-Z.]{0,7}")


class ClosesOptions(FileOptions):
    """How to read a file that leaves it in doubt."""

    sheet: str | None = None
    """The one sheet of a workbook to read. Otherwise, each that holds closes."""


class Closes(NamedTuple):
    by_name: dict[str, dict[datetime.date, float]]  # in order of date, and without the missing ones
    days: list[datetime.date]  # of all the rows, in order. A name that lacks one of them has a gap
    notices: list[Notice]


class _Cell(NamedTuple):
    row: int
    series: Series
    name: str
    day: str
    close: str


def read_closes(
    body: bytes,
    names: Collection[str],
    options: ClosesOptions | None = None,
    charset: str | None = None,
    *,
    prefer_adjusted: bool = False,
) -> Closes:
    """The closes of those of `names` that the file has. A file that has none of them is refused.

    A file that names nothing, as Yahoo's, serves a lone name. A market with no name is "", and takes a lone series.
    Closes that are adjusted for dividends suit returns, but are not the levels that contracts were fixed at.
    """
    options = options or ClosesOptions()
    notices: list[Notice] = []
    sheets = list(_sheets(body, names, options, charset, prefer_adjusted, notices))
    if not sheets:
        raise Refusal((), _NO_TABLE)
    served = _match({cell.name: None for _, cells in sheets for cell in cells}, names)
    found: dict[str, dict[datetime.date, tuple[float, int]]] = {}
    days = set()
    adjusted = set()
    for table, cells in sheets:
        cells = [cell for cell in with_checkpoints(cells) if cell.name in served]
        for cell, day, close in _read(cells, table, options, notices):
            days.add(day)
            if close is not None:
                _record(found.setdefault(served[cell.name], {}), cell, day, close)
                adjusted.add(cell.series.is_adjusted)
    if not found:
        raise Refusal((), f"every close of {some_of(sorted(map(quote, served)))} is missing; fill them in")
    by_name = {name: {day: closes[day][0] for day in sorted(closes)} for name, closes in found.items()}
    if True in adjusted and not prefer_adjusted:
        message = "the file has only adjusted closes, which before a dividend are below the levels that were traded"
        notices.append(Notice(code="closes_adjusted", message=message))
    return Closes(by_name, sorted(days), [*notices, *_jumps(by_name)])


def _sheets(
    body: bytes,
    names: Collection[str],
    options: ClosesOptions,
    charset: str | None,
    prefer_adjusted: bool,
    notices: list[Notice],
) -> Iterator[tuple[Table, list[_Cell]]]:
    if is_workbook(body):
        tables = chosen_sheets(read_workbook(body), options.sheet)
    else:
        text, guesses = decode(body, options.encoding, charset)
        notices += guesses
        split = find_table(text, lambda cells: len(cells) * any(is_day(tidy(cell.strip())) for cell in cells[:8]))
        tables = [split[0]] if split else []
    size = 0
    for table in with_checkpoints(tables):
        records = []
        for number, cells in with_checkpoints(table.records):
            check_quotes_closed(number, cells, table.delimiter)
            if "".join(cells).strip():
                records.append(Record(number, [tidy(cell.strip()) for cell in cells]))
                size += len(cells)
            if size > _MOST_CELLS:
                raise Refusal(("row", number), f"the file passes {_MOST_CELLS:,} cells here; send fewer days or names")
        if layout := find_series(records[:MOST_TITLE_ROWS], names, prefer_adjusted=prefer_adjusted):
            series, first = layout
            yield table, list(_cells(table, records[first - 1], records[first:], series))


def _cells(table: Table, header: Record, records: Sequence[Record], columns: Sequence[Series]) -> Iterator[_Cell]:
    if not table.delimiter and len(header.cells) > MOST_COLUMNS:
        raise Refusal(("row", header.number), f"a sheet may have {MOST_COLUMNS} columns; save this one as CSV")
    width = max(len(header.cells), *(max(each.position, each.dates) + 1 for each in columns))
    sheet_name = table.name if _TICKER.fullmatch(table.name) else ""
    for number, cells in with_checkpoints(records):
        if cells == header.cells:
            continue
        # Most often a comma within a number, which has moved every later cell.
        if table.delimiter and (stray := next(filter(None, cells[width:]), None)) and any(map(is_day, cells[:width])):
            fix = "give its column a name, or put quotes around a cell that holds the delimiter"
            raise Refusal(("row", number), f"{quote(stray)} is under no column; {fix}")
        for series in with_checkpoints(columns):
            day, close, name = (_at(cells, at) for at in (series.dates, series.position, series.names))
            if series.names is not None and not name and is_number(close):
                raise Refusal(("row", number), "this close has no name beside it; add one")
            if series.names is None or (name and day):
                yield _Cell(number, series, name or series.name or sheet_name, day, close)
            elif is_number(close):
                raise Refusal(("row", number), "this close has no date beside it; add one")


def _at(cells: Sequence[str], position: int | None) -> str:
    return cells[position] if position is not None and position < len(cells) else ""


def _match(in_file: Collection[str], names: Collection[str]) -> dict[str, str]:
    """The name that each of the file's serves. ^SPX and SPX Index are SPX, unless the file has that very name too."""
    if len(in_file) == 1 and len(names) == 1 and "" in (*in_file, *names):
        return dict(zip(in_file, names, strict=True))
    if list(in_file) == [""]:
        raise Refusal((), "the file does not say whose closes these are; head their column with the market's name")
    wanted = {_plain(name): name for name in names if name not in in_file}
    served = {own: own if own in names else wanted.get(_plain(own), "") for own in with_checkpoints(in_file)}
    if not any(served.values()):
        needed = some_of([quote(name) for name in names if name]) or "a market with no name"
        has = some_of([quote(name) for name in in_file])
        raise Refusal((), f"the file has closes of {has}, and none of {needed}; give it and the markets the same names")
    return {own: name for own, name in served.items() if name}


def _plain(name: str) -> str:
    return underlying_of(_VENDORS_SUFFIX.sub("", name[: 2 * limits.MAX_NAME_LENGTH].upper()))


def _read(
    cells: Sequence[_Cell], table: Table, options: ClosesOptions, notices: list[Notice]
) -> Iterator[tuple[_Cell, datetime.date, float | None]]:
    samples = {cell.close for cell in with_checkpoints(cells)} | {day_text(day) for day in {c.day for c in cells}}
    locale = Locale.shown_by(samples, table.delimiter, table.day_zero, options)
    days: dict[str, datetime.date | None] = {}
    notes: dict[int, None] = {}
    for cell in with_checkpoints(cells):
        try:
            if cell.day not in days:
                days[cell.day] = read_day(cell.day, locale)
        except Ambiguous as doubt:
            raise Refusal(("row", cell.row), str(doubt)) from None
        if day := days[cell.day]:
            yield cell, day, _close(cell, locale)
        elif is_number(cell.close) and (not cell.day or any(map(str.isdecimal, cell.day))):
            raise Refusal(("row", cell.row), f"{quote(cell.day)} is not a whole date; write it as YYYY-MM-DD")
        elif not is_blank(cell.close):
            notes[cell.row] = None
    if notes:
        rows = rows_listed(notes)
        notices.append(Notice(code="rows_skipped", message=f"rows of the closes with no date were not read: {rows}"))


def _close(cell: _Cell, locale: Locale) -> float | None:
    if is_blank(cell.close):
        return None
    loc = ("row", cell.row, cell.series.heading)
    try:
        close = float(locale.number(cell.close)) if is_number(cell.close) and "%" not in cell.close else 0.0
    except Ambiguous as doubt:
        raise Refusal(loc, str(doubt)) from None
    if not limits.MIN_LEVEL <= close <= limits.MAX_LEVEL:
        raise Refusal(loc, f"{quote(cell.close)} is no close; write a level above 0, or leave a missing one blank")
    return close


def _record(closes: dict[datetime.date, tuple[float, int]], cell: _Cell, day: datetime.date, close: float) -> None:
    earlier, row = closes.setdefault(day, (close, cell.row))
    if earlier != close:
        message = f"this gives {close:.12g} for {day}, but row {row} gives {earlier:.12g}; keep one close for each day"
        raise Refusal(("row", cell.row, cell.series.heading), message)


def _jumps(by_name: dict[str, dict[datetime.date, float]]) -> list[Notice]:
    jumps = [
        f"{name} goes from {before:.8g} to {after:.8g} on {day}".lstrip()
        for name, closes in by_name.items()
        for (earlier, before), (day, after) in with_checkpoints(pairwise(closes.items()))
        if max(after / before, before / after) > _LIKE_A_SPLIT and (day - earlier).days <= 7
    ]
    message = f"these may be splits or slips, and are taken as they stand: {some_of(jumps)}"
    return [Notice(code="closes_jump", message=message)] if jumps else []
