"""When a contract observes its underlying: continuously, on equally spaced dates, every tenor, or on listed dates."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr

from greekfire.core import limits, tenors
from greekfire.core.calendar import current_calendar
from greekfire.core.day_counts import Calendar
from greekfire.core.errors import Location, Refusal
from greekfire.core.fields import ContractTime, SignedContractTime, increasing, items
from greekfire.core.reuse import reused
from greekfire.core.scalars import Whole
from greekfire.core.schema import Schema
from greekfire.core.timeline import SAME_DATE, Array
from greekfire.core.unions import OneOf
from greekfire.kernel.checkpoints import checkpoint, with_checkpoints

# Times computed as i * expiry / n can overshoot expiry by a rounding error.
_ROUNDING = 1e-12
_MOST_PASSES = 16  # Each is code in the kernel. No exchange closes for longer.


class Count(Schema):
    """Equally spaced dates, the last at expiry and none at the start."""

    shorthand: ClassVar[str] = "count"

    count: Annotated[int, Whole(1, limits.MAX_DATES)]


def _read_period(value: object) -> str:
    if (tenor := tenors.read_tenor(value)).length <= 0:
        raise ValueError(f'send a tenor above 0, such as "3M", not {tenor}')
    return str(tenor)


class Rolled(Schema):
    """The start plus one, two, three tenors and so on, each moved to a business day, and always the end."""

    every: Annotated[str, BeforeValidator(_read_period), Field(json_schema_extra={"pattern": f"^{tenors.PATTERN}$"})]
    """A tenor: 1BD, 1W, 3M."""
    start: SignedContractTime = 0.0
    """Today unless given. It is not itself one of the dates."""
    end: SignedContractTime | None = None
    """Expiry unless given."""

    _calendar: Calendar | None = PrivateAttr(default_factory=current_calendar)

    def times(self, expiry: float) -> Array:
        return _rolled(tenors.read_tenor(self.every), self.start, self.last(expiry), self._calendar)

    def last(self, expiry: float) -> float:
        return expiry if self.end is None else self.end

    def days_short(self, expiry: float) -> float:
        """By how much its last period is shorter than a whole tenor."""
        return _days_short(self.every, self.start, self.last(expiry), self._calendar)


@lru_cache(256)
def _days_short(every: str, start: float, end: float, calendar: Calendar | None) -> float:
    periods = len(_rolled(tenor := tenors.read_tenor(every), start, end, calendar))
    if calendar is None:
        return 365 * (start + periods * tenor.years - end)
    first, last = calendar.days_of(np.array([start, end]))
    return float((calendar.after(np.array([first]), tenor, periods)[0] - last).astype(int))


@lru_cache(256)
def _rolled(every: tenors.Tenor, start: float, end: float, calendar: Calendar | None) -> Array:
    checkpoint()
    multiples = np.arange(1, _most_dates((end - start) / every.years))
    if calendar is None:
        times = start + multiples * every.years
        return np.append(times[times < end - SAME_DATE], end)
    ends = calendar.days_of(np.array([start, end]))
    days = np.unique(calendar.after(ends[:1], every, multiples))
    days = days[days < ends[1]]
    if not len(days):
        return np.array([end])
    time_of_day = start - calendar.ordered_years(ends[:1])[0]
    return np.append(np.minimum(calendar.ordered_years(days) + time_of_day, end), end)


def _most_dates(rough_count: float) -> int:
    """No day count makes a tenor less than half as long as it is without one."""
    return math.ceil(2 * rough_count) + 8


def _in_order(times: Sequence[float]) -> Sequence[float]:
    """Under 30/360 and bus/252, tomorrow may be no time away."""
    if times.count(0.0) > 1 and (calendar := current_calendar()) and not calendar.day_count.startswith("act"):
        increasing([time or index * SAME_DATE / len(times) for index, time in enumerate(times)])
        return times
    return increasing(times)


_IN_ORDER = AfterValidator(_in_order)
_FutureTimes = Annotated[tuple[ContractTime, ...], items(1, limits.MAX_DATES), _IN_ORDER]
_Times = Annotated[tuple[SignedContractTime, ...], items(1, limits.MAX_DATES), _IN_ORDER]
_TimesOrNone = Annotated[tuple[SignedContractTime, ...], items(0, limits.MAX_DATES), _IN_ORDER]
_DATED_FORMS = 'a count of dates, a list of times or {"every": "3M"}'
_ANY_FORM = f'"continuous", {_DATED_FORMS}'

Discrete = Count | Rolled | tuple[float, ...]
Schedule = Annotated[Literal["continuous"] | Count | Rolled | _Times, OneOf(_ANY_FORM)]
FixingSchedule = Annotated[Literal["continuous"] | Count | Rolled | _TimesOrNone, OneOf(_ANY_FORM)]
DiscreteSchedule = Annotated[Count | Rolled | _Times, OneOf(_DATED_FORMS)]
EventSchedule = Annotated[
    Count | Rolled | _FutureTimes,
    OneOf(
        'a list of times such as [1], {"count": n} or {"every": "3M"}; a bare number could mean either', shorthand=False
    ),
]


def rough_count(schedule: Discrete, expiry: float) -> int:
    """How many dates it has, without making them. A tenor counts by its length where there is no calendar."""
    if isinstance(schedule, Rolled):
        return math.ceil((schedule.last(expiry) - schedule.start) / tenors.read_tenor(schedule.every).years)
    return schedule.count if isinstance(schedule, Count) else len(schedule)


def have_more_dates_than(most: int, schedules: Sequence[Discrete], expiry: float) -> bool:
    """Dates that they share count once. None is made unless the counts leave it in doubt, and then only enough."""
    if _most_dates(sum(rough_count(schedule, expiry) for schedule in schedules)) <= most:
        return False
    times = np.zeros(0)
    for schedule in with_checkpoints(schedules):
        times = np.sort(np.concatenate([times, all_dates(schedule, expiry)]))
        if len(times := distinct(times)) > most:
            return True
    return False


def all_dates(schedule: Discrete, expiry: float, start: float = 0.0) -> Array:
    """The times of a discrete schedule, those before today included. A count runs from `start`.

    Under 30/360 and bus/252, distinct dates may be the same time: see `distinct` and `passes`.
    """
    if isinstance(schedule, Rolled):
        return np.minimum(schedule.times(expiry), expiry)
    if not isinstance(schedule, Count):
        return np.minimum(np.array(schedule, dtype=np.float64), expiry)
    return _equally_spaced(schedule.count, expiry, start)


@reused
def _equally_spaced(count: int, expiry: float, start: float) -> Array:
    times = start + (expiry - start) * (np.arange(1, count + 1, dtype=np.float64) / count)
    times[-1] = expiry
    return np.minimum(times, expiry)


def dates(schedule: Discrete, expiry: float, start: float = 0.0) -> Array:
    """Those from today on, of which there may be none."""
    times = all_dates(schedule, expiry, start)
    return np.maximum(times[times > -SAME_DATE], 0.0) if len(times) and times[0] < 0 else times


def past_count(schedule: str | Discrete, expiry: float, start: float = 0.0) -> int:
    """How many of its dates are before today."""
    return 0 if isinstance(schedule, str) else int(all_dates(schedule, expiry, start).searchsorted(-SAME_DATE, "right"))


def has_begun(schedule: str | Discrete) -> bool:
    """Whether it started before today, though its first date may be still to come."""
    if isinstance(schedule, Rolled):
        return schedule.start < 0
    return isinstance(schedule, tuple) and bool(schedule) and schedule[0] < 0


@reused
def distinct(times: Array) -> Array:
    """Each time once, for a payoff to which a second look at the same spot makes no difference."""
    return np.asarray(times[np.diff(times, prepend=-np.inf) > SAME_DATE])


def passes(schedules: Sequence[Array]) -> list[tuple[int, Array]]:
    """Schedules split so that none has a time twice, each part with the index of the schedule that it came from.

    Going through the parts in order, on each time, meets every date once and in the calendar's order.
    """
    if all(len(distinct(times)) == len(times) for times in schedules):
        return list(enumerate(schedules))
    every = np.unique(np.concatenate(schedules))
    ranks = []
    for times in with_checkpoints(schedules):
        earlier_dates = every.searchsorted(times) - every.searchsorted(times - SAME_DATE)
        ranks.append(earlier_dates + np.arange(len(times)) - times.searchsorted(times))
    if max(rank.max(initial=0) for rank in ranks) >= _MOST_PASSES:
        raise Refusal(("contract",), "too many of its dates coincide; send distinct ones")
    return [
        (offset, times[rank == wanted])
        for wanted in np.unique(np.concatenate(ranks))
        for offset, (times, rank) in enumerate(zip(schedules, ranks, strict=True))
        if wanted in rank
    ]


def check_ends_by(schedule: str | Discrete, expiry: float, loc: Location) -> None:
    if isinstance(schedule, Rolled):
        _check_rolled(schedule, expiry, loc)
    elif isinstance(schedule, tuple) and schedule:
        check_by_expiry(schedule[-1], expiry, (*loc, len(schedule) - 1))


def check_by_expiry(time: float, expiry: float, loc: Location) -> None:
    if time > expiry * (1 + _ROUNDING):
        raise Refusal(loc, f"{time:.10g} is after expiry ({expiry:.10g}); send times up to expiry, or a later expiry")


def _check_rolled(schedule: Rolled, expiry: float, loc: Location) -> None:
    end = schedule.last(expiry)
    check_by_expiry(end, expiry, (*loc, "end"))
    if schedule.start > end:
        raise Refusal((*loc, "start"), f"{schedule.start:.10g} is after the end ({end:.10g}); send an earlier start")
    is_in_doubt = _most_dates(rough_count(schedule, expiry)) > limits.MAX_DATES
    if is_in_doubt and len(schedule.times(expiry)) > limits.MAX_DATES:
        raise Refusal((*loc, "every"), f"that makes over {limits.MAX_DATES:,} dates; send a longer tenor")
