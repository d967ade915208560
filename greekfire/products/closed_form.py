"""A contract's price and Greeks by formula. The contract states the formula, and the market's model states the law."""

import math
from collections.abc import Iterable

import numpy as np

from greekfire.core.curves import Quote, curve_of, sum_of
from greekfire.core.estimates import ClosedForm
from greekfire.core.params import real
from greekfire.core.schema import trusted
from greekfire.formulas.compiled import price_and_greeks
from greekfire.formulas.hull_white import RateEffect
from greekfire.formulas.parts import CarryShifts, Deferred, Worth
from greekfire.formulas.setting import Law, NoFormula, Setting
from greekfire.models.market import Market, follows_rate, growth_rate, model_of
from greekfire.products.base import Contract

_FLOOR = 1e-12
_PLAIN_CARRY = CarryShifts()


def closed_form(contract: Contract, market: Market, greeks: Iterable[str] = ()) -> ClosedForm | None:
    """None where there is no formula, or its numbers cannot be trusted."""
    return closed_form_with_precision(contract, market, greeks)[0]


def closed_form_with_precision(
    contract: Contract, market: Market, greeks: Iterable[str] = ()
) -> tuple[ClosedForm | None, float]:
    """The precision is the relative error of the formula's terms."""
    greeks = tuple(greeks)
    try:
        setting = _setting(contract, market, _FLOOR)
        answer = _compute(contract, setting, greeks)
        return None if setting.is_floored and _has_no_limit(contract, market, greeks) else answer, setting.precision
    except NoFormula:
        return None, math.inf


def _setting(contract: Contract, market: Market, floor: float) -> Setting:
    if market.spot is None or market.volatility is None:
        raise NoFormula
    dividends = [each for each in market.dividends if 0 < each.time <= contract.expiry]
    if any(each.amount for each in dividends):
        raise NoFormula
    if contract.underlying and {contract.underlying.weights, contract.underlying.initial_levels} - {None, (1,)}:
        raise NoFormula
    law, rate, lag = model_of(market.volatility).law(), market.discount_rate, contract.payment_lag
    income, carry = _income_and_carry(market, law)
    return Setting(
        market.spot,
        rate,
        income,
        law,
        market.jumps.law() if market.jumps else None,
        contract.expiry,
        floor,
        carry=carry,
        log_kept=sum(math.log1p(-(each.fraction or 0.0)) for each in dividends),
        lag_is_uniform=not lag or (isinstance(lag, float) and curve_of(rate).is_flat),
        rates=_rate_effect(contract, market, law),
    )


def _rate_effect(contract: Contract, market: Market, law: Law) -> RateEffect | None:
    if (rates := market.short_rate) is None:
        return None
    if not (volatility := curve_of(law.lognormal_volatility())).is_flat:
        raise NoFormula
    lag = contract.payment_times(np.array([contract.expiry]))[0] - contract.expiry
    numbers = rates.mean_reversion, rates.volatility, rates.correlations(1)[0], volatility.initial, lag
    reversion, own_volatility, correlation, spot_volatility, years = map(real, numbers)
    return RateEffect(reversion, own_volatility, correlation, spot_volatility, years, follows_rate(market))


def _income_and_carry(market: Market, law: Law) -> tuple[Quote, CarryShifts]:
    """The yield that gives the asset its drift, when taken from the discount rate."""
    if not (market.future or market.quanto or market.discount_spread):
        return market.dividend_yield, _PLAIN_CARRY
    (asset,) = market.underlyings
    income = sum_of(market.discount_rate, asset.dividend_yield, less=growth_rate(asset, market))
    if market.quanto is None:
        return income, CarryShifts(follows_rate(asset))
    if not (volatility := curve_of(law.lognormal_volatility())).is_flat:
        raise NoFormula
    return sum_of(income, market.quanto.drag * volatility.initial), CarryShifts(False, real(market.quanto.drag))


def _compute(contract: Contract, setting: Setting, greeks: tuple[str, ...]) -> ClosedForm:
    formula = contract.formula(setting)
    price = _deferred(formula.price, contract, setting) if contract.pays_late() else formula.price
    values = price_and_greeks(price, setting.forward, greeks)
    if not all(map(math.isfinite, values)):
        raise NoFormula
    # A difference of terms can round below zero. Adding 0 turns -0.0 into 0.0.
    worth = values[0] + 0.0 if contract.may_be_negative else max(0.0, values[0])
    derivatives = {greek: value + 0.0 for greek, value in zip(greeks, values[1:], strict=True)}
    return trusted(ClosedForm, formula=formula.name, exact=formula.exact, price=worth, greeks=derivatives)


def _deferred(price: Worth, contract: Contract, setting: Setting) -> Worth:
    fixed = np.array([contract.expiry])
    times = np.append(fixed, contract.payment_times(fixed))
    return Deferred(price, real(times[1] - times[0]), real(curve_of(setting.rate).increments(times)[0]))


def _has_no_limit(contract: Contract, market: Market, greeks: tuple[str, ...]) -> bool:
    """With no variance, a path that ends on a jump has no agreed price, and one on a kink has no Greeks.

    It shows as a derivative that keeps growing as the floor under the variance falls.
    """
    watched = ("delta", "gamma", *greeks) if greeks else ("delta",)
    fine = _compute(contract, _setting(contract, market, _FLOOR), watched).greeks
    coarse = _compute(contract, _setting(contract, market, 100 * _FLOOR), watched).greeks
    return any(abs(fine[greek]) > 10 * abs(coarse[greek]) > 0 for greek in watched)
