"""Longstaff and Schwartz's backward regression, on cash flows that are hedged as it goes.

Regressing on the shocks until the next node too gives the hedge, and leaves so little noise that few paths are needed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.core.timeline import Array, Indices
from greekfire.estimators.exercise.features import choose_features
from greekfire.estimators.exercise.history import NOT_DUE, History
from greekfire.estimators.exercise.rule import FEATURE_RANGE, basis

NO_RIGHT = -1
_MOST_CELLS = 32
_MOST_CELLS_IN_BANDS = 128
_PATHS_PER_COEFFICIENT = 6
_RIDGE = 1e-7
_FEATURE_RIDGE = 1e-3
_WEIGHT_IF_NOT_DUE = 0.01
_JUMPS_REMEMBERED = 100  # A cell sees few jumps in a step, so their hedge leans on the later steps' too.


class Fit(NamedTuple):
    """Each array has a row per node. See `Rule`."""

    features: tuple[int, ...]
    means: Array
    inverse_spreads: Array
    cells_per_band: int
    band_starts: Array
    starts: Array
    centres: Array
    inverse_radii: Array
    coefficients: Array
    least_continuation: float
    used_today: Indices  # by path, the place of a right or NO_RIGHT


def regress(history: History, jumps_per_node: float) -> Fit:
    nodes, _, paths = history.levels.shape
    features, means, inverse_spreads, has_bands = choose_features(history)
    shocks, jump_shocks = history.shocks.shape[1], history.jump_shocks.shape[1]
    sizes = [1 + len(terms) for terms in basis(0, 0, [0] * len(features), shocks, jump_shocks)]
    affordable = 1 << max((paths // (_PATHS_PER_COEFFICIENT * sum(sizes))).bit_length() - 1, 0)
    cells = min(affordable, _MOST_CELLS_IN_BANDS if has_bands else _MOST_CELLS)
    bands = 1 << (cells.bit_length() - 1) // 2 if has_bands else 1
    band_starts, starts, centres, inverse_radii = np.zeros((4, nodes, cells))
    coefficients = np.zeros((nodes, cells, sum(sizes)))
    solver = _Solver(coefficients.shape[1:], 2 * jump_shocks, jumps_per_node * paths / cells, paths // cells)
    design = np.empty((cells, sum(sizes) + 1, paths // cells))  # Its last row holds the targets.
    least, worth, used = _least_continuation(history), history.settlements.copy(), np.zeros(paths, np.intp)
    for node in reversed(range(nodes)):
        members = _members(history, node, features, bands).reshape(cells, -1)
        levels, discount = history.levels[node, 0][members].astype(float), history.discounts[node]
        low, high = levels[:, 0], levels[:, -1]
        starts[node], centres[node] = low, (low + high) / 2
        inverse_radii[node] = 2 / np.where(high - low > 1e-6 * np.abs(high), high - low, np.inf)
        place = (levels - centres[node, :, None]) * inverse_radii[node, :, None]
        scaled = [
            np.clip((history.features[node, number][members] - mean) * scale, -FEATURE_RANGE, FEATURE_RANGE)
            for number, mean, scale in zip(features, means[node], inverse_spreads[node], strict=True)
        ]
        if bands > 1:
            band_starts[node] = scaled[0].reshape(bands, -1).min(axis=1).repeat(cells // bands)
        _fill(design, basis(place, place, scaled, shocks, jump_shocks), _next_shocks(history, node, members))
        design[:, -1] = later = worth[members] / discount
        values = history.values[node].take(members, axis=1)
        coefficients[node] = fitted = solver.solve(design, _weights(values))
        continuation, earned = (
            (fitted[:, None, part] @ design[:, part])[:, 0] for part in (slice(sizes[0]), slice(sizes[0], sum(sizes)))
        )
        chosen, paid = _exercised(values, history.by_issuer, np.maximum(continuation, least))
        worth[members] = discount * np.where(chosen == NO_RIGHT, later - earned, paid)
        worth = worth * history.survival[node].prod(axis=0) + history.cash[node].sum(axis=0)
    used[members] = chosen
    return Fit(
        features,
        means,
        inverse_spreads,
        cells // bands,
        band_starts,
        starts,
        centres,
        inverse_radii,
        coefficients,
        least,
        used,
    )


def _members(history: History, node: int, features: tuple[int, ...], bands: int) -> Indices:
    """The paths in order of level, within each band of the first feature."""
    levels = history.levels[node, 0]
    if bands == 1:
        return np.argsort(levels)
    by_band = np.argsort(history.features[node, features[0]]).reshape(bands, -1)
    return np.take_along_axis(by_band, np.argsort(levels[by_band]), axis=1)


def _least_continuation(history: History) -> float:
    """Zero if no path ever has the holder pay, since a holder who never exercises then gets that much."""
    called_for = [history.values[:, place] for place, by_issuer in enumerate(history.by_issuer) if by_issuer]
    may_pay = history.settlements.min() < 0 or any(each.min(initial=0) < 0 for each in (history.cash, *called_for))
    return -NOT_DUE / 2 if may_pay else 0.0


def _next_shocks(history: History, node: int, members: Indices) -> list[Array]:
    columns = [history.shocks, history.jump_shocks]
    if node + 1 == len(history.levels):
        return [np.zeros(members.shape)] * sum(each.shape[1] for each in columns)
    return [shock[members].astype(float) for each in columns for shock in each[node + 1]]


def _fill(design: Array, groups: list[list[Array]], shocks: list[Array]) -> None:
    """A matrix per cell, with a row per regressor."""
    row = 0
    for factor, terms in zip([np.ones(1), *shocks], groups, strict=True):
        design[:, row] = factor
        for place, term in enumerate(terms, row + 1):
            np.multiply(factor, term, out=design[:, place])
        row += 1 + len(terms)


def _weights(values: NDArray[np.float32]) -> Array | None:
    """Where only some paths have a right, as when others have stopped, it is theirs that the fit must get right."""
    is_due = (np.abs(values) < NOT_DUE / 2).any(axis=0)
    return np.where(is_due, 1.0, _WEIGHT_IF_NOT_DUE) if is_due.any() and not is_due.all() else None


def _exercised(values: NDArray[np.float32], by_issuer: tuple[bool, ...], continuation: Array) -> tuple[Indices, Array]:
    """Which right each path uses, and what it pays."""
    chosen = np.full(continuation.shape, NO_RIGHT)
    for place, value in reversed(list(enumerate(values))):
        is_better = value < continuation if by_issuer[place] else value > continuation
        chosen[is_better] = place
        continuation = np.where(is_better, value, continuation)
    return chosen, continuation


class _Solver:
    """Least squares in every cell at once. The last coefficients are drawn toward those of the solve before."""

    def __init__(self, shape: tuple[int, ...], remembered: int, jumps_per_cell: float, paths: int) -> None:
        cells, size = shape
        self._last, self._decay = size - remembered, max(1 - jumps_per_cell / _JUMPS_REMEMBERED, 0)
        self._precision: Array = np.zeros((cells, remembered, remembered))
        self._previous: Array = np.zeros((cells, remembered, 1))
        ridge = np.full(size, _FEATURE_RIDGE)
        ridge[:3] = 0.0, _RIDGE * paths, _RIDGE * paths
        ridge[self._last :] = 0.3
        self._ridge = np.diag(ridge)

    def solve(self, design: Array, weights: Array | None) -> Array:
        products = (design if weights is None else design * weights[:, None]) @ design.transpose(0, 2, 1)
        gram, moments, last = products[:, :-1, :-1], products[:, :-1, -1:], self._last
        gram[:, last:, last:] += self._precision
        moments[:, last:] += self._precision @ self._previous
        solution: Array = np.linalg.solve(gram + self._ridge, moments).astype(float, copy=False)
        self._precision, self._previous = self._decay * gram[:, last:, last:], solution[:, last:]
        return solution[..., 0]
