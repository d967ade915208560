"""A trade that has ended is worth what it is owed."""

from collections.abc import Sequence

import numpy as np

from greekfire.core.buckets import Buckets
from greekfire.core.figure_arrays import FigureArray, FigureArrays
from greekfire.core.figures import Figure, Figures
from greekfire.core.settings import Greek
from greekfire.core.timeline import Array
from greekfire.engines.base import Engine
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract
from greekfire.products.payoff import present_values


class OwedEngine(Engine):
    name = "formula"
    uses_local_volatility = False

    def objection(self, contract: Contract, model: MarketModel, greeks: Sequence[Greek]) -> str | None:
        return None if contract.has_ended else "the trade has not ended"

    def value(self, contracts: Sequence[Contract], model: MarketModel, greeks: Sequence[Greek]) -> list[Figures | None]:
        return [_figures(contract, model, greeks) for contract in contracts]

    def buckets(self, contracts: Sequence[Contract], model: MarketModel, buckets: Buckets) -> list[FigureArrays]:
        found = []
        for contract in contracts:
            values, times = _owed(contract, model)
            rho = -buckets.by_time(times) @ (times * values)
            found.append({"rho": FigureArray(rho), "dividend": FigureArray(0 * rho)})
        return found


def _owed(contract: Contract, model: MarketModel) -> tuple[Array, Array]:
    """What each payment is worth, and when it falls."""
    return present_values(contract.owed, model.discounting), np.array([time for time, _ in contract.owed])


def _figures(contract: Contract, model: MarketModel, greeks: Sequence[Greek]) -> Figures:
    values, times = _owed(contract, model)
    found = {"price": values.sum(), "theta": model.discounting.initial * values.sum(), "rho": -(times @ values)}
    return {name: Figure(float(found.get(name, 0.0))) for name in ("price", *greeks)}


OWED = OwedEngine()
