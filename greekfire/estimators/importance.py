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
_NEGLIGIBLE = -60.0  # as a logarithm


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
        means, squares = (moments.T for moments in probe(ends, spreads))
        squares = np.where(np.isfinite(squares) & (squares > 0), squares, 0.0)
        paying = [trade for trade in np.flatnonzero(squares.any(axis=1)).tolist() if trade not in found]
        found |= zip(paying, _best_shifts(reach, means[paying], squares[paying]), strict=True)
        if len(found) == len(squares):
            break
    return [found.get(trade, Shift(0.0, 1.0, is_scattered=True)) for trade in range(len(squares))]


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


@np.errstate(divide="ignore", invalid="ignore")
def _best_shifts(reach: float, means: Array, squares: Array) -> list[Shift]:
    """The moments are by trade and end point. Each trade pays at one or more."""
    shifts, log_weights = _candidates(reach)
    unshifted, log_squares = len(shifts) // 2, np.log(squares)
    terms = log_weights + log_squares[:, None, :]
    largest = terms.max(axis=2)
    # The floor spares exp its slow underflow.
    log_moments = largest + np.log(np.exp(np.maximum(terms - largest[:, :, None], _NEGLIGIBLE)).sum(axis=2))
    least = log_moments.min(axis=1)
    # Each end point's part in the price if all its paths paid alike, relative to the greatest.
    log_parts = log_squares / 2 + log_weights[unshifted]
    greatest = log_parts.max(axis=1)
    parts = np.exp(log_parts - greatest[:, None])
    cell = 2 * reach / (_POINTS - 1) / math.sqrt(2 * math.pi)
    log_scatter = least - 2 * greatest - np.log(cell * parts.sum(axis=1) ** 2)
    paying_parts = np.where(squares > 0, parts * np.abs(means) / np.sqrt(squares), 0.0)
    paying_paths = PILOT_GROUP_SIZE * paying_parts.sum(axis=1) ** 2 / (parts * parts).sum(axis=1)
    fields = (
        shifts[log_moments.argmin(axis=1)],
        np.exp(least - log_moments[:, unshifted]),
        log_scatter > math.log(_SCATTERED),
        paying_paths < _HANDFUL,
    )
    return [Shift(*each) for each in zip(*(field.tolist() for field in fields), strict=True)]
