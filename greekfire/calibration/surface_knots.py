"""The times and strikes of a fitted surface, and which strikes each expiry's spline bends at.

Every row spans the same strikes, so a spline with fewer knots is also a spline through all of them, as the pricer
draws it. A long expiry thus need not carry the detail that a short one does.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from greekfire.core import limits
from greekfire.core.curves import Array

_GAP = 0.3  # between knots near the forward, in standard deviations
_CORE = 2.0  # standard deviations, beyond which the gaps grow with the distance
_DRIFT = 0.3  # of the forward from one time to the next, in standard deviations
_MOST_PARTS = 8
_SAMPLES = 4000
_DIGITS = 7


def stretched(moneyness: Array, deviations: Array | float) -> Array:
    """The scale on which a row's knots are about even: standard deviations near the forward, and their log far off."""
    return np.asarray(_CORE * np.arcsinh(moneyness / (_CORE * deviations)))


def choose_strikes(low: float, high: float, forwards: Array, deviations: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Strikes from `low` to `high`, and a row for each expiry that marks its knots."""
    centres = np.log(forwards)[:, None]

    def wanted_gaps(log_strikes: Array) -> Array:
        return np.asarray(_GAP * np.hypot(deviations[:, None], (log_strikes - centres) / _CORE))

    first, last = stretched(np.log([low, high]) - centres[0], deviations[0])
    samples = centres[0] + _CORE * deviations[0] * np.sinh(np.linspace(first, last, _SAMPLES) / _CORE)
    counts = np.cumsum(np.diff(samples, prepend=samples[0]) / wanted_gaps(samples).min(axis=0))
    most = min(limits.MAX_CURVE_POINTS, limits.MAX_GRID_POINTS // len(forwards))
    exact = np.exp(np.interp(np.linspace(0, counts[-1], min(int(counts[-1]) + 4, most)), counts, samples))
    rounded = np.array([float(f"{strike:.{_DIGITS}g}") for strike in exact])
    strikes = rounded if np.abs(rounded - exact).max() < np.diff(exact).min() / 10 else exact

    # Every second, fourth or eighth strike, so that close expiries share their knots.
    log_strikes = np.log(strikes)
    strides = 2 ** np.maximum(np.floor(np.log2(wanted_gaps(log_strikes) / np.gradient(log_strikes)) + 0.3), 0)
    is_knot = (np.arange(len(strikes)) - np.abs(log_strikes - centres[0]).argmin()) % strides == 0
    is_knot[:, [0, -1]] = True
    return strikes, is_knot


def closer_times(times: Array, forward_at: Callable[[Array], Array], deviations: Array) -> Array:
    """These times, and more wherever the forward drifts far between two of them or the later is much the longer."""
    edges = np.append(0.0, times)
    drifts = np.abs(np.diff(np.log(forward_at(edges)))) / deviations
    doublings = np.diff(np.log2(times), prepend=np.log2(times[0]))
    most = min(_MOST_PARTS, limits.MAX_CURVE_POINTS // len(times))
    parts = np.clip(np.ceil(np.maximum(drifts / _DRIFT, doublings)), 1, most).astype(int)
    roots = np.sqrt(edges)
    added = [np.linspace(roots[row], roots[row + 1], count + 1)[1:-1] ** 2 for row, count in enumerate(parts)]
    return np.union1d(times, np.concatenate(added))
