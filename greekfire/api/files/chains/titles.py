"""Reads the spot, the date and the expiries from the lines above, between and below a chain's rows."""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

from greekfire.api.files.cells import Ambiguous, Locale, is_number
from greekfire.api.files.chains.scan import Title
from greekfire.api.files.dates import FoundDate, find_date
from greekfire.api.files.symbols import Option
from greekfire.core.errors import Refusal
from greekfire.kernel.checkpoints import with_checkpoints

_NUMBER = r"[$€£¥₹]? ?(?P<number>\d(?:[\d.,']*\d)?)(?![\d/:%-]|[.,]\d)"
_SPOT = r"(?:(?:spot|underlying)(?:[ _](?:price|last|level|value))?|(?:stock|share|index)[ _](?:price|level|value))"
_LAST = r"(?:last|close|current)(?: price| sale)?|price"
_SPOT_IN_A_CELL = [
    re.compile(rf"\b{_SPOT}\b ?[:=]? *{_NUMBER}", re.IGNORECASE),
    re.compile(rf"\bunderlying (?:index|stock): ?[A-Z&]+ {_NUMBER}", re.IGNORECASE),  # NSE
    re.compile(rf"(?:^|[,;] ?)(?:{_LAST}) ?[:=] *{_NUMBER}|\b(?:last|close) ?[:=] *(?P<bare>\d+\.\d+)", re.IGNORECASE),
]
_SPOT_LABELS = [re.compile(rf"(?:{label}) ?[:=]?", re.IGNORECASE) for label in (_SPOT, _LAST)]
_TICKER_AND_NAME = re.compile(r"[\^$]?[A-Z.]{1,6} \(.+\)")  # Cboe, to 2020: SPX (S&P 500 INDEX),2750.79,-16.34

_EXPIRY_LABEL = re.compile(
    r"(?:\b(?:exp|expir\w+|maturity)(?:[ _](?:date|on))?|(?:call|put)s ?for)\W*(?:\w{3,9},? )?$", re.I
)
_DATE_LABEL = re.compile(r"(?:\bas ?o[fn]|date|\bon|\bquotes?|\bupdated)\W*(?:\w{3,9},? )?$", re.IGNORECASE)
_DOWNLOAD_LABEL = re.compile(r"\b(?:exported|generated|printed|created|saved)\b", re.IGNORECASE)
_DAYS_LEFT = re.compile(r" *\((\d{1,4})(d?)\)")  # Bloomberg: 16-Oct-26 (31d). thinkorswim: 10 APR 26  (0)
_TIME_OF_DAY = re.compile(r"\D{1,8}\d\d?:\d\d")
_MONTH_FIRST_VENDORS = re.compile(r"Barchart\.com|^Stock quote and option quote")


class Evidence(IntEnum):
    """How surely a title's date is that of the quotes."""

    UNLABELLED = 1
    DAYS_LEFT = 2
    LABELLED = 3


class TitleDate(NamedTuple):
    evidence: Evidence
    date: datetime.date
    rest: str  # of the line, with any time of day
    row: int


class Section(NamedTuple):
    """What titles say of the rows below them."""

    expiry: datetime.date | None = None
    option: Option | None = None


@dataclass
class Titles:
    spots: list[float] = field(default_factory=list)
    dates: list[TitleDate] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)  # one for each title
    doubt: Refusal | None = None  # a date or spot with two readings, which matters only if it is needed


def writes_month_first(titles: Sequence[Title]) -> bool:
    return any(_MONTH_FIRST_VENDORS.search(title.text) for title in titles)


def read_titles(titles: Sequence[Title], locale: Locale) -> Titles:
    found = Titles()
    section = Section()
    for title in with_checkpoints(titles):
        if title.row == 0:
            section = Section()
        if len(title.options) == 1:
            section = section._replace(option=title.options[0])
        try:
            for date in _dates_in(title.text, locale):
                if _is_expiry(date, title):
                    section = section._replace(expiry=date.date)
                found.dates += _quote_date(date, title)
        except Ambiguous as doubt:
            found.doubt = found.doubt or Refusal(("row", title.row), str(doubt))
            if title.is_below_header:  # It may open the next expiry, whose rows must not take the last one's date.
                section = section._replace(expiry=None)
        found.sections.append(section)
    try:
        found.spots = _spots(titles, locale)
    except Ambiguous as doubt:
        found.doubt = found.doubt or Refusal(("spot",), str(doubt))
    return found


def _dates_in(text: str, locale: Locale) -> Iterator[FoundDate]:
    while date := find_date(text, locale):
        yield date
        text = date.after


def _is_expiry(date: FoundDate, title: Title) -> bool:
    if _EXPIRY_LABEL.search(date.before) or _DAYS_LEFT.match(date.after) or title.row == 0:
        return True
    opens_the_line = bool(re.fullmatch(r"(?:[A-Za-z]{3,9},? )?", date.before))
    return title.is_below_header and opens_the_line and not _TIME_OF_DAY.match(date.after)


def _quote_date(date: FoundDate, title: Title) -> list[TitleDate]:
    if (days := _DAYS_LEFT.match(date.after)) and days[2]:
        return [TitleDate(Evidence.DAYS_LEFT, date.date - datetime.timedelta(int(days[1])), "", title.row)]
    if _is_expiry(date, title) or re.search("dividend|earnings", date.before, re.IGNORECASE):
        return []
    is_labelled = _DATE_LABEL.search(date.before) or _TIME_OF_DAY.match(date.after)
    evidence = Evidence.LABELLED if is_labelled and not _DOWNLOAD_LABEL.search(date.before) else Evidence.UNLABELLED
    return [TitleDate(evidence, date.date, date.after, title.row)]


def _spots(titles: Sequence[Title], locale: Locale) -> list[float]:
    """Those with the clearest label: "Spot" is surer than "Last"."""
    clear: list[str] = []
    likely: list[str] = []
    for title, below in pairwise([*titles, Title(0, [], is_below_header=False)]):
        for position, cell in with_checkpoints(enumerate(title.cells)):
            beside = next(filter(None, title.cells[position + 1 :]), "")
            under = below.cells[position] if position < len(below.cells) and below.row == title.row + 1 else ""
            for label, numbers in zip(_SPOT_LABELS, (clear, likely), strict=True):
                if label.fullmatch(cell):
                    numbers += [value for value in (beside, under) if is_number(value)][:1]
            for pattern, numbers in zip(_SPOT_IN_A_CELL, (clear, clear, likely), strict=True):
                if match := pattern.search(_with_its_thousands(cell, beside)):
                    numbers.append(match["number"] or match["bare"])
            if _TICKER_AND_NAME.fullmatch(cell) and is_number(beside):
                likely.append(beside)
    readings = (locale.number(number) for number in clear or likely if is_number(number) and "%" not in number)
    return [spot for spot in map(float, readings) if spot > 0]


def _with_its_thousands(cell: str, beside: str) -> str:
    """Titles are seldom quoted, so "Last: 5,000.50" arrives as two cells."""
    is_split = re.search(r"(?<![\d.,])\d{1,3}$", cell) and re.match(r"\d{3}(?:\.\d+)?(?![\d,])", beside)
    return cell + beside if is_split else cell
