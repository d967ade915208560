"""Schedules as they stand on a later day. Until that day, the spot stays where it is today."""

from typing import NamedTuple

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.core.limits import MIN_YEARS
from greekfire.core.schedule import Discrete, dates, has_begun
from greekfire.core.timeline import SAME_DATE, Array

PAID_TODAY = "the contract pays on a date fixed today, which a ladder cannot hold; send it as it stands afterwards"


class Aged(NamedTuple):
    fixed: int  # how many dates have seen today's spot
    rest: Discrete


def aged_schedule(schedule: Discrete, expiry: float, years: float, start: float = 0.0) -> Aged:
    """A date on the new day itself sees the new spot. Dates before today are neither counted nor kept."""
    times = dates(schedule, expiry, start)
    is_fixed = ((times <= SAME_DATE) & (expiry > SAME_DATE)) | (times < years - SAME_DATE)
    if not years and not is_fixed.any() and not has_begun(schedule) and start >= 0:
        return Aged(0, schedule)
    return Aged(int(is_fixed.sum()), tuple(_without_repeats_today(times[~is_fixed] - years).tolist()))


def _without_repeats_today(times: Array) -> Array:
    """Dates that share the new day's year fraction would be the same number. The later ones follow it by an instant."""
    is_today = times < MIN_YEARS
    return np.where(is_today, np.arange(len(times)) * MIN_YEARS, times)


def aged_monitoring(schedule: str | Discrete, expiry: float, years: float) -> tuple[bool, str | Discrete]:
    """Whether today's spot has been observed, and the rest of the schedule."""
    if isinstance(schedule, str):
        return years > 0, schedule
    fixed, rest = aged_schedule(schedule, expiry, years)
    if not fixed and not rest:  # Every date is past already.
        return False, (-years - MIN_YEARS,)
    if not rest:
        advice = "send a shift up to its last one" if years else "send it as it stands afterwards"
        raise Refusal((), f"none of the contract's dates is still to come; {advice}")
    return fixed > 0, rest
