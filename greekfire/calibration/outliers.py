"""Finds the stale quotes of one expiry.

A smile may bend sharply between sparse strikes, and fresh quotes may cross arbitrage by a tick. So an outlier is
both in an arbitrage at its bid or ask, and far from the line through its neighbours' volatilities.
"""

import numpy as np

from greekfire.calibration.chain import Mask
from greekfire.calibration.parity import MEDIAN_TO_DEVIATION
from greekfire.core.black import Array
from greekfire.kernel.checkpoints import with_checkpoints

_NEIGHBOURS = 6
_LEAST_QUOTES = 5
_MOST_ROUNDS = 20
# An outlier is further from its neighbours than each of these.
_HALF_SPREADS = 3.0
_DEVIATIONS = 6.0
_LEAST_GAP_WITH_SPREAD = 0.0025
_LEAST_GAP_WITHOUT = 0.02


def outliers(strikes: Array, calls: Array, noise: Array, volatilities: Array, widths: Array, has_spread: Mask) -> Mask:
    """Strikes are in order. They, the calls' prices and the `noise` in those are fractions of the forward.

    `widths` is the noise as a volatility.
    """
    allowed = np.maximum(_HALF_SPREADS * widths, np.where(has_spread, _LEAST_GAP_WITH_SPREAD, _LEAST_GAP_WITHOUT))
    is_outlier = np.zeros(len(strikes), bool)
    for _ in with_checkpoints(range(_MOST_ROUNDS)):
        kept = np.flatnonzero(~is_outlier)
        suspects = _in_arbitrage(strikes[kept], calls[kept], noise[kept])
        if len(kept) < _LEAST_QUOTES or not suspects.any():
            break
        gaps = np.abs(volatilities[kept] - _from_neighbours(np.log(strikes[kept]), volatilities[kept]))
        scatter = _DEVIATIONS * MEDIAN_TO_DEVIATION * np.median(gaps)
        scores = np.where(suspects, gaps / np.maximum(allowed[kept], scatter), 0.0)
        # One bad quote makes suspects of its neighbours, so only the worst of them goes in a round.
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(scores, _NEIGHBOURS // 2), _NEIGHBOURS + 1)
        worst = (scores > 1) & (scores == nearby.max(axis=1))
        if not worst.any():
            break
        is_outlier[kept[worst]] = True
    return is_outlier


def _in_arbitrage(strikes: Array, calls: Array, noise: Array) -> Mask:
    """The legs of any spread or butterfly of nearby strikes that can be had for less than nothing."""
    bids = calls - noise - 1e-12
    asks = calls + noise + 1e-12
    involved = np.zeros(len(strikes), bool)
    for reach in range(1, _NEIGHBOURS // 2 + 1):
        low = np.arange(len(strikes) - reach)
        high = low + reach
        is_free = (bids[high] > asks[low]) | (bids[low] - asks[high] > strikes[high] - strikes[low])
        involved[np.concatenate([low[is_free], high[is_free]])] = True
        low = np.arange(len(strikes) - 2 * reach)
        middle = low + reach
        high = middle + reach
        share = (strikes[middle] - strikes[low]) / np.maximum(strikes[high] - strikes[low], 1e-300)
        is_free = bids[middle] > asks[low] + share * (asks[high] - asks[low])
        involved[np.concatenate([low[is_free], middle[is_free], high[is_free]])] = True
    return involved


def _from_neighbours(x: Array, y: Array) -> Array:
    """Each point's value by the median of the lines through two of its neighbours."""
    count = min(_NEIGHBOURS, len(x) - 1)
    points = np.arange(len(x))[:, None]
    neighbours = np.clip(points - count // 2, 0, len(x) - 1 - count) + np.arange(count)
    neighbours += neighbours >= points
    first, second = (neighbours[:, each] for each in np.triu_indices(count, 1))
    run = x[second] - x[first]
    share = np.divide(x[points] - x[first], run, out=np.full(run.shape, 0.5), where=run > 0)
    return np.asarray(np.median(y[first] + share * (y[second] - y[first]), axis=1))
