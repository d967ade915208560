"""A first guess at a surface, from a few parameters. Where there are no quotes, the fit keeps its shape.

It is Gatheral and Jacquier's SSVI: each smile is a hyperbola in total variance, scaled by that at the money.
"""

from typing import NamedTuple

import numpy as np
import scipy

from greekfire.core.curves import Array
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.implied.splines import Indices

_LEAST_FORWARD_SHARE = 0.1  # of the implied variance
_OUTLIER = 0.05  # A larger miss in the log of a variance counts for less.
_MOST_QUOTES = 3000
_ROUNDS = 3


class Guess(NamedTuple):
    times: Array
    at_the_money: Array  # total variances, one for each time
    correlation: float
    steepness: Array  # for each time, as a share of the most that is free of butterfly arbitrage

    def at(self, times: Array) -> "Guess":
        levels = np.interp(times, [0, *self.times], [0, *self.at_the_money])
        return Guess(times, levels, self.correlation, np.interp(times, self.times, self.steepness))

    def variances(self, rows: Indices | int, moneyness: Array) -> Array:
        """Total variances at logs of strike over forward."""
        level = self.at_the_money[rows]
        rho = self.correlation
        x = self.steepness[rows] * 2 / np.sqrt((1 + abs(rho)) * level * (1 + level)) * moneyness
        return np.asarray(level / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho * rho)))


def first_guess(times: Array, rows: Indices, moneyness: Array, variances: Array) -> Guess:
    """Each quote has its expiry's row, its log moneyness and its total variance. `rows` is in order."""
    members = np.split(np.arange(len(rows)), np.searchsorted(rows, np.arange(1, len(times))))
    nearest = [each[np.argsort(np.abs(moneyness[each]))[: max(3, len(each) // 4)]] for each in members]
    sample = slice(None, None, 1 + len(rows) // _MOST_QUOTES)

    def guess_of(shape: Array, levels: Array) -> Guess:
        correlation, first, last = shape
        logs = np.log(levels)
        return Guess(
            times, levels, correlation, first + (last - first) * (logs - logs[0]) / max(logs[-1] - logs[0], 2.0)
        )

    def misses(shape: Array, levels: Array) -> Array:
        errors = np.log(guess_of(shape, levels).variances(rows[sample], moneyness[sample]) / variances[sample])
        # What the quotes leave open goes to a flat and even smile.
        return np.concatenate([errors, 1e-3 * shape, [3e-2 * (shape[2] - shape[1])]])

    levels = _rising(times, np.array([np.median(variances[each]) for each in nearest]))
    shape = np.array([0.0, 0.3, 0.3])
    for _ in with_checkpoints(range(_ROUNDS)):
        bounds = ([-0.85, 0, 0], [0.85, 0.9, 0.9])
        shape = scipy.optimize.least_squares(
            misses, shape, bounds=bounds, loss="soft_l1", f_scale=_OUTLIER, ftol=1e-4, args=(levels,)
        ).x
        ratios = variances / guess_of(shape, levels).variances(rows, moneyness)
        levels = _rising(times, levels * [np.median(ratios[each]) for each in nearest])
    return guess_of(shape, levels)


def _rising(times: Array, levels: Array) -> Array:
    levels = np.exp(scipy.optimize.isotonic_regression(np.log(levels)).x)
    least_steps = _LEAST_FORWARD_SHARE * levels * np.diff(times, prepend=0) / times
    for row in range(1, len(levels)):
        levels[row] = max(levels[row], levels[row - 1] + least_steps[row])
    return levels
