"""Price and Greeks over a grid of market moves, on common paths."""

import math
from typing import Annotated, Self

from pydantic import model_validator

from greekfire.api.analysis.repeatable import check_repeatable
from greekfire.api.answer import PriceAnswer
from greekfire.api.pricing import answer_of, pricing_of
from greekfire.api.request import PriceRequest
from greekfire.core.errors import Refusal
from greekfire.core.fields import Time, items
from greekfire.core.scalars import Number
from greekfire.core.schema import Schema
from greekfire.pipeline.batch import Batch, Reporter
from greekfire.pipeline.ladder import Axes, run_ladder
from greekfire.simulation.execution import Execution

MAX_POINTS = 1000
DEFAULT_PATHS = 1 << 16
SPOT_SHIFTS = tuple(step / 20 for step in range(-4, 5))
_AXIS = items(1, MAX_POINTS)
_SpotShift = Annotated[float, Number(-0.999, 9, 'it is a fraction of the spot, so 10% is 0.1 or "10%"', percent=True)]
_VolatilityShift = Annotated[float, Number(-1, 1, 'it is a fraction, so 5 points is 0.05 or "5%"', percent=True)]
SpotShifts = Annotated[tuple[_SpotShift, ...], _AXIS]
VolatilityShifts = Annotated[tuple[_VolatilityShift, ...], _AXIS]


def check_point_count(count: int) -> None:
    if count > MAX_POINTS:
        raise Refusal(("spot_shifts",), f"the shifts combine into {count:,} points; send at most {MAX_POINTS:,}")


class LadderRequest(PriceRequest):
    """A price request, repeated at every combination of three shifts. `simulation.paths` defaults to 65,536."""

    spot_shifts: SpotShifts = SPOT_SHIFTS
    """Relative moves of every spot: 0.1 is 10% up."""
    volatility_shifts: VolatilityShifts = (0.0,)
    """Amounts added to every volatility, as for vega."""
    time_shifts: Annotated[tuple[Time, ...], _AXIS] = (0.0,)
    """Years by which today moves forward, or the dates that it moves to."""

    @property
    def point_count(self) -> int:
        return math.prod(map(len, (self.spot_shifts, self.volatility_shifts, self.time_shifts)))

    @model_validator(mode="after")
    def _check_ladder(self) -> Self:
        check_repeatable(self)
        check_point_count(self.point_count)
        return self


class LadderPoint(Schema):
    """One combination of shifts."""

    spot_shift: float
    volatility_shift: float
    time_shift: float
    spot: float
    """What the contract observes as its spot, after the shift."""
    result: PriceAnswer


class LadderAnswer(Schema):
    """The spot shift changes fastest, and the time shift slowest."""

    points: tuple[LadderPoint, ...]


def ladder(
    request: LadderRequest, execution: Execution | None = None, progress: Reporter | None = None
) -> LadderAnswer:
    base = pricing_of(request).with_settings(paths=request.simulation.paths or DEFAULT_PATHS)
    axes = Axes(request.spot_shifts, request.volatility_shifts, request.time_shifts)
    priced = run_ladder(base, axes, Batch(request.point_count, execution, progress))
    return LadderAnswer(
        points=tuple(
            LadderPoint(**scenario._asdict(), spot=spot, result=answer_of(result)) for scenario, spot, result in priced
        )
    )
