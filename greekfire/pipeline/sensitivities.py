"""The derivative to every number in the market.

One reverse sweep gives each group's gradient to the model's kernel arguments. Those are smooth, cheap functions of the
market, so the host finishes the chain rule by differences.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from greekfire.core.errors import Location, Refusal, place
from greekfire.core.schema import Schema
from greekfire.core.timeline import Array
from greekfire.estimators.subject import Subject
from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import Sense, freeze, total
from greekfire.kernel.graph import current, tracing
from greekfire.kernel.program import Gradient, is_differentiable
from greekfire.kernel.value import Value, slot, whole
from greekfire.models.market import Market
from greekfire.models.model import Model
from greekfire.simulation.conditioned import conditioned_walk
from greekfire.simulation.held import HeldWalk
from greekfire.simulation.scene import Unsuitable

_COORDINATES = frozenset({"time", "times", "spots", "strikes", "valuation_date"})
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


def _numbers_in(part: object, location: Location) -> Iterator[tuple[Location, float]]:
    if isinstance(part, float):
        yield location, part
    elif isinstance(part, tuple | Schema):
        for key, inner in part if isinstance(part, Schema) else enumerate(part):
            if key not in _COORDINATES:
                yield from _numbers_in(inner, (*location, key))


def market_numbers(model: Model) -> tuple[list[MarketNumber], list[str]]:
    """Those that have a derivative here, and the names of those that are at an edge where it can't be simulated."""
    market, found, left_out = model.market, [], []
    for location, value in _numbers_in(market, ()):
        field = next(key for key in reversed(location) if isinstance(key, str))
        if (market.assets and location[0] == "dividend_yield") or (
            location[0] == "correlation" and len(set(location)) == 2
        ):
            continue
        is_correlation = field in ("rho", "correlation")
        is_signed = field == "mean" or "rate" in location or "dividend_yield" in location
        low, high = (-1.0, 1.0) if is_correlation else (-np.inf if is_signed else 0.0, np.inf)
        has_edge = (field == "correlation" and not model.correlation.has_density) or (
            field == "rho" and abs(value) == 1
        )
        if has_edge or (field == "intensity" and value <= _STEP):
            left_out.append(place(location))
        else:
            size = value if field == "spot" else market.underlyings[0].spot if field == "amount" else 0.1
            found.append(MarketNumber(location, value, size, low, high))
    return found, left_out


class Sensitivities:
    """`gradient` is None where every walk has a jump in the way; then whole runs must be bumped instead."""

    def __init__(self, subject: Subject, groups: int) -> None:
        self._scene, parameters = subject.scene, subject.model.parameters
        self.numbers, self.left_out = market_numbers(subject.model)
        if len(self.numbers) > _MOST_NUMBERS:
            raise Refusal(("sensitivities",), f"the limit is {_MOST_NUMBERS:,} market numbers; send a coarser grid")
        sizes = [np.size(current.get().inputs[slot(table)]) for table in parameters.tables]
        self.tally_count = int(sum(sizes))
        if self.tally_count * groups > _MOST_SUMS:
            raise Refusal(
                ("sensitivities",), "this many steps and grid points are too many; send fewer, or fewer replicates"
            )
        tables = tuple(
            (table.id, whole(start).id) for table, start in zip(parameters.tables, np.cumsum([0, *sizes]), strict=False)
        )
        self.gradient: Gradient | None = None
        for worth, sense in _candidates(subject):
            manner = Direction("", sense, subject.model.is_noiseless)
            gradient = Gradient(worth.id, tuple(number.id for number in parameters.numbers), tables, manner)
            if is_differentiable([], gradient):
                self.gradient = gradient
                return
        self.tally_count = 0

    def units(self, gradients: Array) -> dict[str, Array]:
        market, seen = self._scene.problem.market, dict[str, Array]()
        for number in self.numbers:
            mirror = (number.location[0], *number.location[:0:-1])
            if number.location[0] == "correlation" and place(mirror) in seen:
                seen[number.name] = seen[place(mirror)]
                continue
            slopes = number.difference(market, _STEP, self._arguments)
            moved = np.flatnonzero(slopes)
            seen[number.name] = gradients[:, moved] @ slopes[moved]
        return seen

    def _arguments(self, market: Market) -> Array:
        with tracing() as graph:
            parameters = self._scene.model_of(market).parameters
            slots = [*map(slot, parameters.numbers), *map(slot, parameters.tables)]
            return np.concatenate([np.ravel(graph.inputs[each]) for each in slots])


def _candidates(subject: Subject) -> Iterator[tuple[Value, Sense]]:
    yield subject.worth(), "moving"
    for surviving in (False, True):
        try:
            yield subject.worth(conditioned_walk, surviving), "still"
        except Unsuitable:
            continue
    if subject.model.has_density and not subject.scene.is_rough(subject.model) and subject.model.scheme != "milstein":
        # The weight has a mean of one, so taking it off with the worth on the forwards only cuts the variance.
        weights = total(walk.final_weight for walk, _ in subject.walks(HeldWalk, True)[-1:])
        baseline = freeze(subject.on_forwards(subject.legs)) * subject.scene.draws.weight * subject.sign
        yield subject.worth(HeldWalk, True) - baseline * weights, "still"
