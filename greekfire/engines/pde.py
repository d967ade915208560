"""Finite differences, for a contract on one asset whose volatility is a function of the time and the spot."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from greekfire.core.figures import Figures
from greekfire.core.scenarios import GREEK_FACTORS, Scenario
from greekfire.core.settings import Greek
from greekfire.core.timeline import Array
from greekfire.engines.base import Engine
from greekfire.engines.differences import extrapolated_figures, summed
from greekfire.engines.grid import Grid, Spread
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract
from greekfire.products.grid_terms import GridTerms

_PAYMENT_BUMPS = dict.fromkeys({kind for kinds in GREEK_FACTORS.values() for kind in kinds}, 1e-3)


class PdeEngine(Engine):
    name = "pde"
    uses_local_volatility = True

    def objection(self, contract: Contract, model: MarketModel, greeks: Sequence[Greek]) -> str | None:
        if not contract.suits_a_grid:
            return "a grid of spots values a european, digital, barrier, double_barrier or american"
        if model.has_jumps or not model.assets[0].volatility.is_local:
            return "a grid of spots needs a volatility of the time and the spot alone, and no jumps"
        if not contract.level(model.spots).is_single:
            return "a grid of spots needs an underlying that rises with the spot"
        return Spread.of(model, contract.expiry).objection() if contract.expiry else "the contract expires today"

    def value(self, contracts: Sequence[Contract], model: MarketModel, greeks: Sequence[Greek]) -> list[Figures | None]:
        parts: dict[int, list[Figures]] = {}
        alike: dict[Hashable, list[tuple[int, GridTerms]]] = defaultdict(list)
        for index, sent in enumerate(contracts):
            if self.objection(sent, model, greeks):
                continue
            contract, parts[index] = sent.simplified(model.market), []
            today = contract.today(model.market)
            for terms in (payoff.grid_terms(contract.expiry) for payoff in contract.payoffs(today)):
                alike[terms.events, today.level.weights[0], contract.payment_lag].append((index, terms))
        for members in alike.values():
            indices, payoffs = zip(*members, strict=True)
            for index, figures in zip(indices, _solved(contracts[indices[0]], payoffs, model, greeks), strict=True):
                parts[index].append(figures)
        names = ("price", *greeks)
        return [summed(parts[index], names) if index in parts else None for index in range(len(contracts))]


def _solved(like: Contract, payoffs: Sequence[GridTerms], model: MarketModel, greeks: Sequence[str]) -> list[Figures]:
    """The payoffs have the same events, and the underlying and the payment lag of `like`."""
    spot, events = model.assets[0].spot, payoffs[0].events

    def fixed_today(_: int, scenarios: list[Scenario]) -> Array:
        paid_at = like.payment_times(np.zeros(1))
        discounts = [model.discounts(paid_at + each.size("today"), each) for each in scenarios]
        return np.outer(discounts, [each.cash for each in payoffs])

    if not events.expiry:
        return extrapolated_figures(fixed_today, greeks, _PAYMENT_BUMPS, spot)
    grid = Grid(model, payoffs, float(like.level([spot]).weights[0]), like.payment_times)
    return extrapolated_figures(grid.values, greeks, grid.bumps, spot, is_rough=events.is_exercisable)
