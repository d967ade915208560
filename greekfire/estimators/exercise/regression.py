"""Longstaff and Schwartz's backward regression, on cash flows that are hedged as it goes.

Regressing on the next step's shocks too gives the hedge, and leaves so little noise that few paths are needed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.core.timeline import Array, Flags
from greekfire.estimators.exercise.rule import CELLS, Cells, basis

_RIDGE = 1e-7
_JUMPS_REMEMBERED = 100  # A cell sees few jumps in a step, so their hedge leans on the later steps' too.


class History(NamedTuple):
    """The first index is the date and the last the path. Shocks are those of the step that led to the date."""

    discounts: Array
    levels: NDArray[np.float32]
    gains: NDArray[np.float32]  # from exercise
    features: NDArray[np.float32]
    shocks: NDArray[np.float32]
    jump_shocks: NDArray[np.float32]


def regress(history: History, is_due: Flags, jumps_per_step: float) -> tuple[Cells, Flags]:
    """The fit, and which paths it exercises today."""
    dates, paths = history.levels.shape
    starts, centres, inverse_radii = np.zeros((3, dates, CELLS))
    gains = history.gains[-1].astype(float)
    cash = history.discounts[-1] * np.maximum(gains, 0) * is_due[-1]
    solver = _Solver(2 * history.jump_shocks.shape[1], jumps_per_step * paths / CELLS)
    coefficients, exercised = [], np.zeros(paths, bool)
    for date in reversed(range(dates - 1)):
        members = np.argsort(history.levels[date]).reshape(CELLS, -1)
        levels, discount = history.levels[date][members].astype(float), history.discounts[date]
        low, high = levels[:, 0], levels[:, -1]
        starts[date], centres[date] = low, (low + high) / 2
        inverse_radii[date] = 2 / np.where(high - low > 1e-6 * np.abs(high), high - low, np.inf)
        design, continuation_columns = _design(
            history, date, members, (levels - centres[date, :, None]) * inverse_radii[date, :, None]
        )
        later = cash[members] / discount
        fitted = solver.solve(design, later)
        continuation, earned = (
            (fitted[:, None, part] @ design[:, part])[:, 0]
            for part in (slice(continuation_columns), slice(continuation_columns, None))
        )
        gains = history.gains[date][members]
        exercised[members] = chosen = (gains > np.maximum(continuation, 0)) & is_due[date]
        cash[members] = discount * np.where(chosen, gains, later - earned)
        coefficients.append(fitted)
    table = np.array([*reversed(coefficients), np.zeros_like(coefficients[0])])
    return Cells(starts, centres, inverse_radii, table), exercised


def _design(history: History, date: int, members: NDArray[np.intp], place: Array) -> tuple[Array, int]:
    """A matrix per cell, with a row per regressor; and how many of them make up the continuation value."""
    features = [each[members].astype(float) for each in history.features[date]]
    shocks = [each[members].astype(float) for each in (*history.shocks[date + 1], *history.jump_shocks[date + 1])]
    continuation, *holdings = basis(place, place, features, history.shocks.shape[1], history.jump_shocks.shape[1])
    rows = [np.ones_like(place), *continuation]
    for shock, group in zip(shocks, holdings, strict=True):
        rows += [shock, *(shock * each for each in group)]
    return np.stack(rows, axis=1), 1 + len(continuation)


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
