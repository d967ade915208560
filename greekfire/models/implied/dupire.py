"""Dupire's local volatility, from a grid of implied volatilities.

With cash `dividends`, the quotes are Black volatilities on the forward net of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from greekfire.core import limits
from greekfire.core.timeline import Array, Flags
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.smile import TINY, VarianceSurface
from greekfire.models.implied.surface import SurfaceQuotes

# Dupire's two factors are 1 on a flat surface. Below this they level off, at half of it.
_LEAST_FACTOR = 0.02
# The relative error in an implied variance that is worth a warning.
_DOUBTFUL = 1e-3


class _Dupire(NamedTuple):
    """The local variance is implied * calendar / butterfly. A negative factor is an arbitrage of that kind."""

    implied: Array
    calendar: Array
    butterfly: Array
    most: float  # the variance above which it levels off

    def bounded(self) -> Array:
        variance = self.implied * _floored(self.calendar, _LEAST_FACTOR) / _floored(self.butterfly, _LEAST_FACTOR)
        return _capped(variance, self.most)


def _floored(x: Array, least: float) -> Array:
    """Below `least` it levels off, at half of that."""
    return x if x.min() >= least else _levelled(x, x < least, least, least / 2)


def _capped(variance: Array, most: float) -> Array:
    return variance if variance.max() <= most else _levelled(variance, variance > most, most, most)


def _levelled(x: Array, is_beyond: Flags, limit: float, room: float) -> Array:
    """It levels off within `room` of the limit, and the join has two continuous derivatives."""
    found = np.array(x)
    found[is_beyond] = limit + room * np.tanh((x[is_beyond] - limit) / room)
    return found


def most_variance(surface: SurfaceQuotes) -> float:
    """A short expiry's quotes may pass the usual limit."""
    return (2 * max(limits.MAX_VOLATILITY, surface.highest)) ** 2


class Points(NamedTuple):
    """Where a local volatility is wanted, and what Dupire's formula needs there besides the implied variance."""

    times: Array
    today: float
    levels: Array  # logs of the gross spot: one row for all times, or a row for each
    log_forwards: Array
    carry: Array
    stretch: Array | None = None  # of the variance. The spot moves by the same amounts as the gross spot, from lower.

    @classmethod
    def on_gross_spot(cls, forwards: Forwards, times: Array, levels: Array) -> "Points":
        return cls(
            times, forwards.today, levels, np.log(forwards.gross(times))[:, None], forwards.carry(times)[:, None]
        )

    @classmethod
    def of(cls, forwards: Forwards, times: Array, log_spots: Array) -> "Points":
        if not forwards.has_dividends:
            return cls.on_gross_spot(forwards, times, log_spots[None, :])
        paid, kept = forwards.paid(times)[:, None], forwards.kept(times)[:, None]
        log_spots = log_spots - np.log(kept) if (kept < 1).any() else log_spots[None, :]
        if not paid.any():
            return cls.on_gross_spot(forwards, times, log_spots)
        levels = np.log(np.exp(log_spots) + paid)
        stretch = np.exp(2 * np.minimum(levels - log_spots, 100))
        return cls.on_gross_spot(forwards, times, levels)._replace(stretch=stretch)

    def dupire(self, terms: Sequence[Array], most: float) -> _Dupire:
        """`terms` are what `VarianceSurface.at` gives here."""
        total, slope, curvature, rate = variance_left(terms, self.times, self.today)
        implied = total / (self.times - self.today)[:, None]
        butterfly = butterfly_factor(self.levels - self.log_forwards, total, slope, curvature)
        return _Dupire(implied, (rate + self.carry * slope) / implied, butterfly, most)

    def volatilities(self, terms: Sequence[Array], most: float) -> Array:
        variance = self.dupire(terms, most).bounded()
        return np.sqrt(variance if self.stretch is None else _capped(variance * self.stretch, most))


def local_volatility(
    surface: SurfaceQuotes, forwards: Forwards, times: ArrayLike, log_spots: ArrayLike, volatility_shift: float = 0.0
) -> Array:
    """A row for each time (after the forwards' today) and a column for each log spot: positive, bounded and smooth.

    Implied volatilities stay fixed by strike and by date as the forwards move.
    """
    points = Points.of(forwards, np.asarray(times, float), np.asarray(log_spots, float))
    terms = total_variances(surface, forwards, volatility_shift, points.times, points.levels)
    return points.volatilities(terms, most_variance(surface))


def gross_local_volatility(
    surface: SurfaceQuotes, forwards: Forwards, times: Array, log_moneyness: Array, volatility_shift: float
) -> Array:
    """That of the gross spot from each time to the next. `log_moneyness`, of that spot over its forward, is by step.

    A step has all the variance that the surface gains over it, however many quoted times it passes.
    """

    def dupire_at(dates: Array) -> _Dupire:
        levels = np.log(forwards.gross(dates))[:, None] + log_moneyness
        return _dupire(surface, forwards, volatility_shift, dates, levels)

    left = np.maximum(times - forwards.today, TINY)
    start, end = (dupire_at(forwards.today + each).implied * each[:, None] for each in (left[:-1], left[1:]))
    middle = dupire_at((times[:-1] + times[1:]) / 2)
    return np.sqrt(middle._replace(calendar=(end - start) / (np.diff(times)[:, None] * middle.implied)).bounded())


def at_the_money_variances(surface: SurfaceQuotes, forwards: Forwards, times: Array) -> Array:
    """Total, and of the gross spot."""
    return _dupire(surface, forwards, 0.0, times, np.log(forwards.gross(times))[:, None]).implied[:, 0] * times


def repricing_is_doubtful(surface: SurfaceQuotes, forwards: Forwards, expiry: float) -> str | None:
    """A warning, if the local variance had to be bounded where paths are likely to go before `expiry`."""
    if expiry <= 0:
        return None
    times, scores = expiry * (np.arange(48) + 0.5) / 48, np.linspace(-4, 4, 161)
    centres = np.log(forwards.gross(times))[:, None]
    variances = at_the_money_variances(surface, forwards, times)[:, None]
    levels = centres - variances / 2 + np.sqrt(variances) * scores
    dupire = _dupire(surface, forwards, 0.0, times, levels)
    # The spot's density is about the lognormal one times `butterfly`, so this is the variance that paths gain or lose.
    chances = np.exp(-scores * scores / 2)
    errors = np.abs(dupire.bounded() * dupire.butterfly - dupire.implied * dupire.calendar) * chances / chances.sum()
    if errors.sum() <= _DOUBTFUL * (variances[:, 0] / times).sum() + 1e-10:
        return None
    row, column = divmod(int(errors.argmax()), len(scores))
    strike = max(np.exp(levels[row, column]) - forwards.paid(times)[row], 0) * forwards.kept(times)[row]
    kind = "butterfly" if dupire.butterfly[row, column] < dupire.calendar[row, column] else "calendar"
    return (
        f"the surface as interpolated has or nears {kind} arbitrage around time {times[row]:.3g} and strike "
        f"{strike:.4g}, so its local volatility was bounded there and may not reprice the quotes; smooth them"
    )


def _dupire(
    surface: SurfaceQuotes, forwards: Forwards, volatility_shift: float, times: Array, levels: Array
) -> _Dupire:
    """For the gross spot. `levels` are its logs: one row for all times, or a row for each."""
    terms = total_variances(surface, forwards, volatility_shift, times, levels)
    return Points.on_gross_spot(forwards, times, levels).dupire(terms, most_variance(surface))


def variance_left(terms: Sequence[Array], times: Array, today: float) -> list[Array]:
    """The surface counts from time 0. The same implied volatilities apply only to the time that is left."""
    total, slope, curvature, rate = terms
    dates, left = times[:, None], (times - today)[..., None]
    implied, share = _floored(total / dates, TINY), left / dates
    if not np.any(today):
        return [implied * left, slope, curvature, rate]
    return [implied * left, slope * share, curvature * share, rate * share + implied * (1 - share)]


def butterfly_factor(moneyness: Array, total: Array, slope: Array, curvature: Array) -> Array:
    """The spot's density over the lognormal one, from the total variance and its derivatives in log strike."""
    skew = slope / total
    return (1 - 0.5 * moneyness * skew) ** 2 - 0.25 * slope * (skew + 0.25 * slope) + 0.5 * curvature


def implied_volatilities(surface: SurfaceQuotes, forwards: Forwards, expiries: Array, strikes: Array) -> Array:
    """For each option, the surface as it is interpolated, and so as the local volatility prices it."""
    levels = forwards.log_gross_strikes(expiries, strikes)[:, None]
    total = total_variances(surface, forwards, 0.0, expiries, levels)[0][:, 0]
    return forwards.net_volatilities(expiries, strikes, np.sqrt(np.maximum(total, 0) / expiries))


def total_variances(
    surface: SurfaceQuotes, forwards: Forwards, volatility_shift: float, times: Array, levels: Array
) -> list[Array]:
    """Of options on the gross spot, as `VarianceSurface.at` gives them."""
    return VarianceSurface.of(*gross_quotes(surface, forwards, volatility_shift)).at(times, levels)


def gross_quotes(surface: SurfaceQuotes, forwards: Forwards, shift: Array | float) -> tuple[Array, Array, Array]:
    """As options on the gross spot: their times, and for each time the log strikes and the total variances."""
    quoted, strikes = np.array(surface.times)[:, None], surface.strikes_after(forwards.spot_ratio)
    volatilities = forwards.gross_volatilities(quoted, strikes, np.abs(surface.value_array + shift))
    return quoted[:, 0], forwards.log_gross_strikes(quoted, strikes), volatilities**2 * quoted
