"""The derivative to every number in the market.

One reverse sweep gives each group's gradient to the model's kernel arguments. Those are smooth, cheap functions of the
market, so the host finishes the chain rule by differences.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple, get_args

import numpy as np

from greekfire.core.errors import Location, Refusal, place
from greekfire.core.params import Param, Scalar, array_of, count, split
from greekfire.core.scalars import Number, Years
from greekfire.core.schema import Schema
from greekfire.core.timeline import Array
from greekfire.estimators.conditioning import conditioned
from greekfire.estimators.likelihood import SPREAD, likelihood_weight, weighted
from greekfire.estimators.survival import surviving
from greekfire.estimators.valuer import Valuer, has_heavy_weights
from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import Sense, stop_gradient
from greekfire.kernel.program import Gradient, is_differentiable
from greekfire.kernel.value import Value
from greekfire.models.dynamics import Dynamics
from greekfire.models.market import Market
from greekfire.models.market_model import MarketModel
from greekfire.simulation.paths import lower_market
from greekfire.simulation.problem import Problem, Unsuitable

_MOST_SUMS = 60_000_000
_MOST_NUMBERS = 4000  # The host builds the model twice for each.
_STEP = 1e-5


class MarketNumber(NamedTuple):
    location: Location
    value: float
    scale: float
    low: float
    high: float

    @property
    def name(self) -> str:
        return place(self.location)

    def difference(self, market: Market, step: float, measure: Callable[[Market], Array]) -> Array:
        """A central difference, or one-sided at the edge of the number's range."""
        up, down = min(self.value + step * self.scale, self.high), max(self.value - step * self.scale, self.low)
        return (measure(self._set(market, up)) - measure(self._set(market, down))) / (up - down)

    def _set(self, market: Market, value: float) -> Market:
        moved: Market = _replaced(market, self.location, value)
        if self.location[0] == "correlation" and len(self.location) == 3:
            moved = _replaced(moved, ("correlation", *self.location[:0:-1]), value)
        return moved


def _replaced(whole: Any, location: Location, value: float) -> Any:
    if not location:
        return value
    key, rest = location[0], location[1:]
    if isinstance(key, int):
        return (*whole[:key], _replaced(whole[key], rest, value), *whole[key + 1 :])
    return whole.model_copy(update={key: _replaced(getattr(whole, key), rest, value)})


@cache
def _range_of(model: type[Schema], field: str) -> Number | None:
    """That of the numbers which a field holds directly, or in lists."""
    waiting = [model.model_fields[field].rebuild_annotation()]
    for annotation in waiting:
        if isinstance(annotation, Number):
            return annotation
        waiting += get_args(annotation)
    return None


def _numbers_in(
    part: object, location: Location, bounds: Number | None
) -> Iterator[tuple[Location, float, Number | None]]:
    """Each with its range, or with None if it is at an edge where it has no derivative."""
    if isinstance(part, float) and not isinstance(bounds, Years):
        yield location, part, bounds
    elif isinstance(part, tuple):
        for index, inner in enumerate(part):
            yield from _numbers_in(inner, (*location, index), bounds)
    elif isinstance(part, Schema):
        undefined: tuple[str, ...] = getattr(part, "undefined_sensitivities", tuple)()
        for name, inner in part:
            if name not in getattr(part, "axes", ()):
                yield from _numbers_in(
                    inner, (*location, name), None if name in undefined else _range_of(type(part), name)
                )


def _market_numbers(market: Market, dynamics: Dynamics) -> tuple[list[MarketNumber], tuple[str, ...]]:
    """Those that have a derivative here, and the names of those that are at an edge where it can't be simulated."""
    found, left_out = [], []
    for location, value, bounds in _numbers_in(market, (), None):
        is_correlation = location[0] == "correlation"
        is_diagonal = is_correlation and len(set(location)) == 2
        if is_diagonal or _is_unused(market, location):
            continue
        if bounds is None or (is_correlation and not dynamics.correlation.has_density):
            left_out.append(place(location))
        else:
            scale = value if location[-1] == "spot" else market.underlyings[0].spot if location[-1] == "amount" else 0.1
            found.append(MarketNumber(location, value, scale, bounds.low, bounds.high))
    return found, tuple(left_out)


def _is_unused(market: Market, location: Location) -> bool:
    """Whether the number is only a default, of a field that plays no part."""
    if location[-1] == "dividend_yield":
        is_of_asset = location[0] == "assets"
        return market.underlyings[int(location[1])].future if is_of_asset else bool(market.future or market.assets)
    return location == ("discount_spread",) and "discount_spread" not in market.model_fields_set


def _market_inputs(dynamics: Dynamics) -> tuple[list[Param], list[Param]]:
    """The numbers, and the tables."""
    inputs = [leaf for leaf in split(dynamics).leaves if leaf.is_market_input]
    return [each for each in inputs if isinstance(each, Scalar)], [
        each for each in inputs if not isinstance(each, Scalar)
    ]


class Sensitivities:
    """The host's part."""

    def __init__(self, problem: Problem, dynamics: Dynamics, groups: int) -> None:
        self._problem = problem
        self.numbers, self.left_out = _market_numbers(problem.model.market, dynamics)
        if len(self.numbers) > _MOST_NUMBERS:
            raise Refusal(("sensitivities",), f"the limit is {_MOST_NUMBERS:,} market numbers; send a coarser grid")
        *starts, self.table_entries = np.cumsum(
            [0, *(len(array_of(each)) for each in _market_inputs(dynamics)[1])]
        ).tolist()
        if self.table_entries * groups > _MOST_SUMS:
            raise Refusal(
                ("sensitivities",), "this many steps and grid points are too many; send fewer, or fewer replicates"
            )
        self.places = tuple(map(count, starts))  # where each table's gradient starts among the sums

    def units(self, gradients: Array) -> dict[str, Array]:
        market, seen = self._problem.model.market, dict[str, Array]()
        for number in self.numbers:
            mirror = (number.location[0], *number.location[:0:-1])
            if number.location[0] == "correlation" and place(mirror) in seen:
                seen[number.name] = seen[place(mirror)]
                continue
            slopes = number.difference(market, _STEP, self._inputs)
            moved = np.flatnonzero(slopes)
            seen[number.name] = gradients[:, moved] @ slopes[moved]
        return seen

    def _inputs(self, market: Market) -> Array:
        numbers, tables = _market_inputs(lower_market(self._problem._replace(model=MarketModel(market))))
        return np.concatenate([array_of(each) for each in (*numbers, *tables)])


def market_gradient(valuer: Valuer, places: tuple[Value, ...]) -> Gradient | None:
    """In a trace. None where every technique has a jump in the way; then whole runs must be bumped instead."""
    numbers, tables = _market_inputs(valuer.dynamics)
    placed = tuple((table.id, start.id) for table, start in zip(tables, places, strict=True))
    for worth, sense in _candidates(valuer):
        manner = Direction("", sense, valuer.dynamics.is_noiseless)
        gradient = Gradient(worth.id, tuple(number.id for number in numbers), placed, manner)
        if is_differentiable([], gradient):
            return gradient
    return None


def _candidates(valuer: Valuer) -> Iterator[tuple[Value, Sense]]:
    yield valuer.worth(), "moving"
    is_steered = valuer.driver.paths.sampler.steering is not None  # Surviving steps would undo the steering.
    for technique in (conditioned,) if is_steered else (conditioned, surviving):
        try:
            yield valuer.worth(technique), "still"
        except Unsuitable:
            continue
    dynamics = valuer.dynamics
    if (
        dynamics.has_density
        and dynamics.scheme != "milstein"
        and not has_heavy_weights(valuer.driver.paths, valuer.claim)
    ):
        # The weight has a mean of one, so taking it off with the worth on the forwards only cuts the variance.
        baseline = stop_gradient(valuer.on_forwards(valuer.claim.legs)) * valuer.driver.draws.weight * valuer.sign
        yield valuer.worth(weighted, SPREAD) - baseline * likelihood_weight(valuer, SPREAD), "still"
