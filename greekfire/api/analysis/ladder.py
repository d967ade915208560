"""Price and Greeks over a grid of market moves, on common paths."""

import math
from typing import Annotated, Any, Self

from pydantic import model_validator

from greekfire.analytics.ladder import Axes, CannotShift, Ladder
from greekfire.analytics.points import Reporter, check_work, report_points
from greekfire.api.analysis.point_tables import Point, point_records, point_table
from greekfire.api.analysis.repeatable import check_repeatable
from greekfire.api.answer import PriceAnswer
from greekfire.api.pricing import answer_of, pricing_of
from greekfire.api.request import PriceRequest, check_echo
from greekfire.core.display import Table, Tabular
from greekfire.core.errors import Refusal
from greekfire.core.fields import Time, items
from greekfire.core.scalars import Number
from greekfire.core.scenarios import TODAY, Scenario
from greekfire.core.schema import Schema
from greekfire.core.timeline import SAME_DATE
from greekfire.simulation.execution import Execution

MAX_POINTS = 1000
SPOT_SHIFTS = tuple(step / 20 for step in range(-4, 5))
_AXIS_NAMES = {"spot": "spot", "volatility": "volatility", "today": "time"}  # by kind of risk factor
_AXIS = items(1, MAX_POINTS)
SpotShift = Annotated[float, Number(-0.999, 9, 'it is a fraction of the spot, so 10% is 0.1 or "10%"', percent=True)]
VolatilityShift = Annotated[float, Number(-1, 1, 'it is a fraction, so 5 points is 0.05 or "5%"', percent=True)]
SpotShifts = Annotated[tuple[SpotShift, ...], _AXIS]
VolatilityShifts = Annotated[tuple[VolatilityShift, ...], _AXIS]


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
        check_echo(self.simulation, self.point_count)
        return self


class LadderPoint(Schema):
    """One combination of shifts."""

    spot_shift: float
    volatility_shift: float
    time_shift: float
    spot: float
    """What the contract observes as its spot, after the shift."""
    result: PriceAnswer


class LadderAnswer(Tabular):
    """The spot shift changes fastest, and the time shift slowest."""

    points: tuple[LadderPoint, ...]

    def _points(self) -> list[Point]:
        return [
            Point(
                {name: value for name, value in each if name != "result"},
                {"price": each.result.price, **each.result.greeks},
                [notice.message for notice in each.result.warnings],
            )
            for each in self.points
        ]

    def _records(self) -> list[dict[str, Any]]:
        return point_records(self._points())

    def _table(self) -> Table:
        return point_table(self._points())


def ladder(
    request: LadderRequest, execution: Execution | None = None, progress: Reporter | None = None
) -> LadderAnswer:
    execution, axes = (
        execution or Execution(),
        Axes(request.time_shifts, request.volatility_shifts, request.spot_shifts),
    )
    report_points(progress, 0, request.point_count)
    _check_time_shifts(request)
    rungs, points = Ladder({0: pricing_of(request)}, axes, execution, is_lone=True), list[LadderPoint]()
    for scenario, error in [*((TODAY, each) for each in rungs.left_out.values()), *rungs.first_faults.values()]:
        raise _blamed(error, scenario, axes)
    check_work(
        request.point_count, request.point_count * sum(rungs.path_steps.values()), execution, ("simulation", "paths")
    )
    for scenario in axes.scenarios():
        report_points(progress, len(points), request.point_count)
        book, outcomes = rungs.at(scenario)
        if isinstance(outcome := outcomes[0], Exception):
            raise _blamed(outcome, scenario, axes)
        shifts = {f"{name}_shift": scenario.size(kind) for kind, name in _AXIS_NAMES.items()}
        spot, result = book[0].contract.today(book[0].market).spot, answer_of(outcome.warned_of(tuple(rungs.repairs)))
        points.append(LadderPoint(**shifts, spot=spot, result=result))
    return LadderAnswer(points=tuple(points))


def _check_time_shifts(request: LadderRequest) -> None:
    """Past the expiry of a trade that has no past, a shift is most likely in days."""
    for index, years in enumerate(() if request.contract.trade_date else request.time_shifts):
        if years > (expiry := request.contract.expiry) + SAME_DATE:
            message = f"the contract has expired by then; send a shift of at most {expiry:g}"
            raise Refusal(("time_shifts", index), message)


def _blamed(error: Exception, scenario: Scenario, axes: Axes) -> Exception:
    """The pipeline blames the request that it was given, which is not the one that the user sent."""
    if isinstance(error, CannotShift):
        shift = (
            f"{_AXIS_NAMES[error.kind]}_shifts",
            list(getattr(axes, error.kind)).index(error.size) if error.size else 0,
        )
        return Refusal(shift if error.size else ("contract",), error.msg)
    if not (isinstance(error, Refusal) and scenario):
        return error
    moves = (f"a {name} shift of {size:g}" for kind, name in _AXIS_NAMES.items() if (size := scenario.size(kind)))
    return Refusal(error.loc, f"at {' and '.join(moves)}, {error.msg}")
