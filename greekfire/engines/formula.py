"""Exact formulas: the closed forms, and options that are read from a surface."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from greekfire.core.buckets import Buckets
from greekfire.core.figure_arrays import FigureArray, FigureArrays
from greekfire.core.figures import Figure, Figures
from greekfire.core.scenarios import Scenario
from greekfire.core.settings import Greek
from greekfire.core.timeline import Flags
from greekfire.engines.base import Engine, none_found
from greekfire.engines.quoted import quoted_buckets, quoted_figures, quoted_prices
from greekfire.engines.sizes import NaturalSizes
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract
from greekfire.products.closed_form import closed_form_with_precision


class FormulaEngine(Engine):
    name = "formula"
    uses_local_volatility = False

    def objection(self, contract: Contract, model: MarketModel, greeks: Sequence[Greek]) -> str | None:
        if _is_quoted(contract, model) or _by_closed_form(contract, model, greeks):
            return None
        if model.assets[0].volatility.quoted_surface() and contract.pays_on_final_level:
            return (
                "a surface gives the price only before expiry, and with no jumps or quanto on top of it, "
                "nor a payment_lag under a short_rate"
            )
        return "this contract has no exact formula on this market"

    def value(self, contracts: Sequence[Contract], model: MarketModel, greeks: Sequence[Greek]) -> list[Figures | None]:
        is_quoted = [_is_quoted(contract, model) for contract in contracts]
        quoted = [contract for contract, chosen in zip(contracts, is_quoted, strict=True) if chosen]
        read = iter(quoted_figures(quoted, model, greeks) if quoted else ())
        return [
            next(read) if chosen else _by_closed_form(contract, model, greeks)
            for contract, chosen in zip(contracts, is_quoted, strict=True)
        ]

    def objection_to_buckets(self, contract: Contract, model: MarketModel, buckets: Buckets) -> str | None:
        has_own_date = contract.pays_on_final_level and not model.assets[0].volatility.is_implied
        if buckets.is_whole or has_own_date or not contract.expiry or _is_black(contract, model):
            return None
        return "this formula does not say where in time and strike its risk lies"

    def buckets(self, contracts: Sequence[Contract], model: MarketModel, buckets: Buckets) -> list[FigureArrays]:
        is_black = [_is_black(contract, model) for contract in contracts]
        chosen = list(compress(contracts, is_black))
        read = iter(quoted_buckets(chosen, model, buckets) if chosen else ())
        return [
            next(read) if own else _buckets_at_expiry(contract, model, buckets)
            for contract, own in zip(contracts, is_black, strict=True)
        ]

    def in_scenarios(
        self, contracts: Sequence[Contract], model: MarketModel, scenarios: Sequence[Scenario]
    ) -> tuple[FigureArray, Flags]:
        is_black = np.array([_is_black(contract, model) for contract in contracts])
        is_found = np.tile(is_black, (len(scenarios), 1))
        if not is_black.any():
            return none_found(*is_found.shape)
        return quoted_prices(list(compress(contracts, is_black)), model, scenarios).placed(is_found), is_found


def _buckets_at_expiry(contract: Contract, model: MarketModel, buckets: Buckets) -> FigureArrays:
    """For a closed form that sees the curves only at its expiry and its payment, or that has one bucket for all."""
    figures = _by_closed_form(contract, model, ("rho", "dividend"))
    assert figures is not None
    price, rho, dividend = (FigureArray.of([figures[name]], ()) for name in ("price", "rho", "dividend"))
    expiry = np.array([contract.expiry])
    paid_at = contract.payment_times(expiry)
    at_expiry, at_payment = buckets.by_time(expiry)[:, 0], buckets.by_time(paid_at)[:, 0]
    return {"rho": rho * at_expiry + price * (paid_at * (at_expiry - at_payment)), "dividend": dividend * at_expiry}


def _is_black(contract: Contract, model: MarketModel) -> bool:
    """Whether Black's formula gives it, at its own implied volatility."""
    (asset,) = model.assets
    if model.short_rate and (contract.pays_late() or not asset.volatility.quoted_surface()):
        return False  # The rate adds to a plain volatility, and a late payment's discount moves with the spot.
    has_implied = asset.volatility.quoted_surface() or (
        asset.volatility.is_lognormal and not any(paid.amount for paid in asset.dividends)
    )
    is_plain = not (model.has_jumps or model.has_quanto or model.is_noiseless) and contract.level(model.spots).is_single
    return bool(has_implied) and is_plain and contract.pays_on_final_level and contract.expiry > 0


def _is_quoted(contract: Contract, model: MarketModel) -> bool:
    return model.assets[0].volatility.quoted_surface() is not None and _is_black(contract, model)


def _by_closed_form(contract: Contract, model: MarketModel, greeks: Sequence[str]) -> Figures | None:
    market = model.market
    if market.assets:
        market = market.model_copy(update={**dict(market.assets[0]), "assets": None, "correlation": None})
    formula, precision = closed_form_with_precision(contract, market, greeks)
    if formula is None or not formula.exact:
        return None
    # A formula's terms are as large as what may be paid, however small their difference is.
    paid = formula.price if contract.pays_fixed_cash() else max(formula.price, model.assets[0].spot)
    sizes = NaturalSizes(model, contract.expiry)
    return {
        name: Figure(value, biases={"rounding": precision * max(sizes.of(name, paid).figure, abs(value))})
        for name, value in {"price": formula.price, **formula.greeks}.items()
    }
