"""Finite differences, for a contract on one asset whose volatility is a function of the time and the spot."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from greekfire.core.buckets import Buckets
from greekfire.core.figure_arrays import FigureArray, FigureArrays
from greekfire.core.figures import Figures
from greekfire.core.scenarios import GREEK_FACTORS, TODAY, Scenario
from greekfire.core.settings import Greek
from greekfire.core.timeline import Array, Flags
from greekfire.engines.base import Engine
from greekfire.engines.differences import (
    REFINEMENTS,
    extrapolated_array,
    extrapolated_figures,
    summed,
    with_first_order,
)
from greekfire.engines.grid import Grid, Spread
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract
from greekfire.products.grid_terms import Events, GridTerms

_SCENARIOS_AT_ONCE = 16
_PAYMENT_BUMPS = dict.fromkeys({kind for kinds in GREEK_FACTORS.values() for kind in kinds}, 1e-3)


class PdeEngine(Engine):
    name = "pde"
    uses_local_volatility = True
    bucket_blur = 0.002

    def objection(self, contract: Contract, model: MarketModel, greeks: Sequence[Greek]) -> str | None:
        if not contract.suits_a_grid:
            return "a grid of spots values a european, forward, digital, barrier, double_barrier or american"
        if model.has_jumps or not model.assets[0].volatility.is_local:
            return "a grid of spots needs a volatility of the time and the spot alone, and no jumps"
        if model.short_rate:
            return "a grid of spots has no room for a short_rate"
        if not contract.level(model.spots).is_single:
            return "a grid of spots needs an underlying that rises with the spot"
        return Spread.of(model, contract.expiry).objection() if contract.expiry else "the contract expires today"

    def value(self, contracts: Sequence[Contract], model: MarketModel, greeks: Sequence[Greek]) -> list[Figures | None]:
        parts = {index: list[Figures]() for index, each in enumerate(contracts) if not self.objection(each, model, ())}
        for strip in _strips({index: contracts[index] for index in parts}, model):
            for index, figures in zip(strip.indices, strip.figures(greeks), strict=True):
                parts[index].append(figures)
        names = ("price", *greeks)
        return [summed(parts[index], names) if index in parts else None for index in range(len(contracts))]

    def buckets(self, contracts: Sequence[Contract], model: MarketModel, buckets: Buckets) -> list[FigureArrays]:
        nothing = FigureArray(np.zeros(len(buckets.times)))
        found = [{"rho": nothing, "dividend": nothing} for _ in contracts]
        for strip in _strips(dict(enumerate(contracts)), model):
            for key, figures in strip.buckets(buckets).items():
                for place, index in enumerate(strip.indices):
                    own = figures[..., place]
                    found[index][key] = found[index][key] + own if key in found[index] else own
        return found

    def in_scenarios(
        self, contracts: Sequence[Contract], model: MarketModel, scenarios: Sequence[Scenario]
    ) -> tuple[FigureArray, Flags]:
        # Whether exercise can pay turns on the curves, so a contract that was simplified needs its market moved.
        moves_curves = np.array([bool(each.only("rate", "dividend_yield")) for each in scenarios])
        is_found = ~np.outer(moves_curves, [each.simplified(model.market) is not each for each in contracts])
        prices = FigureArray(np.zeros(is_found.shape))
        for strip in _strips(dict(enumerate(contracts)), model):
            own, is_served = strip.prices(scenarios)
            is_found[np.flatnonzero(~is_served)[:, None], list(strip.indices)] = False
            prices += own.mapped(partial(_added_into, strip.indices, len(contracts)))
        return prices * is_found.astype(float), is_found


class _Strip(NamedTuple):
    """Payoffs that have the same events, and the underlying and the payment lag of one contract."""

    indices: tuple[int, ...]  # of each payoff's contract
    payoffs: tuple[GridTerms, ...]
    like: Contract
    model: MarketModel

    @property
    def _events(self) -> Events:
        return self.payoffs[0].events

    def figures(self, greeks: Sequence[str]) -> list[Figures]:
        spot = self.model.assets[0].spot
        if not self._events.expiry:
            return extrapolated_figures(lambda _, scenarios: self._fixed_today(scenarios), greeks, _PAYMENT_BUMPS, spot)
        grid = self._grid()
        return extrapolated_figures(grid.values, greeks, grid.bumps, spot, is_rough=self._events.is_exercisable)

    def buckets(self, buckets: Buckets) -> FigureArrays:
        if not self._events.expiry:
            paid_at = self.like.payment_times(np.zeros(1))
            return {"rho": FigureArray(-(buckets.by_time(paid_at) * paid_at) @ self._fixed_today([TODAY]))}
        grid = self._grid(None if buckets.is_whole else buckets)
        found = [grid.buckets(refinements, buckets) for refinements in range(REFINEMENTS)]
        arrays = {key: extrapolated_array([each[key] for each in found], is_rough=True) for key in found[0]}
        if "vega" in arrays and len(buckets.moneyness) > 1:
            arrays["vega"] = with_first_order(arrays["vega"])
        return arrays

    def prices(self, scenarios: Sequence[Scenario]) -> tuple[FigureArray, Flags]:
        """By scenario and payoff, and the scenarios that today's meshes serve."""
        if not self._events.expiry:
            return FigureArray(self._fixed_today(scenarios)), np.ones(len(scenarios), bool)
        grid = self._grid()
        is_served = np.array([grid.serves(each) for each in scenarios])
        served, found = list(compress(scenarios, is_served)), np.zeros((REFINEMENTS, len(scenarios), len(self.payoffs)))
        for refinements, values in enumerate(found):
            parts = (served[start : start + _SCENARIOS_AT_ONCE] for start in range(0, len(served), _SCENARIOS_AT_ONCE))
            rows = [grid.values(refinements, each, are_bumps=False) for each in parts]
            values[is_served] = np.concatenate(rows) if rows else 0.0
        return extrapolated_array(list(found), is_rough=self._events.is_exercisable), is_served

    def _grid(self, buckets: Buckets | None = None) -> Grid:
        scale = float(self.like.level(self.model.spots).weights[0])
        return Grid(self.model, self.payoffs, scale, self.like.payment_times, buckets)

    def _fixed_today(self, scenarios: Sequence[Scenario]) -> Array:
        paid_at = self.like.payment_times(np.zeros(1))
        discounts = [self.model.discounts(paid_at + each.size("today"), each) for each in scenarios]
        return np.outer(discounts, [each.cash for each in self.payoffs])


def _strips(contracts: Mapping[int, Contract], model: MarketModel) -> Iterator[_Strip]:
    alike: dict[Hashable, list[tuple[int, GridTerms]]] = defaultdict(list)
    for index, sent in contracts.items():
        contract = sent.simplified(model.market)
        today = contract.today(model.market)
        for terms in (payoff.grid_terms(contract.expiry) for payoff in contract.payoffs(today)):
            alike[terms.events, today.level.weights[0], contract.payment_lag].append((index, terms))
    for members in alike.values():
        indices, payoffs = zip(*members, strict=True)
        yield _Strip(indices, payoffs, contracts[indices[0]], model)


def _added_into(indices: Sequence[int], count: int, columns: Array) -> Array:
    sums = np.zeros((count, len(columns)))
    np.add.at(sums, list(indices), columns.T)
    return sums.T
