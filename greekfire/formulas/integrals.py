"""Rates and variances integrated from today, with the shifts that Greeks are taken in."""

import numpy as np
from numpy.typing import ArrayLike

from greekfire.core.curves import Array, Curve, Quote, curve_of
from greekfire.core.params import Lowered, real
from greekfire.core.scenarios import Shifts
from greekfire.kernel.value import Operand, Value

shifted = Shifts()


class IntegratedRate(Lowered):
    """A weighted sum of a rate's integrals, each from today to its own time."""

    integral: Value
    time: Value
    weight: Value
    short_rate: Value

    def value(self, shift: Operand = 0.0) -> Value:
        elapsed = self.weight * shifted("today") * (self.short_rate + shift)
        return self.integral + self.time * shift - elapsed


class IntegratedVariance(Lowered):
    """The same for the variance, where a shift moves every implied volatility."""

    integral: Value
    slope: Value
    time: Value
    weight: Value
    short_volatility: Value

    def value(self) -> Value:
        shift = shifted("volatility")
        volatility = self.short_volatility + shift
        elapsed = self.weight * shifted("today") * volatility * volatility
        return self.integral + shift * (self.slope + self.time * shift) - elapsed


def integrated_rate(quote: Quote, times: float | Array, weights: float | Array = 1.0) -> IntegratedRate:
    """`times` and `weights` have one shape."""
    time = _weighted_sum(times, weights)
    weight = _weighted_sum(1.0, weights)
    if isinstance(quote, float | int):
        return IntegratedRate(real(quote * time), real(time), real(weight), real(quote))
    curve = curve_of(quote)
    return IntegratedRate(real(_integral(curve, times, weights)), real(time), real(weight), real(curve.initial))


def integrated_variance(quote: Quote, times: float | Array, weights: float | Array = 1.0) -> IntegratedVariance:
    time = _weighted_sum(times, weights)
    weight = _weighted_sum(1.0, weights)
    if isinstance(quote, float | int):
        integral = quote * quote * time
        slope = 2 * quote * time
        initial = quote
    else:
        volatility = curve_of(quote)
        integral = _integral(curve_of(quote, 2), times, weights)
        slope = 2 * _integral(volatility, times, weights)
        initial = volatility.initial
    return IntegratedVariance(real(integral), real(slope), real(time), real(weight), real(initial))


def _weighted_sum(terms: float | Array, weights: float | Array) -> float:
    product = weights * terms
    return product if isinstance(product, float) else float(product.sum())


def _integral(curve: Curve, times: ArrayLike, weights: ArrayLike) -> float:
    return float(np.multiply(weights, curve.integral(times)).sum())
