"""One contract over a grid of market moves, on common paths."""

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

from pydantic import ValidationError

from greekfire.core.errors import Location, Refusal, detail, sentence
from greekfire.core.scenarios import Scenario as S
from greekfire.models.moves import moved as mv
from greekfire.models.tidy import tidied
from greekfire.pipeline.batch import Batch, refusals_become
from greekfire.pipeline.pricing import Pricing, Result


class Axes(NamedTuple):
    spot_shifts: Sequence[float]
    volatility_shifts: Sequence[float]
    time_shifts: Sequence[float]


class Scenario(NamedTuple):
    spot_shift: float
    volatility_shift: float
    time_shift: float

    def named_in_refusals(self) -> AbstractContextManager[None]:
        moves = " and ".join(f"a {name.replace('_', ' ')} of {size:g}" for name, size in self._asdict().items() if size)
        return refusals_become(lambda refusal: Refusal(refusal.loc, f"at {moves or 'no shift'}, {refusal.msg}"))


def run_ladder(base: Pricing, axes: Axes, batch: Batch) -> Iterator[tuple[Scenario, float, Result]]:
    """Each scenario, with what the contract observes as its spot there."""
    # Tidied before it moves, so that every point has the same strikes and the same repair.
    market, repairs = tidied(base.market)
    base = base._replace(market=market)
    discretisation = batch.plan(base).discretisation
    # Paths are common only on a common timeline, so every point takes the steps of the one that needs most.
    steps, is_corrected = discretisation.steps, discretisation.pace is not None
    for scenario, moved in _scenarios(base, axes):
        with scenario.named_in_refusals():
            own = batch.plan(moved).discretisation
        steps, is_corrected = max(steps, own.steps), is_corrected or own.pace is not None
    correction = "richardson" if is_corrected else "none"
    dates = sum(map(len, discretisation.dates))
    batch.reserve(base, math.prod(map(len, axes)) * (steps + dates), ("simulation", "paths"))
    for scenario, moved in _scenarios(base.with_settings(steps=steps, bias_correction=correction), axes):
        with scenario.named_in_refusals():
            plan = batch.plan(moved)
            # Named outright, since `auto` would go on to shift each point's paths by its own pilot run.
            result = batch.price(moved.with_settings(variance_reduction=plan.sampling.reductions))
        yield scenario, plan.problem.today.spot, result._replace(warnings=(*repairs, *result.warnings))


def _scenarios(base: Pricing, axes: Axes) -> Iterator[tuple[Scenario, Pricing]]:
    """Made one at a time, since a thousand copies of a large volatility grid would fill the memory."""
    simplified = base.contract.simplified(base.market)
    for t, years in enumerate(axes.time_shifts):
        with _blaming(("time_shifts", t) if years else ("contract",)):
            contract = simplified.aged(years, simplified.today(base.market))
            later = mv(base.market, S.of(today=years))
        for v, volatility_shift in enumerate(axes.volatility_shifts):
            with _blaming(("volatility_shifts", v)):
                shifted = mv(later, S.of(volatility=volatility_shift))
            for s, spot_shift in enumerate(axes.spot_shifts):
                with _blaming(("spot_shifts", s)):
                    market = mv(shifted, S.of(spot=spot_shift))
                yield Scenario(spot_shift, volatility_shift, years), base._replace(contract=contract, market=market)


@contextmanager
def _blaming(loc: Location) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise Refusal(loc, refusal.msg) from None
    except ValidationError as error:
        raise Refusal(loc, f"once shifted, the request is not valid ({sentence(detail(error)[0])})") from None
