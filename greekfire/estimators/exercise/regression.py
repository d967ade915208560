"""Longstaff and Schwartz's backward regression, on cash flows that are hedged as it goes.

Regressing on the next step's shocks too gives the hedge, and leaves so little noise that few paths are needed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.core.timeline import Array, Flags
from greekfire.estimators.exercise.rule import CELLS, Cells, Terms, regressors

_RIDGE = 1e-7
_JUMPS_REMEMBERED = 100  # A cell sees few jumps in a step, so their hedge leans on the later steps' too.


class History(NamedTuple):
    """The first index is the turn and the last the path. Shocks are those of the step that led to the turn."""

    discounts: Array
    levels: NDArray[np.float32]
    features: NDArray[np.float32]
    shocks: NDArray[np.float32]
    jump_shocks: NDArray[np.float32]


def regress(history: History, terms: Terms, is_due: Flags, jumps_per_step: float) -> tuple[Cells, Flags]:
    """The fit, and which paths it exercises today."""
    turns, paths = history.levels.shape
    starts, centres, inverse_radii = np.zeros((3, turns, CELLS))
    gains = terms.sign * (history.levels[-1].astype(float) - terms.strike)
    cash = history.discounts[-1] * np.maximum(gains, 0) * is_due[-1]
    solver = _Solver(2 * history.jump_shocks.shape[1], jumps_per_step * paths / CELLS)
    coefficients, exercised = [], np.zeros(paths, bool)
    for turn in reversed(range(turns - 1)):
        members = np.argsort(history.levels[turn]).reshape(CELLS, -1)
        levels, discount = history.levels[turn][members].astype(float), history.discounts[turn]
        low, high = levels[:, 0], levels[:, -1]
        starts[turn], centres[turn] = low, (low + high) / 2
        inverse_radii[turn] = 2 / np.where(high - low > 1e-6 * np.abs(high), high - low, np.inf)
        design, waiting_columns = _design(
            history, turn, members, (levels - centres[turn, :, None]) * inverse_radii[turn, :, None]
        )
        later = cash[members] / discount
        fitted = solver.solve(design, later)
        waiting, earned = (
            (fitted[:, None, part] @ design[:, part])[:, 0]
            for part in (slice(waiting_columns), slice(waiting_columns, None))
        )
        gains = terms.sign * (levels - terms.strike)
        exercised[members] = chosen = (gains > np.maximum(waiting, 0)) & is_due[turn]
        cash[members] = discount * np.where(chosen, gains, later - earned)
        coefficients.append(fitted)
    table = np.array([*reversed(coefficients), np.zeros_like(coefficients[0])])
    return Cells(starts, centres, inverse_radii, table), exercised


def _design(history: History, turn: int, members: NDArray[np.intp], place: Array) -> tuple[Array, int]:
    """A matrix per cell, with a row per regressor; and how many of them make up the worth of waiting."""
    features = [each[members].astype(float) for each in history.features[turn]]
    shocks = [each[members].astype(float) for each in (*history.shocks[turn + 1], *history.jump_shocks[turn + 1])]
    waiting, *holdings = regressors(place, place, features, history.shocks.shape[1], history.jump_shocks.shape[1])
    rows = [np.ones_like(place), *waiting]
    for shock, group in zip(shocks, holdings, strict=True):
        rows += [shock, *(shock * each for each in group)]
    return np.stack(rows, axis=1), 1 + len(waiting)


class _Solver:
    """Least squares in every cell at once. The last coefficients are drawn toward those of the solve before."""

    def __init__(self, remembered: int, jumps_per_cell: float) -> None:
        self._count, self._decay = remembered, max(1 - jumps_per_cell / _JUMPS_REMEMBERED, 0)
        self._precision = np.zeros((CELLS, remembered, remembered))
        self._previous = np.zeros((CELLS, remembered, 1))

    def solve(self, design: Array, targets: Array) -> Array:
        size, paths = design.shape[1:]
        gram, moments, last = design @ design.transpose(0, 2, 1), design @ targets[..., None], size - self._count
        gram[:, last:, last:] += self._precision
        moments[:, last:] += self._precision @ self._previous
        ridge = np.concatenate([[0.0], np.full(last - 1, _RIDGE * paths), np.full(self._count, 0.3)])
        solution = np.linalg.solve(gram + np.diag(ridge), moments)
        self._precision, self._previous = self._decay * gram[:, last:, last:], solution[:, last:]
        return solution[..., 0]
