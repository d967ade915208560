"""Importance sampling: a short pilot learns how the payoff depends on the Brownian end point, and where to shift it."""

import math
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
_FAR_TAIL = 0.005
_SCATTERED = 200  # the shifted payoff's second moment over its squared mean, by end points alone
_HANDFUL = 4


class Shift(NamedTuple):
    size: float
    moment_share: float  # the payoff's second moment with it, as a share of that with none
    is_scattered: bool = False  # the payoff lies at end points that no one shift reaches, or at none
    is_sparse: bool = False  # only a handful of the pilot's paths found it

    @property
    def is_far(self) -> bool:
        """Whether the trade needs paths of its own."""
        return self.moment_share < _FAR_TAIL or self.is_scattered or self.is_sparse


def best_shifts(probe: Probe) -> list[Shift]:
    """For each trade, the shift with the least second moment."""
    found: dict[int, Shift] = {}
    for reach in _REACHES:
        ends, spreads = _end_points(reach)
        means, by_trade = (moments.T for moments in probe(ends, spreads))
        for trade, squares in enumerate(by_trade):
            if trade not in found and (shift := _best_shift(reach, means[trade], squares)):
                found[trade] = shift
        if len(found) == len(by_trade):
            break
    return [found.get(trade, Shift(0.0, 1.0, is_scattered=True)) for trade in range(len(by_trade))]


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


def _best_shift(reach: float, means: Array, squares: Array) -> Shift | None:
    pays = np.isfinite(squares) & (squares > 0)
    if not pays.any():
        return None
    shifts, log_weights = _candidates(reach)
    terms = log_weights[:, pays] + np.log(squares[pays])
    largest = terms.max(axis=1)
    log_moments = largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))
    best = int(log_moments.argmin())
    # Each end point's part in the price if all its paths paid alike, relative to the greatest.
    sizes = np.sqrt(squares[pays])
    log_parts = np.log(sizes) + log_weights[len(shifts) // 2, pays]
    greatest = float(log_parts.max())
    parts = np.exp(log_parts - greatest)
    cell = 2 * reach / (_POINTS - 1) / math.sqrt(2 * math.pi)
    log_scatter = log_moments[best] - 2 * greatest - math.log(cell * float(parts.sum()) ** 2)
    paying_paths = PILOT_GROUP_SIZE * float(parts @ (np.abs(means[pays]) / sizes)) ** 2 / float(parts @ parts)
    return Shift(
        size=float(shifts[best]),
        moment_share=math.exp(log_moments[best] - log_moments[len(shifts) // 2]),
        is_scattered=bool(log_scatter > math.log(_SCATTERED)),
        is_sparse=paying_paths < _HANDFUL,
    )
