"""The derivative to every number in the market.

The model's kernel arguments are smooth, cheap functions of the market, so the host finishes the chain rule from the
adjoint's gradient by differences.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from greekfire.core.errors import Location, Refusal, dotted
from greekfire.core.figures import Figures
from greekfire.core.ranges import range_of
from greekfire.core.scalars import Number, Years
from greekfire.core.scenarios import TODAY, RiskFactor, Scenario
from greekfire.core.schema import Schema
from greekfire.core.timeline import Array
from greekfire.estimators.market_gradient import MarketDerivatives, Prices, market_numbers
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.dynamics import Dynamics
from greekfire.models.implied.gradients import dupire_gradient, forward_terms
from greekfire.models.implied.local_gradient import LocalGradient
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.lower import lowerings_of
from greekfire.models.market import Market
from greekfire.models.market_model import MarketModel
from greekfire.models.moves import moved
from greekfire.simulation.paths import lower_market
from greekfire.simulation.problem import Problem

_MOST_BUMPED = 4000  # The host builds the model twice for each.
_STEP = 1e-5
_BUMP = 0.01  # where whole runs are bumped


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
                    inner, (*location, name), None if name in undefined else range_of(type(part), name)
                )


def count_numbers(market: Market) -> int:
    return sum(1 for _ in _numbers_in(market, (), None))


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


class _SurfaceRule:
    """The chain rule through one asset's surface, which has too many quotes to lower it again for each."""

    def __init__(self, surface: SurfaceQuotes, local: LocalGradient) -> None:
        self._local = local
        self.to_quotes, self._to_terms = dupire_gradient(
            surface, local.forwards, local.middles, local.log_spots, local.gradient
        )

    def figures(self, forwards: Forwards, kind: str) -> Array:
        """They change as the true figures do through the table, when a factor of that kind moves the forwards."""
        if forwards.has_cash_dividends or kind == "dividends":
            return self._local.along(self._local.volatilities(forwards))
        return np.asarray(forward_terms(forwards, self._local.middles) @ self._to_terms)


def _surfaces_with_rules(model: MarketModel) -> dict[int, SurfaceQuotes]:
    """By asset. A quote of 0 is at the edge of its range, and has a derivative on one side only."""
    surfaces = [asset.volatility.quoted_surface() for asset in model.assets]
    return {index: each for index, each in enumerate(surfaces) if each and each.value_array.min() > 0}


class Sensitivities(MarketDerivatives):
    """The derivatives to the market's own numbers, each named by its place."""

    location = ("sensitivities",)

    def __init__(self, problem: Problem, dynamics: Dynamics, groups: int) -> None:
        market = problem.model.market
        has_spread = "discount_spread" in market.model_fields_set  # Equal markets may differ in that.
        self._numbers, self.left_out = _market_numbers(market, dynamics.correlation.has_density, has_spread)
        self.names = [number.name for number in self._numbers]
        self._surfaces = _surfaces_with_rules(problem.model)
        self._check_bumps(sum(each.value_array.size for each in self._surfaces.values()))
        super().__init__(problem, dynamics, groups)

    def group_means(self, gradients: Array) -> dict[str, Array]:
        locals_ = self.local_gradients(gradients)
        rules = {index: _SurfaceRule(surface, locals_[index]) for index, surface in self._surfaces.items()}
        market, seen, width = self.problem.model.market, dict[str, Array](), gradients.shape[1]
        for number in with_checkpoints(self._numbers):
            kind, asset, within = number.factor
            if kind == "volatility" and (asset or 0) in rules and "values" in within:
                seen[number.name] = rules[asset or 0].to_quotes[int(within[-2]), int(within[-1])]
            elif kind == "correlation" and (mirror := dotted((kind, *within[::-1]))) in seen:
                seen[number.name] = seen[mirror]
            else:
                slopes = number.difference(market, _STEP, partial(self._inputs, rules, number.factor, len(gradients)))
                changed = np.flatnonzero(slopes[:width] != 0)
                seen[number.name] = gradients[:, changed] @ slopes[changed] + slopes[width:]
        return {name: seen[name] for name in self.names}

    def by_bumps(self, prices: Prices) -> dict[str, Array]:
        if any(asset.is_fitted for asset in self.problem.model.assets):
            message = "this payoff's jumps rule out the adjoint, and every bump would need the leverage fitted again"
            raise Refusal(self.location, f"{message}; leave this out, and ask for greeks or a ladder")
        self._check_bumps()
        market = self.problem.model.market
        return {
            number.name: number.difference(market, _BUMP, lambda bumped: prices(MarketModel(bumped)))
            for number in self._numbers
        }

    def results(self, figures: Figures) -> dict[str, Any]:
        return {"sensitivities": {name: figures[name] for name in self.names}}

    def _check_bumps(self, by_chain_rule: int = 0) -> None:
        if len(self._numbers) - by_chain_rule > _MOST_BUMPED:
            message = f"the limit is {_MOST_BUMPED:,} market numbers that must each be bumped; send a coarser grid"
            raise Refusal(self.location, message)

    def _inputs(self, rules: Mapping[int, _SurfaceRule], factor: RiskFactor, groups: int, market: Market) -> Array:
        """The lowered numbers of a market in which that factor has moved, with the surfaces' tables held.

        Then comes what the surfaces' rules make of those tables, for each group.
        """
        problem, held, through_tables = self.problem._replace(model=MarketModel(market)), {}, np.zeros(groups)
        lowerings = lowerings_of(problem.model, problem.timeline, problem.scheme, problem.reference)
        for index, rule in rules.items():
            asset, held[index] = problem.model.assets[index], self.dynamics.assets[index].diffusion
            if factor.asset in (None, index):
                held[index] = asset.volatility.lower_around(held[index], lowerings[index])
                through_tables = through_tables + rule.figures(asset.forwards(TODAY), factor.kind)
        return np.concatenate([market_numbers(lower_market(problem, held)), through_tables])
