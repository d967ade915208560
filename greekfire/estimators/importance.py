"""Importance sampling: a short pilot learns how the payoff depends on the Brownian end point, and where to shift it."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from greekfire.core.timeline import Array

# Given end points and their spreads, the payoff's mean and mean square near each: a row a point, a column a trade.
Probe = Callable[[Array, Array], tuple[Array, Array]]
PILOT_GROUP_SIZE = 32
_POINTS = 48
_REACHES = (12.0, 36.0)  # beyond 36 deviations a chance underflows


class Shift(NamedTuple):
    size: float
    moment_share: float  # the payoff's second moment with it, as a share of that with none


def best_shifts(probe: Probe) -> list[Shift]:
    """For each trade, the shift with the least second moment."""
    found: dict[int, Shift] = {}
    for reach in _REACHES:
        ends, spreads = _end_points(reach)
        by_trade = probe(ends, spreads)[1].T
        for trade, squares in enumerate(by_trade):
            if trade not in found and (shift := _best_shift(reach, squares)):
                found[trade] = shift
        if len(found) == len(by_trade):
            break
    return [found.get(trade, Shift(0.0, 1.0)) for trade in range(len(by_trade))]


@cache
def _end_points(reach: float) -> tuple[Array, Array]:
    return np.linspace(-reach, reach, _POINTS), np.full(_POINTS, reach / _POINTS / 2)


@cache
def _candidates(reach: float) -> tuple[Array, Array]:
    """Shifts to try, and each end point's log weight in the second moment under each.

    Shifts are multiples of a quarter, so that backends that differ by rounding choose the same.
    """
    ends, shifts = _end_points(reach)[0], np.arange(-reach, reach + 0.25, 0.25)
    return shifts, (ends[None, :] - shifts[:, None]) ** 2 / 2 - ends[None, :] ** 2


def _best_shift(reach: float, squares: Array) -> Shift | None:
    pays = np.isfinite(squares) & (squares > 0)
    if not pays.any():
        return None
    shifts, log_weights = _candidates(reach)
    terms = log_weights[:, pays] + np.log(squares[pays])
    largest = terms.max(axis=1)
    log_moments = largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))
    best = int(log_moments.argmin())
    return Shift(float(shifts[best]), float(np.exp(log_moments[best] - log_moments[len(shifts) // 2])))
