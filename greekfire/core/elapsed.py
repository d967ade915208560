"""Times that count from an earlier day, as they stand today."""

from typing import NamedTuple

import numpy as np

from greekfire.core.business_days import Days, business_days
from greekfire.core.day_counts import Calendar
from greekfire.core.timeline import SAME_DATE, Array


class Elapsed(NamedTuple):
    """From the day on which a trade was struck or a market was made, to today, and then `shift` years further.

    Without the two calendars, that day is today.
    """

    then: Calendar | None = None
    now: Calendar | None = None
    shift: float = 0.0

    @property
    def until_today(self) -> float:
        return self.then.years_until(self.now.today, self.now.time_of_day) if self.then and self.now else 0.0

    @property
    def years(self) -> float:
        return self.until_today + self.shift

    def ahead(self, times: Array) -> Array:
        """How far each is still to come: negative once it has passed."""
        then, now = self.then, self.now
        if then and now and len(times) and not now.day_count.startswith("act"):
            # These day counts do not add up over periods, and give several dates one time. So each is counted afresh.
            days = self.days_of(times)
            hours = self.until_today - then.years_until(now.today)
            ahead = now.ordered_years(days) + (times - then.ordered_years(days)).clip(0) - hours - self.shift
        else:
            ahead = times - self.years
        return np.where(np.abs(ahead) < SAME_DATE, 0.0, ahead)

    def days_of(self, times: Array) -> Days:
        """The date on which each falls. Under bus/252 a closed day takes no time, so it is the next open one."""
        assert self.then is not None
        days = self.then.days_of(times) if len(times) else np.zeros(0, "datetime64[D]")
        if self.then.day_count != "bus/252":
            return days
        return np.asarray(np.busday_offset(days, 0, "forward", busdaycal=business_days(self.then.holidays)))
