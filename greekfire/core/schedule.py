"""When a contract observes its underlying: continuously, on equally spaced dates, or on listed ones."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from greekfire.core import limits
from greekfire.core.errors import Location, Refusal
from greekfire.core.fields import INCREASING, Time, items
from greekfire.core.scalars import Whole
from greekfire.core.schema import Schema
from greekfire.core.unions import OneOf

# Times computed as i * expiry / n can overshoot expiry by a rounding error.
_ROUNDING = 1e-12


class Count(Schema):
    """Equally spaced dates, the last at expiry and none at the start."""

    shorthand: ClassVar[str] = "count"

    count: Annotated[int, Whole(1, limits.MAX_DATES)]


_Times = Annotated[tuple[Time, ...], items(1, limits.MAX_DATES), INCREASING]
_TimesOrNone = Annotated[tuple[Time, ...], items(0, limits.MAX_DATES), INCREASING]
_ANY_FORM = '"continuous", a count of dates or a list of times'

Schedule = Annotated[Literal["continuous"] | Count | _Times, OneOf(_ANY_FORM)]
FixingSchedule = Annotated[Literal["continuous"] | Count | _TimesOrNone, OneOf(_ANY_FORM)]
DiscreteSchedule = Annotated[Count | _Times, OneOf("a count of dates or a list of times")]
EventSchedule = Annotated[
    Count | _Times,
    OneOf('a list of times such as [1], or {"count": n}; a bare number could mean either', shorthand=False),
]


def dates(schedule: Count | tuple[float, ...], expiry: float, start: float = 0.0) -> NDArray[np.float64]:
    """The times of a discrete schedule. A count runs from `start`."""
    if not isinstance(schedule, Count):
        return np.minimum(np.array(schedule, dtype=np.float64), expiry)
    times = start + (expiry - start) * (np.arange(1, schedule.count + 1, dtype=np.float64) / schedule.count)
    times[-1] = expiry
    return np.minimum(times, expiry)


def check_ends_by(schedule: str | Count | tuple[float, ...], expiry: float, loc: Location) -> None:
    if isinstance(schedule, tuple) and schedule and schedule[-1] > expiry * (1 + _ROUNDING):
        raise Refusal(
            (*loc, len(schedule) - 1),
            f"{schedule[-1]:.10g} is after expiry ({expiry:.10g}); send times up to expiry, or a later expiry",
        )
