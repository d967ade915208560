"""A short run that learns how the payoff depends on the Brownian end point, for importance shifts and strata."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from greekfire.core.timeline import Array

# Given end points and their spreads, the payoff's mean and mean square near each.
Probe = Callable[[Array, Array], tuple[Array, Array]]
PILOT_GROUP_SIZE = 32
_POINTS = 48
_REACHES = (12.0, 36.0)  # beyond 36 deviations a chance underflows


@cache
def _candidates(reach: float) -> tuple[Array, Array, Array]:
    """End points, shifts to try, and each point's log weight in the second moment under each shift.

    Shifts are multiples of a quarter, so that backends that differ by rounding choose the same.
    """
    ends, shifts = np.linspace(-reach, reach, _POINTS), np.arange(-reach, reach + 0.25, 0.25)
    return ends, shifts, (ends[None, :] - shifts[:, None]) ** 2 / 2 - ends[None, :] ** 2


def best_shift(probe: Probe) -> tuple[float, float]:
    """The shift with the least second moment, and that moment as a share of the one with no shift."""
    for reach in _REACHES:
        ends, shifts, log_weights = _candidates(reach)
        squares = probe(ends, np.full(_POINTS, reach / _POINTS / 2))[1]
        pays = np.isfinite(squares) & (squares > 0)
        if pays.any():
            terms = log_weights[:, pays] + np.log(squares[pays])
            largest = terms.max(axis=1)
            log_moments = largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))
            best = int(log_moments.argmin())
            return float(shifts[best]), float(np.exp(log_moments[best] - log_moments[len(shifts) // 2]))
    return 0.0, 1.0


def optimal_counts(probe: Probe, proportional: NDArray[np.intp], shift: float) -> NDArray[np.intp]:
    """Neyman's allocation: draws in proportion to each stratum's deviation, but never none."""
    strata, draws = len(proportional), int(proportional.sum())
    edges = special.ndtri(np.linspace(0, 1, strata + 1))
    density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    centres = -np.diff(density) * strata
    spreads = np.sqrt(
        np.maximum(1 - np.diff(np.nan_to_num(edges, posinf=0, neginf=0) * density) * strata - centres**2, 0)
    )
    means, squares = probe(centres + shift, spreads)
    # A stratum's deviation is no finer than float32's, so rounding can't decide the allocation.
    variances = np.nan_to_num(np.maximum(squares - means**2, 1e-6 * squares), posinf=0) * np.exp(-2 * shift * centres)
    deviations = np.sqrt(variances)
    return apportion(deviations, draws) if deviations.any() else proportional


def apportion(shares: Array, total: int) -> NDArray[np.intp]:
    """Whole numbers that add up to `total`: one each, and the rest in proportion."""
    running = np.round(np.cumsum(shares) / shares.sum() * (total - len(shares)))
    return np.asarray(1 + np.diff(running, prepend=0), np.intp)
