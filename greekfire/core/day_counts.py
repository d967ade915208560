"""Dates as years from a valuation date, and back again."""

import datetime
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.core import limits
from greekfire.core.business_days import DAY, WEEKDAYS, Days, Holidays, business_days
from greekfire.core.tenors import Tenor
from greekfire.core.timeline import SAME_DATE, Array

DayCount = Literal["act/365", "act/360", "30/360", "bus/252"]

_DAYS_A_YEAR = {"act/365": 365, "act/360": 360, "30/360": 360, "bus/252": 252}
# Dates that share a year fraction lie this far apart: enough to keep their order, and too little to make a step.
_TIE_BREAK = 2e-13
_LONGEST_TIE = 40  # days
_SECONDS_A_DAY = 86_400


class Calendar(NamedTuple):
    today: datetime.date
    time_of_day: float = 0.0  # of the valuation, as a share of the day
    day_count: str = "act/365"
    holidays: Holidays = WEEKDAYS

    def years_until(self, day: datetime.date, time_of_day: float | None = None, *, in_order: bool = False) -> float:
        """With `in_order`, the later of two dates that share a year fraction comes out a hair later."""
        days = np.array([day], "datetime64[D]")
        years = float((self.ordered_years(days) if in_order else self.years(days))[0])
        if time_of_day is None:
            return years
        years += (time_of_day - self.time_of_day) / _DAYS_A_YEAR[self.day_count]
        # A day that counts for nothing may not take its hours to the other side of now.
        return max(years, 0.0) if day > self.today else min(years, -limits.MIN_YEARS) if day < self.today else years

    def years(self, days: Days) -> Array:
        return self._days_counted(days) / _DAYS_A_YEAR[self.day_count]

    def ordered_years(self, days: Days) -> Array:
        if self.day_count.startswith("act"):
            return self.years(days)
        every_day = np.arange(days.min() - _LONGEST_TIE * DAY, days.max() + DAY, DAY)
        years = self.years(every_day)
        ties = np.arange(len(years)) - years.searchsorted(years)
        days_ago = np.minimum((every_day - np.datetime64(self.today)).astype(int), 0)
        ordered = np.where(years == 0, days_ago * limits.MIN_YEARS, years + ties * _TIE_BREAK)
        return np.asarray(ordered[(days - every_day[0]).astype(int)])

    def days_of(self, times: Array) -> Days:
        """The date on which each time falls."""
        reach = 2 * 366 * np.array([min(times.min(), 0), max(times.max(), 0)])
        offsets = np.arange(int(reach[0]) - _LONGEST_TIE, int(reach[1]) + _LONGEST_TIE)
        every_day = np.datetime64(self.today) + offsets * DAY
        years = self.ordered_years(every_day)
        typed = years.searchsorted(times + _TIE_BREAK / 2, "right") - 1
        midnights = years - self.time_of_day / _DAYS_A_YEAR[self.day_count]
        within = midnights.searchsorted(times + SAME_DATE, "right") - 1
        days = every_day[np.where(times - years[typed] < SAME_DATE, typed, within)]
        return np.where(times == 0, np.datetime64(self.today), days)

    def after(self, days: Days, tenor: Tenor, multiples: NDArray[np.int_] | int = 1) -> Days:
        return tenor.after(days, business_days(self.holidays), multiples)

    def times_after(self, times: Array, tenor: Tenor) -> Array:
        """Each time a tenor later, at the same time of day."""
        days = self.days_of(times)
        return times + (self.years(self.after(days, tenor)) - self.years(days))

    def _days_counted(self, days: Days) -> NDArray[np.int_]:
        today = np.datetime64(self.today)
        if self.day_count == "bus/252":
            return np.asarray(np.busday_count(today, days, busdaycal=business_days(self.holidays)))
        if self.day_count == "30/360":
            return np.where(days < today, -1, 1) * _thirty_360(np.minimum(days, today), np.maximum(days, today))
        return (days - today).astype(int)


def _thirty_360(start: Days, end: Days) -> NDArray[np.int_]:
    """The bond basis."""
    start_month, end_month = start.astype("datetime64[M]"), end.astype("datetime64[M]")
    first = np.minimum((start - start_month).astype(int) + 1, 30)
    last = np.minimum((end - end_month).astype(int) + 1, np.where(first == 30, 30, 31))
    return np.asarray(30 * (end_month - start_month).astype(int) + last - first)


def share_of_day(time: datetime.time) -> float:
    return (3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6) / _SECONDS_A_DAY
