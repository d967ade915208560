"""Rates and variances integrated over time, with flat forwards between and beyond the quoted times."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from greekfire.kernel.value import Operand, Value, number
from greekfire.models.market import Market, TermStructure, ZeroCurve

Array = NDArray[np.float64]


class Curve:
    """A quantity whose integral from 0 to each quoted time is that time times the quoted value."""

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        quoted, self.values = np.asarray(times, float), np.asarray(values, float)
        later = quoted > 0
        if not later.any():
            quoted, later = np.ones(1), np.ones(1, bool)
        self._times = np.concatenate([[0.0], quoted[later]])
        self._integrals = self._times * np.concatenate([[0.0], self.values[later]])
        self.initial = float(self.values[later][0])
        self._last = (self._integrals[-1] - self._integrals[-2]) / (self._times[-1] - self._times[-2])

    @property
    def is_flat(self) -> bool:
        return bool((self.values == self.initial).all())

    @property
    def flat_until(self) -> float:
        return np.inf if self.is_flat else float(self._times[1])

    @property
    def forwards(self) -> Array:
        return np.asarray(np.diff(self._integrals) / np.diff(self._times))

    def integral(self, times: ArrayLike) -> Array:
        beyond = np.maximum(np.subtract(times, self._times[-1]), 0)
        return np.asarray(np.interp(times, self._times, self._integrals) + self._last * beyond)  # type: ignore[arg-type]

    def increments(self, times: Array) -> Array:
        integrals = self.integral(times)
        return integrals[1:] - integrals[:-1]


def curve_of(quote: float | ZeroCurve | TermStructure, power: int = 1) -> Curve:
    if isinstance(quote, ZeroCurve | TermStructure):
        return Curve(quote.times, np.power(quote.values, power))
    return Curve([1.0], [quote**power])


def curves_of(market: Market) -> list[Curve]:
    """Those that are not one number."""
    quotes = [market.rate, *(part for asset in market.underlyings for part in (asset.dividend_yield, asset.volatility))]
    return [curve_of(quote) for quote in quotes if isinstance(quote, ZeroCurve | TermStructure)]


def _weighted(curve: Curve, times: ArrayLike, weights: ArrayLike) -> float:
    return float(np.sum(np.multiply(weights, curve.integral(times))))


def integrated_rate(
    quote: float | ZeroCurve, shift: Operand, today: Value, times: ArrayLike, weights: ArrayLike = 1.0
) -> Value:
    """The weighted sum over `times` of the shifted rate's integral from `today` to each."""
    curve = curve_of(quote)
    weights = np.broadcast_to(weights, np.shape(times))
    from_zero = number(_weighted(curve, times, weights)) + number(np.sum(weights * times)) * shift
    return from_zero - number(np.sum(weights)) * today * (number(curve.initial) + shift)


def integrated_variance(
    quote: float | TermStructure, shift: Value, today: Value, times: ArrayLike, weights: ArrayLike = 1.0
) -> Value:
    """The same for the variance, when every implied volatility is shifted."""
    linear, square = curve_of(quote), curve_of(quote, 2)
    weights = np.broadcast_to(weights, np.shape(times))
    slope = number(2 * _weighted(linear, times, weights)) + number(np.sum(weights * times)) * shift
    initial = number(linear.initial) + shift
    return (
        number(_weighted(square, times, weights)) + shift * slope - number(np.sum(weights)) * today * initial * initial
    )
