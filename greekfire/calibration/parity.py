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
from greekfire.kernel.checkpoints import with_checkpoints

MEDIAN_TO_DEVIATION = 1.4826  # A normal variable's standard deviation, over the median of its size.

_OUTLIER_DEVIATIONS = 4.0
_MOST_SPREADS = 2.0
_MOST_CANDIDATES = 64
NEAR_THE_MONEY = 0.1  # The cheaper of the two options over the dearer: 0.1 is at about 0.9 standard deviations.
SEVERAL = 3
_FORWARD_WANDER = 0.003  # The log forward's typical departure from its trend over a year.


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
    room: float
    """How far from it the pairs' spreads and scatter allow the forward to be."""
    scatter: float
    """The standard deviation of the pairs' prices about parity."""
    pairs: int
    """Of the pairs that agree on it."""
    has_spreads: bool
    is_near_the_money: bool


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
    found = {
        line.expiry: _forward_of(line, discount)
        for line, discount in with_checkpoints(zip(lines, discounts, strict=True))
    }
    found = {expiry: forward for expiry, forward in found.items() if forward.value > 0}
    found = {expiry: each for expiry, each in found.items() if each.pairs >= SEVERAL or each.is_near_the_money} or found
    return _smoothed(found, carry) if len(found) > 2 else found


def _forward_of(line: Line, discount: float) -> Forward:
    worths = line.differences + discount * line.strikes
    agrees = line.agrees(worths - line.consensus(worths))
    worth = float(np.average(worths, weights=agrees * line.nearness / line.noise**2))
    scatter = line.scatter(worths - worth)
    return Forward(
        value=worth / discount,
        room=max(line.noise[agrees].min(), scatter) / discount,
        scatter=scatter,
        pairs=int(agrees.sum()),
        has_spreads=bool(line.has_spread[agrees].any()),
        is_near_the_money=bool(line.nearness[agrees].max() > NEAR_THE_MONEY),
    )


def _smoothed(found: dict[float, Forward], carry: Carry) -> dict[float, Forward]:
    """Noise in the forwards of close expiries would be a wild yield between them.

    The log forward is taken as a trend plus a random walk, seen with errors. None moves by more than its own error
    allows, so a dividend's step survives, and exact prices keep their exact forwards.
    """
    times = np.array(list(found))
    forwards, _, scatters, counts, has_spreads, _ = np.array(list(found.values())).T
    is_measured = counts >= SEVERAL
    if is_measured.any():
        scatters = np.where(is_measured, scatters, np.maximum(scatters, np.median(scatters[is_measured])))
    paid = carry.forward_before_dividends(times) - carry.forward(times)
    gross = forwards + paid
    # Last trades share the errors of their times of day, which do not average out.
    errors = scatters / np.where(has_spreads, np.sqrt(counts), 1) / gross
    covariance = 1 + np.outer(times, times) + _FORWARD_WANDER**2 * np.minimum.outer(times, times)
    moves = -(errors**2) * np.linalg.solve(covariance + np.diag(errors**2 + 1e-14), np.log(gross / carry.spot))
    moves = gross * np.clip(moves, -_OUTLIER_DEVIATIONS * errors, _OUTLIER_DEVIATIONS * errors)
    moves = np.maximum(moves, -forwards / 2)
    return {
        time: each._replace(value=each.value + move) for (time, each), move in zip(found.items(), moves, strict=True)
    }
