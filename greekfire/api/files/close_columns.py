"""Finds where a table of closes starts, and which of its columns hold the dates, the names and the closes."""

import datetime
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from greekfire.api.files.cells import Locale
from greekfire.api.files.clocks import split_clock
from greekfire.api.files.table import Record

# In lower case and without punctuation. Of two columns of one kind, the one whose heading comes earlier is used.
_HEADINGS = {
    "date": (
        "date dates tradedate pricedate quotedate businessdate datadate observationdate asofdate datetime timestamp "
        "datum data fecha"
    ),
    "name": "symbol ticker tic underlying ric name security instrument asset code",
    "close": (
        "close closeprice closingprice closelast officialclose pxlast pxclose settle settlement settlementprice "
        "schlusskurs schluss zamkniecie cierre clôture last lastprice prccd prc price kurs value level"
    ),
    "adjusted": "adjclose adjustedclose closeadj closeadjusted adjusted adjcloseprice",
    "other": "open high low volume vol",
}
_KINDS = {key: (kind, rank) for kind, keys in _HEADINGS.items() for rank, key in enumerate(keys.split())}
_CLOSES = ("close", "adjusted")
_LONGEST_HEADING = 100
_MOST_HEADER_ROWS = 3
_NAME_AND_FIELD = re.compile(r"(.+?)[ ._:-]+\(?((?:adj\w*\.?[ ._])?close|adjusted|px_last)\)?", re.IGNORECASE)
_FIELD_AND_NAME = re.compile(r"((?:adj\w*\.?[ ._])?close)[._](\D.*)", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_EITHER_ORDER = (Locale(None, "dmy"), Locale(None, "mdy"))
_FIRST_YEAR_OF_LAST_CENTURY = 2069  # as POSIX reads a year of two digits


class Series(NamedTuple):
    """A column of closes."""

    position: int
    heading: str
    name: str  # empty where the heading gives none
    is_adjusted: bool
    dates: int  # the position of its dates
    names: int | None  # and of each row's name, in a long table


class _Heading(NamedTuple):
    text: str
    kind: str  # empty for a name alone
    rank: int
    name: str


def day_text(cell: str) -> str:
    """Without its weekday, its time and its zone."""
    return split_clock(_WEEKDAY.sub("", cell[:_LONGEST_HEADING]))[0]


def read_day(cell: str, locale: Locale) -> datetime.date | None:
    if not (iso := locale.date(day_text(cell))):
        return None
    day = datetime.date.fromisoformat(iso)
    is_last_century = day.year >= _FIRST_YEAR_OF_LAST_CENTURY and str(day.year) not in cell and not cell.isdecimal()
    return day.replace(year=day.year - 100) if is_last_century and day.year < 2100 else day


def is_day(cell: str) -> bool:
    return any(read_day(cell, locale) for locale in _EITHER_ORDER)


def _kind(cell: str) -> tuple[str, int]:
    bare = re.sub(r"\(.*\)", "", cell[:_LONGEST_HEADING])
    return _KINDS.get(re.sub(r"[\W_]+", "", bare).lower(), ("", 0))


def find_series(
    top: Sequence[Record], wanted: Collection[str], *, prefer_adjusted: bool
) -> tuple[list[Series], int] | None:
    """The columns of closes, and the index of the first row under their header."""
    for index in range(1, len(top)):
        header = (
            top[: index - 1] if index > 1 and _is_units(top[index - 2].cells, top[index - 1].cells) else top[:index]
        )
        above, row = header[-1].cells, top[index].cells
        dated = [at for at, cell in enumerate(above[: len(row)]) if _kind(cell)[0] == "date" and is_day(row[at])]
        is_first_column = len(above) > 1 and any(above[1:]) and any(row[1:]) and is_day(row[0])
        if (dated or is_first_column) and not is_day(above[0]):
            series = _series(_headings(header, len(row)), dated or [0], wanted, prefer_adjusted)
            if series:
                return series, index
    return None


def _is_units(above: Sequence[str], row: Sequence[str]) -> bool:
    """Whether a row between a header and its first day only glosses the headings, as USD does."""
    has_header_above = any(_kind(cell)[0] == "date" for cell in above) and not any(map(is_day, above))
    return (
        has_header_above
        and not any(_kind(cell)[0] in _CLOSES or is_day(cell) for cell in row)
        and _kind(row[0])[0] != "date"
    )


def _headings(above: Sequence[Record], width: int) -> list[_Heading]:
    """yfinance and Bloomberg put the names and the fields on rows of their own. A merged cell spans to its right."""
    width = max(width, len(above[-1].cells))
    stacks = [[cell] for cell in _padded(above[-1].cells, width)]
    for record in list(reversed(above))[1:_MOST_HEADER_ROWS]:
        if not _needs_the_row_above([_heading(stack) for stack in stacks[1:]], record.cells):
            break
        spanning = ""
        for stack, cell in zip(stacks, _padded(record.cells, width), strict=True):
            spanning = cell or spanning
            stack.append(spanning)
    return [_heading(stack) for stack in stacks]


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _needs_the_row_above(headings: Sequence[_Heading], above: Sequence[str]) -> bool:
    closes = [heading for heading in headings if heading.kind in _CLOSES]
    if closes:
        return len(set(closes)) < len(closes)
    has_fields_above = any(_kind(cell)[0] in _CLOSES for cell in above[1:])
    return has_fields_above or not any(heading.text for heading in headings)


def _heading(stack: Sequence[str]) -> _Heading:
    parts = [cell[:_LONGEST_HEADING] for cell in stack if cell]
    text = " ".join(parts)
    joined = _NAME_AND_FIELD.fullmatch(text) or _FIELD_AND_NAME.fullmatch(text)
    if joined and len(parts) == 1 and not _kind(text)[0]:
        parts = list(joined.groups())
    # Of LOW and Close, the first is a company.
    field = min((part for part in parts if _kind(part)[0]), key=lambda part: _kind(part)[0] not in _CLOSES, default="")
    name = next((part for part in parts if part != field), "")
    return _Heading(text, *_kind(field), name)


def _series(
    headings: Sequence[_Heading], dated: Sequence[int], wanted: Collection[str], prefer_adjusted: bool
) -> list[Series]:
    columns = {at: heading for at, heading in enumerate(headings) if heading.text and at not in dated}
    closes = {at: heading for at, heading in columns.items() if heading.kind in _CLOSES}
    labels = [at for at, heading in columns.items() if heading.kind == "name"]
    names = min(labels, key=lambda at: columns[at].rank, default=None)
    if not closes or any(each.text in wanted and not each.kind for each in columns.values()):
        # Each heading is a name, even OPEN or LOW.
        return [Series(at, each.text, each.text, False, _nearest(dated, at), None) for at, each in columns.items()]

    def merit(heading: _Heading) -> tuple[bool, int]:
        return (heading.kind == "adjusted") != prefer_adjusted, heading.rank

    best = {each.name: merit(each) for each in sorted(closes.values(), key=merit, reverse=True)}
    return [
        Series(at, each.text, each.name, each.kind == "adjusted", _nearest(dated, at), None if each.name else names)
        for at, each in closes.items()
        if merit(each) == best[each.name]
    ]


def _nearest(dated: Sequence[int], position: int) -> int:
    """Each name may have its own column of dates, to its left."""
    return max((at for at in dated if at < position), default=dated[0])
