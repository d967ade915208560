"""Asians: exact for a geometric average, and by matching two moments for an arithmetic one."""

import math

import numpy as np

from greekfire.core.curves import curve_of
from greekfire.formulas.averaging import Averaging, averaging_of
from greekfire.formulas.lognormal import black
from greekfire.formulas.setting import Formula, NoFormula, Setting, side_of
from greekfire.formulas.taylor import taylor
from greekfire.formulas.terminal import model_name, vanilla
from greekfire.kernel.functions import exp, log, where
from greekfire.kernel.value import Value, lift, number
from greekfire.products.asian import Asian


def asian(contract: Asian, setting: Setting) -> Formula:
    averaging, side = averaging_of(contract, setting), side_of(contract.option)
    geometric = contract.average == "geometric"
    known = float(np.sum(averaging.past_weights * (np.log(averaging.past) if geometric else averaging.past)))
    if not averaging.times.size:
        name, paid, exact = _all_fixed(setting, math.exp(known) if geometric else known, contract.strike, side)
    elif geometric:
        name, paid, exact = Formula("Kemna-Vorst", _geometric(setting, averaging, known, contract.strike, side))
    elif contract.strike is not None:
        name, paid, exact = _arithmetic(setting, averaging, contract.strike - known, side)
    else:
        raise NoFormula
    return Formula(name, setting.discount * paid, exact)


def _all_fixed(setting: Setting, average: float, strike: float | None, side: float) -> Formula:
    if strike is None:
        return Formula(model_name(setting), vanilla(setting, average, side))
    return Formula("known payment", number(max(side * (average - strike), 0.0)))


def _geometric(setting: Setting, averaging: Averaging, known_log: float, strike: float | None, side: float) -> Value:
    times, weights = averaging.times, averaging.weights
    pairs = averaging.pairs(weights)
    drift = setting.carry_sum(times, weights) + setting.variance_sum(times, (pairs - weights) / 2)
    mean = exp(number(known_log) + number(weights.sum()) * log(setting.spot) + drift)
    if strike is None:
        if times.min() == setting.expiry and not averaging.past.size:
            return lift(0.0)
        variance_of_ratio = setting.diffusive_variance + setting.variance_sum(times, pairs - 2 * weights)
        return black(setting.forward, mean, variance_of_ratio, side).vanilla(mean, side)
    if strike == 0:
        return mean if side > 0 else lift(0.0)
    level = number(strike)
    return black(mean, level, setting.variance_sum(times, pairs), side).vanilla(level, side)


def _arithmetic(setting: Setting, averaging: Averaging, strike_left: float, side: float) -> Formula:
    """`strike_left` is the strike less the past's part of the average. Only the future's part is taken as lognormal."""
    with np.errstate(all="ignore"):
        growth, relative_variance = _moments(setting, averaging)
    accrued = setting.spot * number(averaging.accrual) * setting.today
    mean, level = setting.spot * growth - accrued, number(strike_left) - accrued
    if strike_left <= 0:
        return Formula("expected average", mean - level if side > 0 else lift(0.0))
    ratio = relative_variance * (setting.spot / mean) * (setting.spot / mean)
    return Formula("Turnbull-Wakeman", black(mean, level, _log1p(ratio), side).vanilla(level, side), exact=False)


def _moments(setting: Setting, averaging: Averaging) -> tuple[Value, Value]:
    """The mean and variance of the future's part of the average, for a spot of 1."""
    times, quote = averaging.times, setting.lognormal_volatility()
    rate, dividend_yield = curve_of(setting.market.rate), curve_of(setting.market.dividend_yield)
    today, rate_shift, shift = setting.today, setting.rate_shift, setting.volatility_shift
    carry_now, volatility = rate.initial - dividend_yield.initial, curve_of(quote)

    forwards = averaging.weights * np.exp(rate.integral(times) - dividend_yield.integral(times))
    pairs = averaging.pairs(forwards)
    # `pairs` is quadratic, so this central difference is its exact derivative in the rate.
    pairs_slope = (averaging.pairs(forwards * (1 + times)) - averaging.pairs(forwards * (1 - times))) / 2
    excess, variance_slope = np.expm1(curve_of(quote, 2).integral(times)), 2 * volatility.integral(times)
    mean, variance, grown = forwards.sum(), np.sum(pairs * excess), pairs * (1 + excess)
    mean_terms = [(mean, ()), (np.sum(forwards * times), (rate_shift,)), (-carry_now * mean, (today,))]
    variance_terms = [
        (variance, ()),
        (np.sum(pairs_slope * excess), (rate_shift,)),
        (-2 * carry_now * variance - volatility.initial**2 * grown.sum(), (today,)),
        (np.sum(grown * variance_slope), (shift,)),
        (np.sum(grown * (variance_slope**2 + 2 * times)), (shift, shift)),
    ]
    return taylor(mean_terms), taylor(variance_terms)


def _log1p(x: Value) -> Value:
    return where(x < 1e-4, x * (1.0 - x * (0.5 - x * (1 / 3 - 0.25 * x))), log(1.0 + x))
