"""Price and Greeks over a grid of market moves, on common paths."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Annotated, NamedTuple, Self

from pydantic import ValidationError, model_validator

from greekfire.api.analysis.batch import Batch, Reporter, check_repeatable, refusals_become, with_settings
from greekfire.api.analysis.held_contract import contract_after, observed, spots_of
from greekfire.api.analysis.moved_market import market_after, with_spots_scaled, with_volatilities_shifted
from greekfire.api.answer import PriceAnswer
from greekfire.api.request import PriceRequest
from greekfire.core.errors import Location, Refusal, detail, sentence
from greekfire.core.fields import Time, items
from greekfire.core.scalars import Number
from greekfire.core.schema import Schema
from greekfire.models.tidy import tidied
from greekfire.simulation.execution import Execution
from greekfire.simulation.scene import Problem

MAX_POINTS = 1000
_DEFAULT_PATHS = 1 << 16
_AXIS = items(1, MAX_POINTS)
_SpotShift = Annotated[float, Number(-0.999, 9, 'it is a fraction of the spot, so 10% is 0.1 or "10%"', percent=True)]
_VolatilityShift = Annotated[float, Number(-1, 1, 'it is a fraction, so 5 points is 0.05 or "5%"', percent=True)]


class LadderRequest(PriceRequest):
    """A price request, repeated at every combination of three shifts. `simulation.paths` defaults to 65,536."""

    spot_shifts: Annotated[tuple[_SpotShift, ...], _AXIS] = tuple(step / 20 for step in range(-4, 5))
    """Relative moves of every spot: 0.1 is 10% up."""
    volatility_shifts: Annotated[tuple[_VolatilityShift, ...], _AXIS] = (0.0,)
    """Amounts added to every volatility, as for vega."""
    time_shifts: Annotated[tuple[Time, ...], _AXIS] = (0.0,)
    """Years by which today moves forward, or the dates that it moves to."""

    @property
    def point_count(self) -> int:
        return math.prod(map(len, (self.spot_shifts, self.volatility_shifts, self.time_shifts)))

    @model_validator(mode="after")
    def _check_ladder(self) -> Self:
        check_repeatable(self)
        if self.point_count > MAX_POINTS:
            message = f"the shifts combine into {self.point_count:,} points; send at most {MAX_POINTS:,}"
            raise Refusal(("spot_shifts",), message)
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


class _Shifts(NamedTuple):
    spot_shift: float
    volatility_shift: float
    time_shift: float

    def named_in_refusals(self) -> AbstractContextManager[None]:
        moves = " and ".join(f"a {name.replace('_', ' ')} of {size:g}" for name, size in self._asdict().items() if size)
        return refusals_become(lambda refusal: Refusal(refusal.loc, f"at {moves or 'no shift'}, {refusal.msg}"))


def ladder(
    request: LadderRequest, execution: Execution | None = None, progress: Reporter | None = None
) -> LadderAnswer:
    batch = Batch(request.point_count, execution, progress)
    # Tidied before it moves, so that every point has the same strikes and the same repair.
    market, repairs = tidied(request.market)
    request = request.model_copy(update={"market": market})
    base = with_settings(request, paths=request.simulation.paths or _DEFAULT_PATHS)
    plan = batch.plan(base)
    # Paths are common only on a common grid, so every point takes the steps of the one that needs most.
    steps, dates = plan.discretisation.steps, sum(map(len, plan.discretisation.dates))
    for shifts, moved in _scenarios(request, base, plan.problem):
        with shifts.named_in_refusals():
            steps = max(steps, batch.plan(moved).discretisation.steps)
    batch.reserve(base, request.point_count * (steps + dates), ("simulation", "paths"))
    points = []
    for shifts, moved in _scenarios(request, with_settings(base, steps=steps), plan.problem):
        with shifts.named_in_refusals():
            # Named outright, since `auto` would go on to shift each point's paths by its own pilot run.
            reductions = batch.plan(moved).sampling.reductions
            result = batch.price(with_settings(moved, variance_reduction=reductions))
        result = result.model_copy(update={"warnings": (*repairs, *result.warnings)})
        spot = observed(moved.contract, spots_of(moved.market))
        points.append(LadderPoint(**shifts._asdict(), spot=spot, result=result))
    return LadderAnswer(points=tuple(points))


def _scenarios(axes: LadderRequest, base: PriceRequest, today: Problem) -> Iterator[tuple[_Shifts, PriceRequest]]:
    """Made one at a time, since a thousand copies of a large volatility grid would fill the memory."""
    for t, years in enumerate(axes.time_shifts):
        with _blaming(("time_shifts", t) if years else ("contract",)):
            contract, later = contract_after(today, years), market_after(base.market, years)
        for v, volatility_shift in enumerate(axes.volatility_shifts):
            with _blaming(("volatility_shifts", v)):
                shifted = with_volatilities_shifted(later, volatility_shift)
            for s, spot_shift in enumerate(axes.spot_shifts):
                with _blaming(("spot_shifts", s)):
                    market = with_spots_scaled(shifted, 1 + spot_shift)
                moved = base.model_copy(update={"contract": contract, "market": market})
                yield _Shifts(spot_shift, volatility_shift, years), moved


@contextmanager
def _blaming(loc: Location) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise Refusal(loc, refusal.msg) from None
    except ValidationError as error:
        raise Refusal(loc, f"once shifted, the request is not valid ({sentence(detail(error)[0])})") from None
