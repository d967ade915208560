"""What a cell's number format makes of its number: a date, a duration or a percentage. It is never rounded."""

import datetime
import re
from decimal import Decimal
from enum import Enum, auto

from greekfire.api.files.cells import DAY_ZERO, number_text
from greekfire.api.files.xlsx.archive import Archive

_LONGEST_CODE = 255
_LITERAL = re.compile(r'"[^"]*"|\\.')
_LAYOUT = re.compile(r"[_*].|\[[^\]]*\]|general")  # padding, colours, currencies and conditions
_ELAPSED = re.compile(r"\[(?:h+|m+|s+)\]")
_MILLISECONDS_A_DAY = 86_400_000
_FALSE_LEAP_DAY = 60  # Spreadsheets take 1900 for a leap year.


class Shown(Enum):
    PLAIN = auto()
    DATE = auto()
    DURATION = auto()
    PERCENTAGE = auto()
    WITH_PERCENT_SIGN = auto()  # The sign is only text, so 20 is shown as 20%.


# The formats that a file names by number alone. From 27 to 36 and from 50 they are East Asian.
_BUILT_IN = {
    **{str(id): Shown.DATE for id in (*range(14, 23), *range(27, 37), 45, 47, *range(50, 59))},
    "9": Shown.PERCENTAGE,
    "10": Shown.PERCENTAGE,
    "46": Shown.DURATION,
}


def styles_in(archive: Archive, part: str) -> list[Shown]:
    """A cell names its style by its place in this list."""
    formats, styles = dict(_BUILT_IN), []
    for name, parent, attributes, _ in archive.elements(part):
        if (parent, name) == ("numFmts", "numFmt"):
            formats[attributes.get("numFmtId", "")] = _shown_by(attributes.get("formatCode", ""))
        elif (parent, name) == ("cellXfs", "xf"):
            styles.append(formats.get(attributes.get("numFmtId", "0"), Shown.PLAIN))
    return styles


def _shown_by(code: str) -> Shown:
    code = code[:_LONGEST_CODE].lower()
    # A literal is reduced to a NUL if it is a percent sign. The code's first section is that of positive numbers.
    marked = _LITERAL.sub(lambda literal: "\0" * (literal[0].strip('"\\ ') == "%"), code).partition(";")[0]
    symbols = _LAYOUT.sub("", marked)
    if _ELAPSED.search(marked):
        return Shown.DURATION
    if re.search("[dmyhs]", symbols):
        return Shown.DATE
    return Shown.PERCENTAGE if "%" in symbols else Shown.WITH_PERCENT_SIGN if "\0" in symbols else Shown.PLAIN


def shown_text(number: float, shown: Shown, day_zero: datetime.date) -> str:
    if shown is Shown.PLAIN:
        return number_text(number)
    if shown is Shown.PERCENTAGE:
        return number_text(float(Decimal(repr(number)).scaleb(2))) + "%"
    if shown is Shown.WITH_PERCENT_SIGN:
        return number_text(number) + "%"
    try:
        elapsed = datetime.timedelta(milliseconds=round(number * _MILLISECONDS_A_DAY))
        return str(elapsed) if shown is Shown.DURATION else _moment(elapsed, day_zero)
    except (OverflowError, ValueError):  # It is no date, whatever its format.
        return number_text(number)


def _moment(elapsed: datetime.timedelta, day_zero: datetime.date) -> str:
    is_before_leap_day = day_zero == DAY_ZERO and elapsed.days < _FALSE_LEAP_DAY
    moment = datetime.datetime.combine(day_zero, datetime.time()) + elapsed + datetime.timedelta(is_before_leap_day)
    if elapsed.days < 1:
        return moment.time().isoformat()
    return moment.isoformat().removesuffix("T00:00:00")
