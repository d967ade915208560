"""Sums of integrated rates and variances."""

import numpy as np
from numpy.typing import ArrayLike

from greekfire.core.curves import Curve, Quote, curve_of
from greekfire.kernel.value import Operand, Value, number


def _weighted(curve: Curve, times: ArrayLike, weights: ArrayLike) -> float:
    return float(np.sum(np.multiply(weights, curve.integral(times))))


def integrated_rate(quote: Quote, shift: Operand, today: Value, times: ArrayLike, weights: ArrayLike = 1.0) -> Value:
    """The weighted sum over `times` of the shifted rate's integral from `today` to each."""
    curve = curve_of(quote)
    weights = np.broadcast_to(weights, np.shape(times))
    from_zero = number(_weighted(curve, times, weights)) + number(np.sum(weights * times)) * shift
    return from_zero - number(np.sum(weights)) * today * (number(curve.initial) + shift)


def integrated_variance(quote: Quote, shift: Value, today: Value, times: ArrayLike, weights: ArrayLike = 1.0) -> Value:
    """The same for the variance, when every implied volatility is shifted."""
    linear, square = curve_of(quote), curve_of(quote, 2)
    weights = np.broadcast_to(weights, np.shape(times))
    slope = number(2 * _weighted(linear, times, weights)) + number(np.sum(weights * times)) * shift
    initial = number(linear.initial) + shift
    return (
        number(_weighted(square, times, weights)) + shift * slope - number(np.sum(weights)) * today * initial * initial
    )
