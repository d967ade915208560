"""The host's share of a node's regression: it cuts the states into cells, and solves each cell's equations.

Regressing on the shocks until the next node too gives the hedge, and leaves so little noise that few paths are needed.
"""

from typing import NamedTuple

import numpy as np

from greekfire.core.timeline import Array, Indices
from greekfire.estimators.exercise.features import Features, scaling_of
from greekfire.estimators.exercise.rule import FEATURE_RANGE, basis
from greekfire.estimators.exercise.snapshots import NOT_DUE, Shape, Snapshot

NO_RIGHT = -1
_MOST_CELLS = 32
_MOST_CELLS_IN_BANDS = 128
_PATHS_PER_COEFFICIENT = 6
_FEEDBACK = 3
_RIDGE = 1e-7
_FEATURE_RIDGE = 1e-3
_WEIGHT_OF_OTHERS = 0.01
_JUMPS_REMEMBERED = 100  # A cell sees few jumps in a step, so their hedge leans on the later steps' too.


class Grid(NamedTuple):
    """The layout of the regression's cells, which is the same on every node."""

    features: tuple[int, ...]
    cells: int
    bands: int
    size: int  # a cell's coefficients

    @classmethod
    def of(cls, features: Features, shape: Shape, paths: int) -> "Grid":
        """With as many cells as the paths can fill."""
        size = sum(1 + len(terms) for terms in basis(0, 0, features.numbers, shape.shocks, shape.jump_shocks))
        affordable = 1 << max((paths // (_PATHS_PER_COEFFICIENT * size)).bit_length() - 1, 0)
        cells = min(affordable, _MOST_CELLS_IN_BANDS if features.has_bands else _MOST_CELLS)
        bands = 1 << (cells.bit_length() - 1) // 2 if features.has_bands else 1
        return cls(features.numbers, cells, bands, size)


class NodeFit(NamedTuple):
    """One node's rows of a `Rule`'s tables."""

    means: Array
    inverse_spreads: Array
    band_starts: Array
    starts: Array
    centres: Array
    inverse_radii: Array
    coefficients: Array
    low: float = 0.0  # of the region
    high: float = 0.0


class Split(NamedTuple):
    """A snapshot's states, with a row for each cell, in order of level."""

    members: Indices
    levels: Array
    coordinates: Array
    features: list[Array]
    values: Array  # by right
    goes_on: Array

    def root_weights(self) -> Array:
        """Where only some paths go on, or have a right, it is theirs that the fit must get right."""
        is_due = (np.abs(self.values) < NOT_DUE / 2).any(axis=0)
        matters = (self.goes_on > 0) & (is_due | ~is_due.any())
        return np.where(matters, 1.0, _WEIGHT_OF_OTHERS**0.5)

    def continuation(self, coefficients: Array, least: float) -> Array:
        terms = [1.0, *basis(self.coordinates, self.coordinates, self.features, 1, 0)[0]]
        fitted = sum(coefficients[:, k, None] * term for k, term in enumerate(terms))
        return np.asarray(np.maximum(self.goes_on * fitted, least))


def split(snapshot: Snapshot, grid: Grid) -> tuple[Split, NodeFit]:
    """Into cells that share the states equally. The fit has no coefficients yet."""
    features = snapshot.features[list(grid.features)]
    means, inverse_spreads = scaling_of(features)
    members = _members(snapshot.levels, features, grid.bands).reshape(grid.cells, -1)
    levels = snapshot.levels[members]
    scaled = ((features - means[:, None]) * inverse_spreads[:, None]).clip(-FEATURE_RANGE, FEATURE_RANGE)[:, members]
    low, high = levels[:, 0], levels[:, -1]
    centres, inverse_radii = (low + high) / 2, 2 / np.where(high - low > 1e-6 * np.abs(high), high - low, np.inf)
    band_starts = scaled[0].reshape(grid.bands, -1).min(axis=1) if grid.bands > 1 else np.zeros(1)
    coordinates = (levels - centres[:, None]) * inverse_radii[:, None]
    return (
        Split(members, levels, coordinates, list(scaled), snapshot.values[:, members], snapshot.goes_on[members]),
        NodeFit(
            means=means,
            inverse_spreads=inverse_spreads,
            band_starts=band_starts.repeat(grid.cells // grid.bands),
            starts=low.copy(),
            centres=centres,
            inverse_radii=inverse_radii,
            coefficients=np.zeros((grid.cells, grid.size)),
        ),
    )


def _members(levels: Array, features: Array, bands: int) -> Indices:
    """The states in order of level, within each band of the first feature."""
    if bands == 1:
        return np.argsort(levels)
    by_band = np.argsort(features[0]).reshape(bands, -1)
    return np.take_along_axis(by_band, np.argsort(levels[by_band]), axis=1)


def best_region(levels: Array, advantages: Array) -> tuple[float, float]:
    """The range of the ordered levels over which exercise gains most.

    A call's or a put's worth is convex in the level and its exercise value is linear, so one range is all there is.
    """
    sums = np.append(0.0, np.cumsum(advantages))
    last = int(np.argmax(sums - np.minimum.accumulate(sums)))
    first = int(np.argmin(sums[: last + 1]))
    edges = np.concatenate([[-NOT_DUE], (levels[1:] + levels[:-1]) / 2, [NOT_DUE]])
    return edges[first], edges[last]


def exercised(values: Array, by_issuer: tuple[bool, ...], continuation: Array) -> Indices:
    """Which right is used in each state."""
    chosen = np.full(continuation.shape, NO_RIGHT)
    for index, value in reversed(list(enumerate(values))):
        is_better = value < continuation if by_issuer[index] else value > continuation
        chosen[is_better] = index
        continuation = np.where(is_better, value, continuation)
    return chosen


class Solver:
    """Least squares in every cell at once. The last coefficients are drawn toward those of the solve before."""

    def __init__(self, grid: Grid, remembered: int, jumps_per_cell: float, paths_per_cell: int) -> None:
        self._last, self._decay = grid.size - remembered, max(1 - jumps_per_cell / _JUMPS_REMEMBERED, 0)
        self._precision: Array = np.zeros((grid.cells, remembered, remembered))
        self._previous: Array = np.zeros((grid.cells, remembered, 1))
        ridge = np.full(grid.size, _FEATURE_RIDGE)
        ridge[:3] = 0.0, _RIDGE * paths_per_cell, _RIDGE * paths_per_cell
        ridge[self._last :] = 0.3
        self._ridge = np.diag(ridge)
        self._is_hedge = np.arange(grid.size) > len(basis(0, 0, grid.features, 1, 0)[0])
        self._paths_per_coefficient = paths_per_cell / grid.size

    def solve(self, products: Array, hedges: int) -> Array:
        """The later target has the noise of so many fitted `hedges`. A new hedge that learnt too much of it would make
        more noise for the next, without bound, so it leans on the first node's worth instead.
        """
        gram, moments, last = products[:, :-2, :-2], products[:, :-2, -2:], self._last
        gram[:, last:, last:] += self._precision
        moments[:, last:] += self._precision @ self._previous
        first, later = np.linalg.solve(gram + self._ridge, moments).transpose(2, 0, 1)
        share = np.where(self._is_hedge, 1 / (1 + (_FEEDBACK * hedges / self._paths_per_coefficient) ** 2), 1.0)
        solution: Array = first + share * (later - first)
        self._precision, self._previous = self._decay * gram[:, last:, last:], solution[:, last:, None]
        return solution
