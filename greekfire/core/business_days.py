"""The days on which a market is open: weekdays, less an exchange's holidays or those of a list."""

import datetime
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from greekfire.core.errors import unknown

Days = NDArray[np.datetime64]
Holidays = str | bytes  # a calendar's name, or what `listed` makes of the dates themselves

DAY = np.timedelta64(1, "D")
WEEKDAYS = "weekdays"
_OTHER_NAMES = {"TARGET": "XECB"}
_YEARS = range(1970, 2101)


def calendar_name(text: object) -> str:
    """In its usual spelling."""
    name = text.strip().upper() if isinstance(text, str) else ""
    if name == WEEKDAYS.upper():
        return WEEKDAYS
    import holidays  # Only a request that names an exchange pays for this import.

    known = [WEEKDAYS, *_OTHER_NAMES, *holidays.list_supported_financial()]
    if name not in known:
        raise ValueError(f"{unknown('calendar', text, known)}; or send a list of holidays")
    return name


def listed(holidays: Iterable[datetime.date]) -> bytes:
    """Every date that is read looks its calendar up, and bytes are hashed only once."""
    return np.array(list(holidays), "datetime64[D]").tobytes()


@lru_cache(64)
def business_days(closed: Holidays) -> np.busdaycalendar:
    if closed == WEEKDAYS:
        return np.busdaycalendar()
    if not isinstance(closed, str):
        return np.busdaycalendar(holidays=np.frombuffer(closed, "datetime64[D]"))
    import holidays

    exchange = holidays.financial_holidays(_OTHER_NAMES.get(closed, closed), years=_YEARS)
    week = [day not in exchange.weekend for day in range(7)]
    return np.busdaycalendar(week, np.array(list(exchange), "datetime64[D]"))


def business_days_after(
    days: Days, counts: NDArray[np.int_] | int, roll: Literal["backward", "forward"], calendar: np.busdaycalendar
) -> Days:
    """As NumPy's `busday_offset`, which for each date goes through all the holidays that it passes, one by one."""
    if np.broadcast(days, counts).size <= 1:
        return np.asarray(np.busday_offset(days, counts, roll, busdaycal=calendar))
    first = np.busday_offset(days.min(), min(int(np.min(counts)), 0), "backward", busdaycal=calendar)
    last = np.busday_offset(days.max(), max(int(np.max(counts)), 0), "forward", busdaycal=calendar)
    every_day = np.arange(first, last + DAY, DAY)
    open_days = every_day[np.is_busday(every_day, busdaycal=calendar)]
    indices = open_days.searchsorted(days) if roll == "forward" else open_days.searchsorted(days, "right") - 1
    return np.asarray(open_days[indices + counts])
