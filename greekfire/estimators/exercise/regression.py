"""Longstaff and Schwartz's backward regression, on cash flows that are hedged as it goes.

Regressing on the shocks until the next node too gives the hedge, and leaves so little noise that few paths are needed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.core.timeline import Array, Indices
from greekfire.estimators.exercise.features import Features, choose_features
from greekfire.estimators.exercise.history import NOT_DUE, History
from greekfire.estimators.exercise.rule import FEATURE_RANGE, basis

NO_RIGHT = -1
_MOST_CELLS = 32
_MOST_CELLS_IN_BANDS = 128
_PATHS_PER_COEFFICIENT = 6
_RIDGE = 1e-7
_FEATURE_RIDGE = 1e-3
_WEIGHT_OF_OTHERS = 0.01
_JUMPS_REMEMBERED = 100  # A cell sees few jumps in a step, so their hedge leans on the later steps' too.


class Fit(NamedTuple):
    """See `Rule`."""

    features: Features
    cells_per_band: int
    band_starts: Array  # by node and cell, as are the next three
    starts: Array
    centres: Array
    inverse_radii: Array
    coefficients: Array
    region: Array | None  # its lows and its highs
    least_continuation: float
    used_today: Indices  # by path, the place of a right or NO_RIGHT


def regress(history: History, jumps_per_node: float, *, is_vanilla: bool) -> Fit:
    fit, (nodes, _, paths) = _blank_fit(history, is_vanilla), history.levels.shape
    _, cells, size = fit.coefficients.shape
    shocks, jump_shocks = history.shocks.shape[1], history.jump_shocks.shape[1]
    solver = _Solver((cells, size), 2 * jump_shocks, jumps_per_node * paths / cells, paths // cells)
    design = np.empty((cells, size + 1, paths // cells))  # Its last row holds the targets.
    worth = history.settlements.copy()  # by path, in today's money, of all that follows the node
    for node in reversed(range(nodes)):
        members, levels, place, features = _split(history, node, fit)
        groups = basis(place, place, features, shocks, jump_shocks)
        _fill(design, groups, _next_shocks(history, node, members))
        design[:, -1] = later = worth[members] / history.discounts[node]
        values, goes_on = history.values[node].take(members, axis=1), history.goes_on[node].prod(axis=0)[members]
        fit.coefficients[node] = fitted = solver.solve(design, _weights(values, goes_on))
        parts = slice(1 + len(groups[0])), slice(1 + len(groups[0]), size)
        continuation, earned = ((fitted[:, None, part] @ design[:, part])[:, 0] for part in parts)
        continuation = np.maximum(goes_on * continuation, fit.least_continuation)
        if fit.region is not None:
            fit.region[:, node] = low, high = _best_region(levels.ravel(), (values[0] - continuation).ravel())
            continuation = np.where((levels > low) & (levels < high), 0.0, np.inf)
        chosen, paid = _exercised(values, history.by_issuer, continuation)
        worth[members] = history.discounts[node] * np.where(chosen == NO_RIGHT, goes_on * (later - earned), paid)
        worth = worth * history.survival[node].prod(axis=0) + history.cash[node].sum(axis=0)
    fit.used_today[members] = chosen
    return fit


def _blank_fit(history: History, is_vanilla: bool) -> Fit:
    """With as many cells as the paths can fill."""
    features, (nodes, _, paths) = choose_features(history), history.levels.shape
    groups = basis(0, 0, features.numbers, history.shocks.shape[1], history.jump_shocks.shape[1])
    size = sum(1 + len(terms) for terms in groups)
    affordable = 1 << max((paths // (_PATHS_PER_COEFFICIENT * size)).bit_length() - 1, 0)
    cells = min(affordable, _MOST_CELLS_IN_BANDS if features.has_bands else _MOST_CELLS)
    bands = 1 << (cells.bit_length() - 1) // 2 if features.has_bands else 1
    band_starts, starts, centres, inverse_radii = np.zeros((4, nodes, cells))
    return Fit(
        features=features,
        cells_per_band=cells // bands,
        band_starts=band_starts,
        starts=starts,
        centres=centres,
        inverse_radii=inverse_radii,
        coefficients=np.zeros((nodes, cells, size)),
        region=np.zeros((2, nodes)) if is_vanilla and not features.numbers else None,
        least_continuation=_least_continuation(history),
        used_today=np.zeros(paths, np.intp),
    )


def _split(history: History, node: int, fit: Fit) -> tuple[Indices, Array, Array, list[Array]]:
    """Sets the node's cells. With a row for each: its paths, their levels, places in the cell and scaled features."""
    numbers, means, inverse_spreads, _ = fit.features
    cells = fit.starts.shape[1]
    bands = cells // fit.cells_per_band
    members = _members(history, node, numbers, bands).reshape(cells, -1)
    levels = history.levels[node, 0][members].astype(float)
    low, high = levels[:, 0], levels[:, -1]
    fit.starts[node], fit.centres[node] = low, (low + high) / 2
    fit.inverse_radii[node] = 2 / np.where(high - low > 1e-6 * np.abs(high), high - low, np.inf)
    features = [
        np.clip((history.features[node, number][members] - mean) * scale, -FEATURE_RANGE, FEATURE_RANGE)
        for number, mean, scale in zip(numbers, means[node], inverse_spreads[node], strict=True)
    ]
    if bands > 1:
        fit.band_starts[node] = features[0].reshape(bands, -1).min(axis=1).repeat(fit.cells_per_band)
    return members, levels, (levels - fit.centres[node, :, None]) * fit.inverse_radii[node, :, None], features


def _best_region(levels: Array, advantages: Array) -> tuple[float, float]:
    """The range of the ordered levels over which exercise gains most.

    A call's or a put's worth is convex in the level and its exercise value is linear, so one range is all there is.
    """
    sums = np.append(0.0, np.cumsum(advantages))
    last = int(np.argmax(sums - np.minimum.accumulate(sums)))
    first = int(np.argmin(sums[: last + 1]))
    edges = np.concatenate([[-NOT_DUE], (levels[1:] + levels[:-1]) / 2, [NOT_DUE]])
    return edges[first], edges[last]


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


def _weights(values: NDArray[np.float32], goes_on: NDArray[np.float32]) -> Array | None:
    """Where only some paths go on, or have a right, it is theirs that the fit must get right."""
    is_due = (np.abs(values) < NOT_DUE / 2).any(axis=0)
    matters = (goes_on > 0) & (is_due | ~is_due.any())
    return None if matters.all() else np.where(matters, 1.0, _WEIGHT_OF_OTHERS)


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
