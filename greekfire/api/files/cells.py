"""Numbers and dates as spreadsheets write them, in any locale. What could be read two ways is never guessed."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from dateutil import parser as date_parser

from greekfire.core.errors import quote

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]

_LONGEST_CELL = 64
_CURRENCY = r"(?:[$€£¥]|USD|EUR|GBP|CHF|JPY)?"
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?{_CURRENCY} ?(?P<inside>-?)(?P<digits>[\d.,' ]*\d[.,]?)(?P<exponent>[eE][-+]?\d+)?"
    rf" ?{_CURRENCY}(?P<percent>%?)(?P<after>[-)]?)"
)
_WHOLE = r"(?:\d*|[1-9]\d{0,2}(?:G\d{2,3})*G\d{3})"  # Groups of two are Indian.
_WRITTEN_WITH: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(_WHOLE.replace("G", "[,' ]") + r"(?:\.\d*)?"),
    "comma": re.compile(_WHOLE.replace("G", "[.' ]") + r"(?:,\d*)?"),
}
_MIDNIGHT = re.compile(r"[T ](?:0?0:00(?::00(?:\.0+)?)?(?:Z|\+00:?00)?|12:00(?::00)? ?AM)$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_SERIAL = re.compile(r"[3-8]\d{4}")
_TWO_DEFAULTS = (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 3))
_SERIAL_ZERO = datetime.date(1899, 12, 30)


class Ambiguous(ValueError):
    """A cell has two readings, and nothing in the file tells which is meant."""


def _number_readings(cell: str) -> dict[DecimalMark, str]:
    """The cell as a plain number, under each decimal mark that it makes sense with."""
    match = _NUMBER.fullmatch(cell) if len(cell) <= _LONGEST_CELL else None
    signs = "".join(match.group("before", "inside", "after")) if match else None
    if not match or signs not in ("", "+", "-", "()"):
        return {}
    sign, tail = "-" if signs in ("-", "()") else "", (match["exponent"] or "") + match["percent"]
    plain: dict[DecimalMark, str] = {
        "point": re.sub("[,' ]", "", match["digits"]),
        "comma": re.sub("[.' ]", "", match["digits"]).replace(",", "."),
    }
    return {mark: sign + plain[mark] + tail for mark, form in _WRITTEN_WITH.items() if form.fullmatch(match["digits"])}


def _iso(year: int, month: int, day: int) -> str | None:
    try:
        return datetime.date(year, month, day).isoformat()
    except ValueError:
        return None


def _date_readings(cell: str) -> dict[DateOrder, str]:
    """The same for a date whose year comes last."""
    match = _YEAR_LAST.fullmatch(_MIDNIGHT.sub("", cell))
    if not match:
        return {}
    first, second, year = int(match[1]), int(match[3]), int(match[4]) + (2000 if len(match[4]) == 2 else 0)
    readings: dict[DateOrder, str | None] = {"dmy": _iso(year, second, first), "mdy": _iso(year, first, second)}
    return {order: date for order, date in readings.items() if date}


def _unmistakable_date(cell: str) -> str | None:
    cell = _MIDNIGHT.sub("", cell)
    if match := _YEAR_FIRST.fullmatch(cell):
        return _iso(*(int(part) for part in match.groups() if part))
    if _SERIAL.fullmatch(cell):  # A spreadsheet's count of days, which no time in years or count of dates is near.
        return (_SERIAL_ZERO + datetime.timedelta(days=int(cell))).isoformat()
    if len(cell) > _LONGEST_CELL or ":" in cell or not re.search("[A-Za-z]{3}", cell):
        return None
    try:
        # The parser fills in missing parts from its default, so two defaults expose a partial date.
        one, other = (date_parser.parse(cell, default=default, ignoretz=True) for default in _TWO_DEFAULTS)
    except (ValueError, ArithmeticError):
        return None
    return one.date().isoformat() if one == other else None


def decimal_shown_by(cells: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks that some cell can only be read with."""
    return {mark for cell in cells if len(found := _number_readings(cell)) == 1 for mark in found}


def date_order_shown_by(cells: Iterable[str]) -> set[DateOrder]:
    return {order for cell in cells if len(found := _date_readings(cell)) == 1 for order in found}


@dataclass(frozen=True)
class Locale:
    """A file's conventions, where they are known. A cell that is not understood is left for the models to refuse."""

    decimal: DecimalMark | None
    dates: DateOrder | None

    def number(self, cell: str) -> str:
        readings = _number_readings(cell)
        if len(set(readings.values())) < 2:
            return next(iter(readings.values()), cell)
        if self.decimal is None:
            raise Ambiguous(
                f"{quote(cell)} could be {readings['point']} or {readings['comma']}; "
                "set the option decimal to point or comma"
            )
        return readings[self.decimal]

    def date(self, cell: str) -> str | None:
        readings = _date_readings(cell)
        if len(set(readings.values())) < 2:
            return next(iter(readings.values()), None) or _unmistakable_date(cell)
        # Dates with dots are written day first everywhere.
        order = self.dates or ("dmy" if "." in _MIDNIGHT.sub("", cell) else None)
        if order is None:
            raise Ambiguous(
                f"{quote(cell)} could be {readings['dmy']} or {readings['mdy']}; "
                "write dates as YYYY-MM-DD, or set the option dates to dmy or mdy"
            )
        return readings[order]
