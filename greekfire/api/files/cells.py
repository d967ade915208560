"""Numbers and dates as spreadsheets write them, in any locale. What could be read two ways is never guessed."""

import datetime
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, Self

from dateutil import parser as date_parser

from greekfire.api.files.clocks import split_clock
from greekfire.core.errors import quote
from greekfire.core.fields import Choice
from greekfire.core.schema import Schema
from greekfire.kernel.checkpoints import with_checkpoints

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]

DAY_ZERO = datetime.date(1899, 12, 30)  # of a spreadsheet's day numbers, unless its workbook counts from 1904

_LONGEST_CELL = 64
_CURRENCY = r"(?:[$€£¥₹]|USD|EUR|GBP|CHF|JPY)?"
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?{_CURRENCY} ?(?P<inside>-?)(?P<digits>[\d.,' ]*\d[.,]?)(?P<exponent>[eE][-+]?\d+)?"
    rf" ?{_CURRENCY}(?P<percent>%?)(?P<after>[-)]?)"
)
_PLAIN_NUMBER = re.compile(r"\d{1,20}(?:\.\d{1,2}|\.\d{4,20})?", re.ASCII)  # Three decimals could be thousands.
_WHOLE = r"(?:\d*|[1-9]\d{0,2}(?:G\d{2,3})*G\d{3})"  # Groups of two are Indian.
_WRITTEN_WITH: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(_WHOLE.replace("G", "[,' ]") + r"(?:\.\d*)?"),
    "comma": re.compile(_WHOLE.replace("G", "[.' ]") + r"(?:,\d*)?"),
}
_DURATION = re.compile(r"(\d{1,5}) days?(?:,? (\d\d?):(\d\d):(\d\d)(?:\.\d+)?)?", re.ASCII)  # As pandas writes one.
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)(?:\.0)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_SERIAL = re.compile(r"[3-8]\d{4}")
_TWO_DEFAULTS = (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 3))
_LIKE_THOUSANDS = re.compile(r"-?\d+\.\d{3}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None, "\u200e": None})
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)
_BLANKS = frozenset(
    {
        "",
        "-",
        "--",
        "---",
        "\u2014",
        ".",
        "?",
        "n/a",
        "n.a.",
        "na",
        "nan",
        "nat",
        "null",
        "none",
        "<na>",
        "<empty>",
        "\\n",
    }
)


class FileOptions(Schema):
    """How to read a file that leaves it in doubt."""

    encoding: str | None = None
    """The file's encoding, such as cp1252."""
    decimal: Choice[DecimalMark] | None = None
    """The decimal mark: point or comma."""
    dates: Choice[DateOrder] | None = None
    """Whether 01/02/2027 has its day first (dmy) or its month (mdy)."""


class Ambiguous(ValueError):
    """A cell has two readings, and nothing in the file tells which is meant."""


def tidy(cell: str) -> str:
    """Without the typography that spreadsheets add, and the marks (="1" and '1) that keep a number as text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"', 2) else cell.removeprefix("'")


def is_blank(cell: str) -> bool:
    """Whether it is empty, or one of the marks that programs write for no value."""
    return cell.lower() in _BLANKS or cell.startswith("#N/A")


def is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(_PLAIN_NUMBER.fullmatch(cell) or _number_readings(cell))


def number_text(number: float) -> str:
    """In a form that has one reading in every locale."""
    text = repr(number).removesuffix(".0")
    return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text


def read_duration(cell: str) -> datetime.timedelta | None:
    if not (match := _DURATION.fullmatch(cell)):
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return datetime.timedelta(days, hours=hours, minutes=minutes, seconds=seconds)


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
    match = _YEAR_LAST.fullmatch(cell)
    if not match:
        return {}
    first, second, year = int(match[1]), int(match[3]), int(match[4]) + (2000 if len(match[4]) == 2 else 0)
    readings: dict[DateOrder, str | None] = {"dmy": _iso(year, second, first), "mdy": _iso(year, first, second)}
    return {order: date for order, date in readings.items() if date}


def _unmistakable_date(cell: str, day_zero: datetime.date) -> str | None:
    if match := _YEAR_FIRST.fullmatch(cell):
        return _iso(*(int(part) for part in match.groups() if part))
    if _SERIAL.fullmatch(cell):  # A spreadsheet's count of days, which no time in years or count of dates is near.
        return (day_zero + datetime.timedelta(days=int(cell))).isoformat()
    if len(cell) > _LONGEST_CELL or ":" in cell or not re.search("[A-Za-z]{3}", cell):
        return None
    try:
        # The parser fills in missing parts from its default, so two defaults expose a partial date.
        one, other = (date_parser.parse(cell, default=default, ignoretz=True) for default in _TWO_DEFAULTS)
    except (ValueError, ArithmeticError):
        return None
    return one.date().isoformat() if one == other else None


@dataclass(frozen=True)
class Locale:
    """A file's conventions, where they are known. A cell that is not understood is left for the models to refuse."""

    decimal: DecimalMark | None
    dates: DateOrder | None
    day_zero: datetime.date = DAY_ZERO

    @classmethod
    def shown_by(cls, cells: Collection[str], delimiter: str, day_zero: datetime.date, given: FileOptions) -> Self:
        """Takes a convention from the user, or else from the cells that can only be read with it."""
        marks = {
            mark for cell in with_checkpoints(cells) if len(numbers := _number_readings(cell)) == 1 for mark in numbers
        }
        days = {split_clock(cell)[0] for cell in with_checkpoints(cells)}
        orders = {order for day in with_checkpoints(days) if len(dates := _date_readings(day)) == 1 for order in dates}
        if not marks and delimiter == ",":
            marks = {"point"}
        decimal = given.decimal or (marks.pop() if len(marks) == 1 else None)
        return cls(decimal, given.dates or (orders.pop() if len(orders) == 1 else None), day_zero)

    def number(self, cell: str) -> str:
        if _PLAIN_NUMBER.fullmatch(cell):
            return cell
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
        """In ISO form, without any time of day."""
        cell = split_clock(cell)[0]
        readings = _date_readings(cell)
        if len(set(readings.values())) < 2:
            return next(iter(readings.values()), None) or _unmistakable_date(cell, self.day_zero)
        # Dates with dots are written day first everywhere.
        order = self.dates or ("dmy" if "." in cell else None)
        if order is None:
            raise Ambiguous(
                f"{quote(cell)} could be {readings['dmy']} or {readings['mdy']}; "
                "write dates as YYYY-MM-DD, or set the option dates to dmy or mdy"
            )
        return readings[order]
