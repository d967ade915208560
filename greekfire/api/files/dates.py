"""Finds a date in a title or a timestamp. Web pages write theirs in the language of the reader's browser."""

import datetime
import re
from typing import NamedTuple

from greekfire.api.files.cells import Locale
from greekfire.api.files.clocks import Clock, split_clock

_MONTHS = (
    "january janvier januar jänner enero gennaio janeiro januari",
    "february février februar febrero febbraio fevereiro februari",
    "march mars märz mrz marzo março maart",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december décembre dezember diciembre dicembre dezembro",
)
_MONTH = r"(?P<month>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?"
_YEAR = r"'?(?P<year>(?:19|20)?\d\d)(?![\d:]|[.,]\d)"
_NUMERIC = re.compile(r"(?<![\d./-])\d\d?([-/.])\d\d?\1(?:\d{4}|\d\d)(?!\d)")
_SPELT_OUT = [
    re.compile(r"(?<!\d)(?P<year>(?:19|2[01])\d\d)[-/.年년] ?(?P<month>\d\d?)[-/.月월] ?(?P<day>\d\d?)(?!\d)[日일]?"),
    re.compile(rf"(?<![\d.:]){_DAY}(?:[ /-]?| de ){_MONTH}(?:,?[ /-]?| de ){_YEAR}"),
    re.compile(rf"\b{_MONTH}[ -]?{_DAY}(?:,? |,|-|(?=')){_YEAR}"),
]
_UNIX_TIME = re.compile(r"(1\d{9})(?:\d{3}){0,3}(?:\.\d+)?", re.ASCII)  # In seconds, or thousandths of them, and so on.


class FoundDate(NamedTuple):
    date: datetime.date
    before: str
    after: str


def month_number(word: str) -> int | None:
    """Of a month's name, or its first three or more letters."""
    start = word.lower()
    months = [number for number, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 else None


def numeric_dates(text: str) -> list[str]:
    """Those that may show whether a file writes the day or the month first."""
    return [match[0] for match in _NUMERIC.finditer(text)]


def find_date(text: str, locale: Locale) -> FoundDate | None:
    """The first whole date in the text."""
    found = [FoundDate(date, text[: m.start()], text[m.end() :]) for date, m in _spelt_out_dates(text)]
    if (match := _NUMERIC.search(text)) and (iso := locale.date(match[0])):
        found.append(FoundDate(datetime.date.fromisoformat(iso), text[: match.start()], text[match.end() :]))
    return min(found, key=lambda each: len(each.before), default=None)


def _spelt_out_dates(text: str) -> list[tuple[datetime.date, re.Match[str]]]:
    dates = []
    for match in (match for pattern in _SPELT_OUT for match in pattern.finditer(text)):
        month = int(match["month"]) if match["month"].isdecimal() else month_number(match["month"]) or 0
        year = int(match["year"]) + (2000 if len(match["year"]) == 2 else 0)
        try:
            dates.append((datetime.date(year, month, int(match["day"])), match))
        except ValueError:
            continue
    return dates


def day_of(cell: str, locale: Locale) -> datetime.date | None:
    """The date of a cell that may also hold a time of day."""
    if match := _UNIX_TIME.fullmatch(cell):
        return datetime.datetime.fromtimestamp(int(match[1]), datetime.UTC).date()
    if found := find_date(cell, locale):
        return found.date
    iso = locale.date(cell)
    return datetime.date.fromisoformat(iso) if iso else None


def clock_of(cell: str) -> Clock | None:
    """The time of day that such a cell holds."""
    if match := _UNIX_TIME.fullmatch(cell):
        time = datetime.datetime.fromtimestamp(int(match[1]), datetime.UTC).time()
        return Clock(time, datetime.UTC) if time != datetime.time() else None
    return split_clock(cell)[1]
