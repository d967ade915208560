"""Rates and variances integrated over time, with flat forwards between and beyond the quoted times."""

from collections.abc import Sequence
from typing import Annotated, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import INCREASING, Rate, Time, items
from greekfire.core.reuse import reused
from greekfire.core.schema import Schema
from greekfire.core.short_limits import ShortRate, check_rates
from greekfire.core.timeline import SAME_DATE
from greekfire.core.unions import OneOf

Array = NDArray[np.float64]
POINTS = items(1, limits.MAX_CURVE_POINTS)
Times = Annotated[tuple[Time, ...], POINTS, INCREASING]


def check_one_per_time(values: Sequence[object], times: Sequence[float], what: str) -> None:
    if len(values) != len(times):
        raise Refusal(("values",), f"there are {len(times)} times and {len(values)} {what}s; send a {what} per time")


class ZeroCurve(Schema):
    """Continuously compounded zero rates, with flat forwards between and beyond the times."""

    times: Times
    values: Annotated[tuple[ShortRate, ...], POINTS]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_one_per_time(self.values, self.times, "value")
        check_rates(self.values, self.times)
        return self


RateForm = Annotated[Rate | ZeroCurve, OneOf('a number or {"times": [...], "values": [...]}')]


class QuotedCurve(Protocol):
    @property
    def times(self) -> Sequence[float]: ...

    @property
    def values(self) -> Sequence[float]: ...


Quote: TypeAlias = float | QuotedCurve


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
    def starts(self) -> Array:
        """Of the spans that `forwards` hold over. The last span has no end."""
        return self._times[:-1]

    @property
    def forwards(self) -> Array:
        return np.asarray(np.diff(self._integrals) / np.diff(self._times))

    def integral(self, times: ArrayLike) -> Array:
        beyond = np.maximum(np.subtract(times, self._times[-1]), 0)
        return np.asarray(np.interp(times, self._times, self._integrals) + self._last * beyond)  # type: ignore[arg-type]

    def forward_at(self, times: Array) -> Array:
        return np.asarray(self.forwards[np.maximum(self.starts.searchsorted(times) - 1, 0)])

    def increments(self, times: Array) -> Array:
        integrals = self.integral(times)
        return integrals[1:] - integrals[:-1]


class _FlatCurve(Curve):
    """One number, as most requests send. It needs no interpolation."""

    def __init__(self, value: float) -> None:
        self.initial = float(value)
        self.values = np.array([self.initial])

    @property
    def is_flat(self) -> bool:
        return True

    @property
    def starts(self) -> Array:
        return np.zeros(1)

    @property
    def forwards(self) -> Array:
        return self.values

    def integral(self, times: ArrayLike) -> Array:
        return np.asarray(self.initial * np.maximum(times, 0.0))


@reused
def curve_of(quote: Quote, power: int = 1) -> Curve:
    """With a `power` of 2, volatilities give the curve of their variance."""
    if isinstance(quote, float | int):
        return _FlatCurve(quote**power)
    return Curve(quote.times, np.power(quote.values, power))


def sum_of(*quotes: Quote, less: Quote = 0.0) -> Quote:
    """Rates added up. The sum is quoted at all of their times, so its forwards are flat between them too."""
    terms = [*((1.0, quote) for quote in quotes), (-1.0, less)]
    flat = sum(sign * quote for sign, quote in terms if isinstance(quote, float | int))
    curves = [(sign, quote) for sign, quote in terms if not isinstance(quote, float | int)]
    if not curves:
        return flat
    times = np.unique([time for _, quote in curves for time in quote.times if time > 0] or [1.0])
    values = flat + sum(sign * curve_of(quote).integral(times) / times for sign, quote in curves)
    return ZeroCurve.model_construct(times=tuple(times.tolist()), values=tuple(np.asarray(values).tolist()))


def times_ahead(times: Sequence[float], years: float) -> Array:
    """The quoted times that are still to come after so many years, or else one that stands for the last."""
    quoted = np.array(times)
    ahead = quoted[quoted > years + SAME_DATE]
    return ahead if len(ahead) else np.array([years + quoted[-1] + 1e-6])


def forward_quotes(quote: QuotedCurve, years: float, power: int = 1) -> tuple[Array, Array]:
    """The curve's times and values as seen after so many years."""
    curve, ends = curve_of(quote, power), times_ahead(quote.times, years)
    return ends - years, (curve.integral(ends) - curve.integral(years)) / (ends - years)
