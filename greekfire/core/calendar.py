"""Reads dates, and finds the calendar of the request that is being validated."""

import datetime
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from contextvars import ContextVar
from functools import lru_cache
from typing import get_args

import numpy as np

from greekfire.core import limits
from greekfire.core.business_days import WEEKDAYS, Holidays, calendar_name, listed
from greekfire.core.day_counts import Calendar, DayCount, share_of_day
from greekfire.core.errors import quote
from greekfire.core.tenors import Tenor
from greekfire.core.timeline import Array
from greekfire.kernel.checkpoints import checkpoint

# Spreadsheets and pandas write a plain date as its midnight, with seconds.
_MIDNIGHT = r"[T ]00:00:00(?:\.0+)?Z?|[T ]00:00Z"
_TIME_OF_DAY = r"[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)"
_ISO_DATE = re.compile(rf"\s*+(\d{{4}}-\d\d-\d\d)(?:{_MIDNIGHT}|{_TIME_OF_DAY})?\s*+", re.ASCII)
_NUMERIC_DATE = re.compile(r"\s*+\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}", re.ASCII)


class _Dating:
    """A market, which may not have been validated yet. Its calendar is made when a date first needs it."""

    __slots__ = ("_token", "calendar", "market", "origin")

    def __init__(self, market: object, origin: str | None = None) -> None:
        self.market, self.origin = market, origin
        self.calendar: Calendar | None = None

    def __enter__(self) -> None:
        self._token = _dating.set(self)

    def __exit__(self, *_: object) -> None:
        _dating.reset(self._token)


# A contract's dates depend on its sibling, the market, which Pydantic does not show to a nested model.
_dating: ContextVar[_Dating | None] = ContextVar("dating", default=None)


def dated_by(market: object) -> AbstractContextManager[None]:
    return _Dating(market)


def dated_on(calendar: Calendar, origin: str | None = None) -> AbstractContextManager[None]:
    """For times that count from another day than the market's today, which the field `origin` gives."""
    dating = _Dating(None, origin)
    dating.calendar = calendar
    return dating


def origin_of_times() -> str | None:
    return dating.origin if (dating := _dating.get()) else None


def calendar_of(market: object) -> Calendar | None:
    with dated_by(market):
        return current_calendar()


def is_date(value: object) -> bool:
    return isinstance(value, datetime.date) or (isinstance(value, str) and bool(_NUMERIC_DATE.match(value)))


def read_moment(value: object) -> tuple[datetime.date, datetime.time | None]:
    """A date, and its time of day if it has one."""
    checkpoint()  # A request may list a million dates, and each is slow beside a number.
    text = value.isoformat() if isinstance(value, datetime.date) else value
    match = _ISO_DATE.fullmatch(text) if isinstance(text, str) else None
    if not match:
        raise ValueError(f"send a date as YYYY-MM-DD, or YYYY-MM-DDTHH:MM with no time zone, not {quote(text)}")
    try:
        day = datetime.date.fromisoformat(match[1])
    except ValueError:
        raise ValueError(f"{match[1]} is not in the calendar; send a date as YYYY-MM-DD") from None
    try:
        return day, datetime.time.fromisoformat(match[2]) if match[2] else None
    except ValueError:
        raise ValueError(f"{match[2]} is not a time of day; send one from 00:00 to 23:59") from None


def read_date(value: object) -> datetime.date:
    return read_moment(value)[0]


def read_date_and_time(value: object) -> datetime.date:
    """A datetime only if it has a time of day."""
    day, time = read_moment(value)
    return datetime.datetime.combine(day, time) if time and share_of_day(time) else day


def years_until(date: object, *, in_order: bool = False) -> float:
    day, time = read_moment(date)
    if (calendar := current_calendar()) is None:
        raise ValueError("a date needs market.valuation_date (YYYY-MM-DD) in the same request; or send years")
    return calendar.years_until(day, share_of_day(time) if time else None, in_order=in_order)


def years_in(tenor: Tenor, *, in_order: bool = False) -> float:
    checkpoint()
    if (calendar := current_calendar()) is None:
        return tenor.years
    end = calendar.after(np.array([calendar.today], "datetime64[D]"), tenor)
    return float((calendar.ordered_years(end) if in_order else calendar.years(end))[0])


def years_after(duration: datetime.timedelta) -> float:
    """Unlike a tenor, a duration is not moved on to a business day."""
    if (calendar := current_calendar()) is None or abs(duration.days) > 100_000:
        return duration.total_seconds() / (365 * 86_400)
    today = datetime.datetime.combine(calendar.today, datetime.time())
    end = today + datetime.timedelta(calendar.time_of_day) + duration
    return calendar.years_until(end.date(), share_of_day(end.time()))


def dates_of(times: Array, market: object) -> tuple[datetime.date, ...] | None:
    """The day on which each time falls, if the market has a valuation date."""
    if (calendar := calendar_of(market)) is None:
        return None
    return tuple(calendar.days_of(times).tolist()) if len(times) else ()


def current_calendar() -> Calendar | None:
    """None without a valuation date. The market's own validation refuses whatever is sent and wrong."""
    if (dating := _dating.get()) is None:
        return None
    if dating.calendar is None:
        try:
            today, time = read_moment(_setting(dating.market, "valuation_date"))
        except ValueError:
            return None
        day_count = str(_setting(dating.market, "day_count")).strip().lower()
        dating.calendar = Calendar(
            today,
            share_of_day(time) if time else 0.0,
            day_count if day_count in get_args(DayCount) else "act/365",
            _holidays(_setting(dating.market, "calendar")),
        )
    return dating.calendar


def _holidays(sent: object) -> Holidays:
    try:
        if isinstance(sent, list | tuple | np.ndarray):
            return _listed(tuple(sent[: limits.MAX_HOLIDAYS]))
        return WEEKDAYS if sent is None else calendar_name(sent)
    except (ValueError, TypeError):
        return WEEKDAYS


@lru_cache(16)  # Each of a book's trades may name the market.
def _listed(sent: tuple[object, ...]) -> Holidays:
    return listed(map(read_date, sent))


def _setting(market: object, name: str) -> object:
    return market.get(name) if isinstance(market, Mapping) else getattr(market, name, None)
