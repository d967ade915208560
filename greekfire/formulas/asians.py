"""Asians: Kemna and Vorst's exact geometric average, and Turnbull and Wakeman's two moments for an arithmetic one."""

import math

import numpy as np

from greekfire.core.curves import curve_of
from greekfire.core.params import Lowered, real
from greekfire.formulas.averaging import Averaging
from greekfire.formulas.integrals import (
    IntegratedRate,
    IntegratedVariance,
    integrated_rate,
    integrated_variance,
    shifted,
)
from greekfire.formulas.lognormal import black
from greekfire.formulas.parts import Discounted, Forward, Worth, cash, taylor
from greekfire.formulas.setting import Formula, NoFormula, Setting, side_of
from greekfire.formulas.terminal import OptionTerms, european_option
from greekfire.kernel.functions import exp, log, select
from greekfire.kernel.value import Value


def asian_option(setting: Setting, averaging: Averaging, average: str, option: str, strike: float | None) -> Formula:
    """`average` is "arithmetic" or "geometric". With no `strike`, the average is the strike."""
    is_geometric = average == "geometric"
    side = side_of(option)
    past = float(np.sum(averaging.past_weights * (np.log(averaging.past) if is_geometric else averaging.past)))
    if not averaging.times.size:
        return _all_fixed(setting, math.exp(past) if is_geometric else past, option, strike)
    if is_geometric:
        return Formula("Kemna-Vorst", Discounted(_geometric(setting, averaging, past, strike, side)))
    if strike is None or setting.forward.carry.quanto_drag is not None:
        raise NoFormula
    return _arithmetic(setting, averaging, strike - past, side)


def _all_fixed(setting: Setting, average: float, option: str, strike: float | None) -> Formula:
    if strike is None:
        return european_option(setting, OptionTerms(option, average))
    return Formula("known payment", Discounted(cash(max(side_of(option) * (average - strike), 0.0))))


def _geometric(setting: Setting, averaging: Averaging, past_log: float, strike: float | None, side: int) -> Worth:
    times = averaging.times
    weights = averaging.weights
    pairs = averaging.pairs(weights)
    volatility = setting.lognormal_volatility()
    mean = _GeometricMean(
        past_log=real(past_log),
        future_weight=real(weights.sum()),
        interest=integrated_rate(setting.rate, times, weights),
        dividends=integrated_rate(setting.dividend_yield, times, weights),
        convexity=integrated_variance(volatility, times, (pairs - weights) / 2),
    )
    if strike is None:
        if times.min() == setting.expiry and not averaging.past.size:
            return cash(0.0)
        spot_variance = integrated_variance(volatility, setting.expiry)
        return _FloatingGeometric(
            mean, spot_variance, integrated_variance(volatility, times, pairs - 2 * weights), side
        )
    if strike == 0:
        return mean if side > 0 else cash(0.0)
    return _FixedGeometric(mean, integrated_variance(volatility, times, pairs), real(strike), side)


class _GeometricMean(Worth):
    """The expected geometric average."""

    past_log: Value
    future_weight: Value
    interest: IntegratedRate
    dividends: IntegratedRate
    convexity: IntegratedVariance

    def value(self, forward: Forward) -> Value:
        drift = self.interest.value(forward.carry.shift) - self.dividends.value() + self.convexity.value()
        return exp(self.past_log + self.future_weight * log(forward.spot) + drift)


class _FixedGeometric(Worth):
    mean: _GeometricMean
    variance: IntegratedVariance
    strike: Value
    side: int

    def value(self, forward: Forward) -> Value:
        binaries = black(self.mean.value(forward), self.strike, self.variance.value(), self.side)
        return binaries.vanilla(self.strike, self.side)


class _FloatingGeometric(Worth):
    """An exchange of the average for the final spot, whose ratio is lognormal."""

    mean: _GeometricMean
    spot_variance: IntegratedVariance
    other_variance: IntegratedVariance
    """The log average's variance, less twice its covariance with the log spot."""
    side: int

    def value(self, forward: Forward) -> Value:
        mean = self.mean.value(forward)
        variance = self.spot_variance.value() + self.other_variance.value()
        return black(forward.price, mean, variance, self.side).vanilla(mean, self.side)


def _arithmetic(setting: Setting, averaging: Averaging, strike_left: float, side: int) -> Formula:
    """`strike_left` is the strike less the past's part of the average. Only the future's part is taken as lognormal."""
    with np.errstate(all="ignore"):
        moments = _moments(setting, averaging)
    if strike_left <= 0:
        payment = _ExpectedExcess(moments, real(strike_left)) if side > 0 else cash(0.0)
        return Formula("expected average", Discounted(payment))
    return Formula("Turnbull-Wakeman", Discounted(_TurnbullWakeman(moments, real(strike_left), side)), exact=False)


class _Moments(Lowered):
    """The moments of the future's part of an arithmetic average, for a spot of 1."""

    means: tuple[Value, ...]
    """The mean, and its derivatives in the rate and in today."""
    variances: tuple[Value, ...]
    """The same for the variance, and then its first two derivatives in the volatility."""
    accrual: Value

    def accrued(self, forward: Forward) -> Value:
        """What moves from the future's part to the past's as today moves on."""
        return forward.spot * self.accrual * shifted("today")

    def mean(self, forward: Forward) -> Value:
        growth = taylor(self.means, [(), (forward.carry.shift,), (shifted("today"),)])
        return forward.spot * growth - self.accrued(forward)

    def unit_variance(self, forward: Forward) -> Value:
        shift = shifted("volatility")
        return taylor(self.variances, [(), (forward.carry.shift,), (shifted("today"),), (shift,), (shift, shift)])


def _moments(setting: Setting, averaging: Averaging) -> _Moments:
    times = averaging.times
    quote = setting.lognormal_volatility()
    volatility = curve_of(quote)
    rate = curve_of(setting.rate)
    dividend_yield = curve_of(setting.dividend_yield)
    short_carry = rate.initial - dividend_yield.initial

    forwards = averaging.weights * np.exp(rate.integral(times) - dividend_yield.integral(times))
    mean = forwards.sum()
    means = (mean, (forwards * times).sum(), -short_carry * mean)

    pairs = averaging.pairs(forwards)
    # `pairs` is quadratic, so this central difference is its exact derivative in the rate.
    pairs_slope = (averaging.pairs(forwards * (1 + times)) - averaging.pairs(forwards * (1 - times))) / 2
    excess = np.expm1(curve_of(quote, 2).integral(times))
    variance_slope = 2 * volatility.integral(times)
    variance = (pairs * excess).sum()
    second_moments = pairs * (1 + excess)
    variances = (
        variance,
        (pairs_slope * excess).sum(),
        -2 * short_carry * variance - volatility.initial**2 * second_moments.sum(),
        (second_moments * variance_slope).sum(),
        (second_moments * (variance_slope**2 + 2 * times)).sum(),
    )
    return _Moments(tuple(map(real, means)), tuple(map(real, variances)), real(averaging.accrual))


class _ExpectedExcess(Worth):
    """A call that is sure to end in the money."""

    moments: _Moments
    strike_left: Value

    def value(self, forward: Forward) -> Value:
        return self.moments.mean(forward) - (self.strike_left - self.moments.accrued(forward))


class _TurnbullWakeman(Worth):
    moments: _Moments
    strike_left: Value
    side: int

    def value(self, forward: Forward) -> Value:
        mean = self.moments.mean(forward)
        strike = self.strike_left - self.moments.accrued(forward)
        scale = forward.spot / mean
        log_variance = _log1p(self.moments.unit_variance(forward) * scale * scale)
        return black(mean, strike, log_variance, self.side).vanilla(strike, self.side)


def _log1p(x: Value) -> Value:
    return select(x < 1e-4, x * (1.0 - x * (0.5 - x * (1 / 3 - 0.25 * x))), log(1.0 + x))
