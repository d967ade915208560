"""Put-call parity: at each expiry, a call less a put is the discount factor times (forward - strike).

Stale quotes are common, most of all deep in the money. So each estimate starts from what most pairs agree on, and
is then a least-squares fit to those pairs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import Chain, Mask, Pairs, runs
from greekfire.core.black import Array

MEDIAN_TO_DEVIATION = 1.4826  # A normal variable's standard deviation, over the median of its size.

_OUTLIER_DEVIATIONS = 4.0
_MOST_SPREADS = 2.0
_MOST_CANDIDATES = 64
_NEAR_THE_MONEY = 0.1  # The cheaper of the two options over the dearer: 0.1 is at about 0.9 standard deviations.
_LEAST_SCATTER = 0.25  # In spreads. Middles that happen to line up are still not known better than this.
_RATE_WANDER = 0.005  # The forward rate's typical change over a year of maturity.
_RATE_SIZE = 0.3  # With no evidence at all, the rate is 0 give or take this.


class Line(NamedTuple):
    """One expiry's pairs."""

    expiry: float
    strikes: Array
    differences: Array
    noise: Array
    nearness: Array
    """1 at the money, and 0 far from it."""
    has_spread: Mask

    def consensus(self, values: Array) -> float:
        """The one of the pairs' `values` that the others are nearest to, with little regard for those far from it."""
        candidates = values[np.argsort(-self.nearness)[:_MOST_CANDIDATES]]
        costs = np.log1p(((values - candidates[:, None]) / self.noise) ** 2) @ np.sqrt(self.nearness)
        return float(candidates[costs.argmin()])

    def scatter(self, residuals: Array) -> float:
        """A standard deviation that outliers do not inflate, and that is mostly of the pairs near the money."""
        order = np.argsort(np.abs(residuals))
        totals = np.cumsum(np.sqrt(self.nearness[order]))
        return MEDIAN_TO_DEVIATION * abs(float(residuals[order[np.searchsorted(totals, totals[-1] / 2)]]))

    def agrees(self, residuals: Array) -> Mask:
        """A pair within its spreads always does, and one far outside them never."""
        allowed = _OUTLIER_DEVIATIONS * self.scatter(residuals / self.noise)
        most = np.where(self.has_spread, _MOST_SPREADS, np.inf)
        return np.asarray(np.abs(residuals) <= self.noise * np.clip(allowed, 1, most))


class Forward(NamedTuple):
    value: float
    error: float
    """How far from it the pairs' spreads and scatter leave room for."""
    scatter: float
    """The standard deviation of the pairs' prices about parity."""
    is_reliable: bool


class _Slope(NamedTuple):
    expiry: float
    discount: float
    error_per_scatter: float
    scatter: float
    """In spreads. NaN if there are too few pairs to tell."""


def lines_of(chain: Chain, pairs: Pairs) -> list[Line]:
    european_prices = chain.european_prices
    differences = european_prices[pairs.calls] - european_prices[pairs.puts]
    noise = chain.noise[pairs.calls] + chain.noise[pairs.puts]
    expiries = chain.expiries[pairs.calls]
    has_spread = np.isfinite(chain.half_spreads[pairs.calls] + chain.half_spreads[pairs.puts])
    columns = (chain.strikes[pairs.calls], differences, noise, nearness(chain, pairs), has_spread)
    return [Line._make([float(expiries[run[0]]), *(column[run] for column in columns)]) for run in runs(expiries)]


def nearness(chain: Chain, pairs: Pairs) -> Array:
    calls, puts = chain.prices[pairs.calls], chain.prices[pairs.puts]
    return np.asarray(np.maximum(np.minimum(calls, puts) / np.maximum(calls, puts), 1e-12))


def reliable_forwards(lines: Sequence[Line], carry: Carry) -> dict[float, Forward]:
    """By expiry. The curve is left to bridge an expiry whose own pairs say too little."""
    discounts = carry.discount(np.array([line.expiry for line in lines]))
    found = {line.expiry: _forward_of(line, discount) for line, discount in zip(lines, discounts, strict=True)}
    found = {expiry: forward for expiry, forward in found.items() if forward.value > 0}
    found = {expiry: forward for expiry, forward in found.items() if forward.is_reliable} or found
    times = list(found)
    for before, expiry, after in zip(times, times[1:], times[2:], strict=False):
        own = found[expiry]
        if before in found and own.error > 2 * max(found[before].error, found[after].error):
            bridged = np.interp(expiry, [before, after], [found[before].value, found[after].value])
            if abs(bridged - own.value) < min(own.error, _OUTLIER_DEVIATIONS * own.scatter):
                del found[expiry]
    return found


def _forward_of(line: Line, discount: float) -> Forward:
    worths = line.differences + discount * line.strikes
    agrees = line.agrees(worths - line.consensus(worths))
    worth = float(np.average(worths, weights=agrees * line.nearness / line.noise**2))
    scatter = line.scatter(worths - worth)
    is_reliable = agrees.sum() >= 3 or line.nearness[agrees].max() > _NEAR_THE_MONEY
    return Forward(worth / discount, max(line.noise[agrees].min(), scatter) / discount, scatter, bool(is_reliable))


def zero_rates(lines: Sequence[Line]) -> tuple[Array, Array, Array]:
    """The expiries that say something of the rate, the zero rate to each, and its standard error.

    A week's options hardly feel the rate, so no expiry is taken alone. The forward rate is taken to wander slowly
    with maturity, and each expiry pulls on it as hard as its own precision allows.
    """
    slopes = [slope for line in lines if (slope := _slope_of(line))]
    if not slopes:
        return np.empty(0), np.empty(0), np.empty(0)
    times, discounts, errors, scatters = np.array(slopes).T
    typical = float(np.nanmedian(scatters)) if np.isfinite(scatters).any() else 1.0
    errors = errors * np.fmax(scatters, max(typical, _LEAST_SCATTER)) / discounts
    spans = np.diff(times, prepend=0.0)
    integrate = np.tril(np.tile(spans, (len(times), 1)))
    changes = np.diff(np.eye(len(times)), axis=0) / (_RATE_WANDER * np.sqrt((spans[1:] + spans[:-1]) / 2))[:, None]
    prior = np.vstack([changes, integrate[-1] / times[-1] / _RATE_SIZE])
    trust = np.ones(len(times))
    for _ in range(6):
        weights = trust / errors
        solver = np.linalg.pinv(np.vstack([integrate * weights[:, None], prior]), rcond=0)
        integrals = integrate @ solver[:, : len(times)] @ (-np.log(discounts) * weights)
        # Cauchy's weights: an expiry that is many errors from the curve counts for little.
        trust = 1 / np.hypot(1, (integrals + np.log(discounts)) / errors / 2)
    return times, integrals / times, np.linalg.norm(integrate @ solver, axis=1) / times


def _slope_of(line: Line) -> _Slope | None:
    strikes, differences, noise = line.strikes, line.differences, line.noise
    if strikes[0] == strikes[-1]:
        return None
    slope = _repeated_median_slope(strikes, differences)
    residuals = differences - slope * strikes
    residuals = residuals - line.consensus(residuals)
    for _ in range(3):
        agrees = line.agrees(residuals)
        if len(np.unique(strikes[agrees])) < 2:
            return None
        precision = agrees / noise**2
        offsets = strikes - np.average(strikes, weights=precision)
        centred = differences - np.average(differences, weights=precision)
        leverage = float(precision @ offsets**2)
        slope = float(precision @ (offsets * centred)) / leverage
        residuals = centred - slope * offsets
    freedom = agrees.sum() - 2
    scatter = np.sqrt(precision @ residuals**2 / freedom) if freedom > 0 else np.nan
    return _Slope(line.expiry, -slope, leverage**-0.5, scatter) if slope < 0 else None


def _repeated_median_slope(x: Array, y: Array) -> float:
    """The median over the points of each one's median slope to the others. Half of them may be wrong."""
    chosen = np.unique(np.linspace(0, len(x) - 1, _MOST_CANDIDATES).round().astype(int))
    run = x[chosen, None] - x[chosen]
    slopes = (y[chosen, None] - y[chosen]) / np.where(run == 0, np.nan, run)
    return float(np.median(np.nanmedian(slopes, axis=1)))
