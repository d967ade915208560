"""The derivative to every number in the market.

One reverse sweep gives each group's gradient to the model's kernel arguments. Those are smooth, cheap functions of the
market, so the host finishes the chain rule by differences. A surface has too many quotes for that, and states its own.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import NamedTuple, get_args

import numpy as np

from greekfire.core.errors import Location, Refusal, Unsuitable, dotted
from greekfire.core.params import Lowered, Param, Scalar, array_of, count, split
from greekfire.core.scalars import Number, Years
from greekfire.core.scenarios import TODAY, RiskFactor, Scenario
from greekfire.core.schema import Schema
from greekfire.core.timeline import Array
from greekfire.estimators.conditioning import conditioned
from greekfire.estimators.likelihood import SPREAD_UNTIL_END, likelihood_weight, weighted
from greekfire.estimators.path_pricer import PathPricer, has_heavy_weights
from greekfire.estimators.survival import surviving
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import Sense, stop_gradient
from greekfire.kernel.program import Gradient, is_differentiable
from greekfire.kernel.value import Value
from greekfire.models.base import ChainRule
from greekfire.models.dynamics import Dynamics, lowerings_of
from greekfire.models.market import Market
from greekfire.models.market_model import MarketModel
from greekfire.models.moves import moved
from greekfire.simulation.paths import lower_market
from greekfire.simulation.problem import Problem

_MOST_SUMS = 60_000_000
_MOST_BUMPED = 4000  # The host builds the model twice for each.
_STEP = 1e-5


class MarketNumber(NamedTuple):
    """A risk factor that is one number, with the range that it may be shifted in."""

    factor: RiskFactor
    name: str
    value: float
    scale: float  # its natural size
    low: float
    high: float

    def difference(self, market: Market, step: float, measure: Callable[[Market], Array]) -> Array:
        """A central difference, or one-sided at the edge of the number's range."""
        up, down = min(step * self.scale, self.high - self.value), max(-step * self.scale, self.low - self.value)
        unit = self.value if self.factor.kind == "spot" else 1.0
        above, below = (measure(moved(market, Scenario.of([(self.factor, size / unit)]))) for size in (up, down))
        return (above - below) / (up - down)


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


@lru_cache(2)  # Each timeline of a bias correction asks.
def _market_numbers(
    market: Market, may_move_correlation: bool, has_spread: bool
) -> tuple[list[MarketNumber], tuple[str, ...]]:
    """Those that have a derivative here, and the names of those that are at an edge where it can't be simulated."""
    found, left_out, underlyings = [], [], market.underlyings
    for location, value, bounds in _numbers_in(market, (), None):
        asset = int(location[1]) if location[0] == "assets" else None
        kind, *within = location if asset is None else location[2:]
        factor, quotes = RiskFactor(str(kind), asset, tuple(within)), underlyings[asset or 0]
        is_diagonal = kind == "correlation" and len(set(within)) == 1
        if is_diagonal or _is_unused(market, factor, has_spread):
            continue
        if bounds is None or (kind == "correlation" and not may_move_correlation):
            left_out.append(dotted(location))
        else:
            scale = quotes.spot if location[-1] in ("spot", "amount") else 0.1
            found.append(MarketNumber(factor, dotted(location), value, scale, bounds.low, bounds.high))
    return found, tuple(left_out)


def _is_unused(market: Market, factor: RiskFactor, has_spread: bool) -> bool:
    """Whether the number is only a default, of a field that plays no part."""
    if factor.kind == "dividend_yield":
        return market.underlyings[factor.asset or 0].future or bool(market.assets and factor.asset is None)
    return factor.kind == "discount_spread" and not has_spread


def _market_inputs(lowered: Lowered) -> tuple[list[Param], list[Param]]:
    """The numbers, and the tables."""
    inputs = [leaf for leaf in split(lowered).leaves if leaf.is_market_input]
    return [each for each in inputs if isinstance(each, Scalar)], [
        each for each in inputs if not isinstance(each, Scalar)
    ]


class Sensitivities:
    """Turns a kernel's gradient to the lowered market into derivatives to the market's own numbers."""

    def __init__(self, problem: Problem, dynamics: Dynamics, groups: int) -> None:
        self._problem, self._dynamics = problem, dynamics
        market = problem.model.market
        has_spread = "discount_spread" in market.model_fields_set  # Equal markets may differ in that.
        self.numbers, self.left_out = _market_numbers(market, dynamics.correlation.has_density, has_spread)
        quotes = [each.volatility.quoted_surface() for each in problem.model.assets]
        self.check_bumps(sum(each.value_array.size for each in quotes if each and each.value_array.min() > 0))
        *starts, self.table_entries = np.cumsum(
            [0, *(len(array_of(each)) for each in _market_inputs(dynamics)[1])]
        ).tolist()
        if self.table_entries * groups > _MOST_SUMS:
            raise Refusal(
                ("sensitivities",), "this many steps and grid points are too many; send fewer, or fewer replicates"
            )
        self.gradient_starts = tuple(map(count, starts))  # where each table's gradient starts among the sums

    def check_bumps(self, by_chain_rule: int = 0) -> None:
        if len(self.numbers) - by_chain_rule > _MOST_BUMPED:
            message = f"the limit is {_MOST_BUMPED:,} market numbers that must each be bumped; send a coarser grid"
            raise Refusal(("sensitivities",), message)

    def group_means(self, gradients: Array) -> dict[str, Array]:
        market, rules, seen = self._problem.model.market, self._chain_rules(gradients), dict[str, Array]()
        gradients = np.concatenate([gradients, *(rule.to_forward_terms for rule in rules.values())], axis=1)
        for number in with_checkpoints(self.numbers):
            kind, asset, within = number.factor
            if kind == "volatility" and (rule := rules.get(asset or 0)):
                seen[number.name] = rule.to_own[within]
            elif kind == "correlation" and (mirror := dotted((kind, *within[::-1]))) in seen:
                seen[number.name] = seen[mirror]
            else:
                slopes = number.difference(market, _STEP, partial(self._inputs, rules, number.factor))
                changed = np.flatnonzero(slopes)
                seen[number.name] = gradients[:, changed] @ slopes[changed]
        return {number.name: seen[number.name] for number in self.numbers}

    def _chain_rules(self, gradients: Array) -> dict[int, ChainRule]:
        """By asset, for those whose model has one."""
        problem, (numbers, tables), rules = self._problem, _market_inputs(self._dynamics), {}
        ends = np.cumsum([len(numbers), *(len(array_of(each)) for each in tables)])
        columns = {id(each): slice(*span) for each, span in zip(tables, pairwise(ends), strict=True)}
        for index, lowering in enumerate(
            lowerings_of(problem.model, problem.timeline, problem.scheme, problem.reference)
        ):
            own = _market_inputs(self._dynamics.assets[index].diffusion)[1]
            volatility = problem.model.assets[index].volatility
            if own and (rule := volatility.chain_rule(lowering, gradients[:, columns[id(own[0])]])):
                rules[index] = rule
        return rules

    def _inputs(self, rules: Mapping[int, ChainRule], factor: RiskFactor, market: Market) -> Array:
        """The lowered numbers of a market in which that factor has moved, and then each rule's forward terms."""
        model, lowered, terms = MarketModel(market), {}, []
        for index, rule in rules.items():
            is_other = factor.asset not in (None, index)
            is_by_terms = rule.forward_terms and (is_other or factor.kind != "dividends")
            if is_by_terms or is_other:
                lowered[index] = self._dynamics.assets[index].diffusion
            if rule.forward_terms and is_by_terms:
                terms.append(rule.forward_terms(model.assets[index].forwards(TODAY)))
            else:
                terms.append(np.zeros(rule.to_forward_terms.shape[1]))
        numbers, tables = _market_inputs(lower_market(self._problem._replace(model=model), lowered))
        return np.concatenate([*(array_of(each) for each in (*numbers, *tables)), *terms])


def market_gradient(pricer: PathPricer, gradient_starts: tuple[Value, ...]) -> Gradient | None:
    """In a trace. None where every technique has a jump in the way; then whole runs must be bumped instead."""
    numbers, tables = _market_inputs(pricer.dynamics)
    placed = tuple((table.id, start.id) for table, start in zip(tables, gradient_starts, strict=True))
    for worth, sense in _candidates(pricer):
        manner = Direction("", sense, pricer.dynamics.is_noiseless)
        gradient = Gradient(worth.id, tuple(number.id for number in numbers), placed, manner)
        if is_differentiable([], gradient):
            return gradient
    return None


def _candidates(pricer: PathPricer) -> Iterator[tuple[Value, Sense]]:
    yield pricer.worth(), "pathwise"
    is_steered = pricer.driver.paths.sampler.steering is not None  # Surviving steps would undo the steering.
    for technique in (conditioned,) if is_steered else (conditioned, surviving):
        try:
            yield pricer.worth(technique), "likelihood"
        except Unsuitable:
            continue
    dynamics = pricer.dynamics
    if (
        dynamics.has_density
        and dynamics.scheme != "milstein"
        and not has_heavy_weights(pricer.driver.paths, pricer.claim)
    ):
        # The weight has a mean of one, so taking it off with the worth on the forwards only cuts the variance.
        baseline = stop_gradient(pricer.on_forwards(pricer.claim.legs)) * pricer.driver.draws.weight * pricer.sign
        yield (
            pricer.worth(weighted, SPREAD_UNTIL_END) - baseline * likelihood_weight(pricer, SPREAD_UNTIL_END),
            "likelihood",
        )
