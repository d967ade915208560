"""Black's formula and its inverse, on arrays that broadcast.

Prices are undiscounted, and a `deviation` is a volatility times the root of the time to expiry. Everything goes through
the time value, which a call and a put of one strike share, so that nothing is lost in or out of the money.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Array = NDArray[np.float64]

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_LEAST_DEVIATION = 1e-100
_SERIES_DEVIATION = 0.2  # Below this, `_SERIES_ORDER` terms reach the last bit.
_SERIES_ORDER = 11
_MOST_ITERATIONS = 40


def intrinsic_value(forward: ArrayLike, strike: ArrayLike, is_call: ArrayLike) -> Array:
    return np.asarray(np.maximum(np.where(is_call, 1.0, -1.0) * np.subtract(forward, strike), 0.0))


def time_value(forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike) -> Array:
    """The price of whichever of the call and the put is out of the money."""
    log_share, _ = log_time_value(_log_moneyness(forward, strike), deviation)
    return np.asarray(np.minimum(forward, strike) * np.exp(log_share) * np.greater(deviation, 0))


def black_price(forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike, is_call: ArrayLike) -> Array:
    return intrinsic_value(forward, strike, is_call) + time_value(forward, strike, deviation)


def black_vega(forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike) -> Array:
    """The price's derivative in the deviation. Times the root of the time, it is that in the volatility."""
    deviation = np.maximum(deviation, _LEAST_DEVIATION)
    d1 = deviation / 2 - np.abs(_log_moneyness(forward, strike)) / deviation
    return np.asarray(np.minimum(forward, strike) * np.exp(-d1 * d1 / 2 - _LOG_ROOT_TWO_PI))


def implied_deviation(price: ArrayLike, forward: ArrayLike, strike: ArrayLike, is_call: ArrayLike) -> Array:
    """The deviation at which `black_price` is `price`. NaN unless the price lies strictly inside its bounds."""
    share = np.subtract(price, intrinsic_value(forward, strike, is_call)) / np.minimum(forward, strike)
    with np.errstate(divide="ignore", invalid="ignore"):
        return deviation_of_log_time_value(_log_moneyness(forward, strike), np.log(share))


def log_time_value(log_moneyness: ArrayLike, deviation: ArrayLike) -> tuple[Array, Array]:
    """The log of the time value over its bound, min(forward, strike), and that log's derivative in the deviation.

    It holds far in the wings, where the value itself underflows.
    """
    distance = np.abs(log_moneyness)
    deviation = np.maximum(deviation, _LEAST_DEVIATION)
    d1 = deviation / 2 - distance / deviation
    log_density = -d1 * d1 / 2 - _LOG_ROOT_TWO_PI
    near = mills_ratio(-np.abs(d1))
    far = mills_ratio(d1 - deviation)
    with np.errstate(all="ignore"):
        # The share is density * (M(d1) - M(d2)). Once d1 > 0, density * M(d1) is 1 - density * M(-d1).
        difference = near - far
        cancels = (deviation < _SERIES_DEVIATION) & (distance < 1)
        if cancels.any():
            difference = np.where(cancels, _mills_difference(-distance / deviation, deviation / 2), difference)
        difference = np.maximum(difference, 1e-300)
        is_large = (d1 > 0) & ~cancels
        log_large = np.log1p(-np.exp(log_density) * (near + far))
        value = np.where(is_large, log_large, log_density + np.log(difference))
        return value, np.where(is_large, np.exp(log_density - log_large), 1 / difference)


def deviation_of_log_time_value(log_moneyness: ArrayLike, log_share: ArrayLike) -> Array:
    """The inverse of `log_time_value`. NaN where `log_share` is not finite and negative."""
    distance = np.abs(log_moneyness)
    target = np.where(np.isfinite(log_share) & np.less(log_share, 0), log_share, np.nan)
    deviation = _deviation_from_below(distance, target)
    for _ in range(_MOST_ITERATIONS):
        value, slope = log_time_value(distance, deviation)
        newton = (target - value) / slope
        # Halley's correction. The log is concave, so Newton's own step never overshoots from below.
        bend = (distance / deviation) ** 2 / deviation - deviation / 4 - slope
        step = newton / np.clip(1 + newton * bend / 2, 0.5, 2)
        deviation = np.maximum(deviation + step, deviation / 2)
        # The error left is about the cube of the step.
        if not (np.abs(step) > 1e-6 * deviation).any():
            break
    return np.asarray(deviation)


def _deviation_from_below(distance: Array, log_share: Array) -> Array:
    """The share is below N(d1), and below the share at the money. Each of the two can be inverted."""
    d1 = special.ndtri_exp(log_share)
    reach = np.sqrt(d1 * d1 + 2 * distance) + np.abs(d1)
    in_the_wing = np.where(d1 < 0, 2 * distance / np.maximum(reach, 1e-300), reach)
    at_the_money = math.sqrt(8) * special.erfinv(np.minimum(np.exp(log_share), 1 - 1e-16))
    return np.asarray(np.maximum(np.maximum(in_the_wing, at_the_money), _LEAST_DEVIATION))


def _log_moneyness(forward: ArrayLike, strike: ArrayLike) -> Array:
    """Its size only. Near the money the difference is exact, where the ratio would be rounded."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log1p(np.abs(np.subtract(forward, strike)) / np.minimum(forward, strike)))


def mills_ratio(z: Array) -> Array:
    """M(z): the normal distribution over its density."""
    return np.asarray(math.sqrt(math.pi / 2) * special.erfcx(-z / math.sqrt(2)))


def _mills_difference(centre: Array, half_width: Array) -> Array:
    """M(centre + half_width) - M(centre - half_width) by Taylor's series, whose terms follow from M' = 1 + z M."""
    previous = mills_ratio(centre)
    term = (1 + centre * previous) * half_width
    total = term
    shift = centre * half_width
    square = half_width * half_width
    for order in range(2, _SERIES_ORDER + 1):
        previous, term = term, (shift * term + square * previous) / order
        if order % 2:
            total = total + term
    return 2 * total
