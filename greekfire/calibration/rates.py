"""The rate that a chain implies: the slope of put-call parity in the strike is the discount factor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greekfire.calibration.parity import Line
from greekfire.core.black import Array
from greekfire.kernel.checkpoints import with_checkpoints

_MOST_PAIRS_IN_A_MEDIAN = 64
_LEAST_SCATTER = 0.25  # In spreads. Middles that happen to line up are still not known better than this.
_RATE_WANDER = 0.005  # The forward rate's typical change over a year of maturity.
_RATE_SIZE = 0.3  # With no evidence at all, the rate is 0 give or take this.


class _Slope(NamedTuple):
    expiry: float
    discount: float
    error_per_scatter: float
    scatter: float
    """In spreads. NaN if there are too few pairs to tell."""


def zero_rates(lines: Sequence[Line]) -> tuple[Array, Array, Array]:
    """The expiries that say something of the rate, the zero rate to each, and its standard error.

    A week's options hardly feel the rate, so no expiry is taken alone. The forward rate is taken to wander slowly
    with maturity, and each expiry pulls on it as hard as its own precision allows.
    """
    slopes = [slope for line in with_checkpoints(lines) if (slope := _slope_of(line))]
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
    for _ in with_checkpoints(range(6)):
        weights = trust / errors
        orthogonal, triangular = np.linalg.qr(np.vstack([integrate * weights[:, None], prior]))
        solver = np.linalg.solve(triangular, orthogonal.T)
        integrals = integrate @ (solver[:, : len(times)] @ (-np.log(discounts) * weights))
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
    chosen = np.unique(np.linspace(0, len(x) - 1, _MOST_PAIRS_IN_A_MEDIAN).round().astype(int))
    run = x[chosen, None] - x[chosen]
    slopes = (y[chosen, None] - y[chosen]) / np.where(run == 0, np.nan, run)
    return float(np.median(np.nanmedian(slopes, axis=1)))
