"""Turns dates and tenors into years from the valuation date of the request that is being validated."""

import datetime
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from greekfire.core.errors import quote
from greekfire.core.tenors import WEEKDAYS, Tenor

_ISO_DATE = re.compile(r"\s*(\d{4}-\d\d-\d\d)(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?\s*", re.ASCII)
_NUMERIC_DATE = re.compile(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}", re.ASCII)

# A contract's dates depend on its sibling, the market, which Pydantic does not show to a nested model.
_market: ContextVar[object] = ContextVar("market", default=None)


@contextmanager
def dated_by(market: object) -> Iterator[None]:
    """Reads dates against this market, which may not have been validated yet."""
    token = _market.set(market)
    try:
        yield
    finally:
        _market.reset(token)


def is_date(value: object) -> bool:
    return isinstance(value, datetime.date) or (isinstance(value, str) and bool(_NUMERIC_DATE.match(value)))


def read_date(value: object) -> datetime.date:
    text = value.isoformat() if isinstance(value, datetime.date) else value
    match = _ISO_DATE.fullmatch(text) if isinstance(text, str) else None
    if not match:
        raise ValueError(f"send a date as YYYY-MM-DD, with no time of day, not {quote(text)}")
    try:
        return datetime.date.fromisoformat(match[1])
    except ValueError:
        raise ValueError(f"{match[1]} is not in the calendar; send a date as YYYY-MM-DD") from None


def years_until(end: datetime.date) -> float:
    today = _today()
    if today is None:
        raise ValueError("a date needs market.valuation_date (YYYY-MM-DD) in the same request; or send years")
    day_count = _setting("day_count")
    return year_fraction(today, end, day_count.strip().lower() if isinstance(day_count, str) else "act/365")


def years_in(tenor: Tenor) -> float:
    today = _today()
    return tenor.years if today is None else years_until(tenor.after(today, business_days()))


def business_days() -> np.busdaycalendar:
    """Those of the market that dates are being read against."""
    return WEEKDAYS


def _today() -> datetime.date | None:
    try:
        return read_date(_setting("valuation_date"))
    except ValueError:  # The market's own validation refuses a date that is sent and wrong.
        return None


def _setting(name: str) -> object:
    market = _market.get()
    return market.get(name) if isinstance(market, Mapping) else getattr(market, name, None)


def year_fraction(start: datetime.date, end: datetime.date, day_count: str) -> float:
    if day_count != "30/360":
        return (end - start).days / (360 if day_count == "act/360" else 365)
    if end < start:
        return -year_fraction(end, start, day_count)
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360
