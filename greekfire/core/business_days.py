"""The days on which a market is open: weekdays, less an exchange's holidays or those of a list."""

import datetime
from functools import lru_cache

import numpy as np

from greekfire.core.errors import unknown

Holidays = str | tuple[datetime.date, ...]  # a calendar's name, or the dates themselves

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


@lru_cache(64)
def business_days(closed: Holidays) -> np.busdaycalendar:
    if closed == WEEKDAYS:
        return np.busdaycalendar()
    if not isinstance(closed, str):
        return np.busdaycalendar(holidays=np.array(closed, "datetime64[D]"))
    import holidays

    exchange = holidays.financial_holidays(_OTHER_NAMES.get(closed, closed), years=_YEARS)
    week = [day not in exchange.weekend for day in range(7)]
    return np.busdaycalendar(week, np.array(list(exchange), "datetime64[D]"))
