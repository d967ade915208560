"""Exact formulas: the closed forms, and options that are read from a surface."""

from collections.abc import Sequence

from greekfire.core.figures import Figure, Figures
from greekfire.core.settings import Greek
from greekfire.engines.base import Engine
from greekfire.engines.quoted import quoted_figures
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
            return "a surface gives the price only before expiry, and with no jumps or quanto on top of it"
        return "this contract has no exact formula on this market"

    def value(self, contracts: Sequence[Contract], model: MarketModel, greeks: Sequence[Greek]) -> list[Figures | None]:
        is_quoted = [_is_quoted(contract, model) for contract in contracts]
        quoted = [contract for contract, chosen in zip(contracts, is_quoted, strict=True) if chosen]
        read = iter(quoted_figures(quoted, model, greeks) if quoted else ())
        return [
            next(read) if chosen else _by_closed_form(contract, model, greeks)
            for contract, chosen in zip(contracts, is_quoted, strict=True)
        ]


def _is_quoted(contract: Contract, model: MarketModel) -> bool:
    has_surface = model.assets[0].volatility.quoted_surface() is not None
    is_plain = not (model.has_jumps or model.has_quanto or model.is_noiseless) and contract.level(model.spots).is_single
    return has_surface and is_plain and contract.pays_on_final_level and contract.expiry > 0


def _by_closed_form(contract: Contract, model: MarketModel, greeks: Sequence[Greek]) -> Figures | None:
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
        name: Figure(value, biases={"rounding": precision * max(sizes.of(name, paid), abs(value))})
        for name, value in {"price": formula.price, **formula.greeks}.items()
    }
