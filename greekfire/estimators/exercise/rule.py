"""A fitted exercise rule. Each node splits the paths into cells, and each cell has polynomials of its own."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from greekfire.core.params import Lowered
from greekfire.estimators.exercise.nodes import Nodes
from greekfire.estimators.exercise.regressors import Regressors
from greekfire.kernel.functions import at_least, at_most, select, stop_gradient, total
from greekfire.kernel.value import Table, Value
from greekfire.simulation.exercise import Decision

FEATURE_RANGE = 2.0  # A scaled feature counts no further than this.
_MAIN_FEATURES = 4  # Only these are multiplied by one another, and shape the hedge.


def basis(coordinate: Any, bounded: Any, features: Sequence[Any], shocks: int, jump_shocks: int) -> list[list[Any]]:
    """Besides a constant: that of the continuation value, then that of the amount to hold of each shock.

    `coordinate` runs from -1 to 1 across a cell. `bounded` stops there, so that the outer cells extrapolate in a line.
    The fit passes arrays, and the kernel traced values.
    """
    main = features[:_MAIN_FEATURES]
    curved = [each for f in features for each in (f, f * bounded, f * f)]
    continuation = [coordinate, bounded * coordinate, *curved, *(f * g for f, g in itertools.combinations(main, 2))]
    first_holding = [bounded, bounded * bounded, *curved[: 3 * len(main)]]
    return [continuation, first_holding, *[[bounded, *main]] * (shocks - 1), *[[bounded]] * jump_shocks]


class Scaling(NamedTuple):
    """How the features are scaled, with a row per node and feature."""

    means: Table
    inverse_spreads: Table


class Cells(NamedTuple):
    """The fitted polynomials, with a row per node and cell. Amounts are not discounted."""

    band_starts: Table  # of the first feature, scaled
    starts: Table
    centres: Table
    inverse_radii: Table
    coefficients: Table


class Region(NamedTuple):
    """By node, the levels between which to exercise."""

    lows: Table
    highs: Table


class Rule(Lowered):
    regressors: Regressors
    nodes: Nodes
    features: tuple[int, ...]  # those of the regressors' that it uses
    scaling: Scaling
    cells: Cells
    cell_count: int
    cells_per_band: int  # Cells split the first feature into bands, and then each band by the level.
    region: Region | None  # where that is all there is to decide, which spares a search of the cells
    least_continuation: Value
    shocks: int
    jump_shocks: int
    used_today: int | None  # the index of a right

    def at(self, decision: Decision) -> tuple[Value, list[Value]]:
        """On a node: the continuation value, and how much of each shock until the next node hedges it."""
        cells, node = self.cells, self.nodes.rows[decision.steps_taken]
        level = stop_gradient(decision.observation.sampled_level)
        features = self._features(decision, node)
        row = self._row(decision, level, features, node)
        coordinate = (level - cells.centres[row]) * cells.inverse_radii[row]
        groups = basis(coordinate, _bounded(coordinate, 1.0), features, self.shocks, self.jump_shocks)
        first, sums = row * sum(1 + len(terms) for terms in groups), []
        columns = itertools.count()
        for terms in groups:
            sums.append(total(cells.coefficients[first + next(columns)] * each for each in [1.0, *terms]))
        continuation, *amounts = (stop_gradient(decision.goes_on) * each for each in sums)
        return at_least(continuation, self.least_continuation), amounts

    def is_in_region(self, decision: Decision, region: Region) -> Value:
        level, node = decision.observation.sampled_level, self.nodes.rows[decision.steps_taken]
        return (level > region.lows[node]) & (level < region.highs[node])

    def _row(self, decision: Decision, level: Value, features: list[Value], node: Value) -> Value:
        search = self.nodes.if_node(decision)
        found = search.carry(0, "integer")
        with search.body() as zero:
            row = (node + zero) * self.cell_count
            for stride in (self.cell_count >> k for k in range(1, self.cell_count.bit_length())):
                is_band = stride >= self.cells_per_band
                x, starts = (features[0], self.cells.band_starts) if is_band else (level, self.cells.starts)
                row = select(x >= starts[row + stride], row + stride, row)
            found.set(row)
        return found.final

    def _features(self, decision: Decision, node: Value) -> list[Value]:
        features, (means, inverse_spreads) = self.regressors.features(decision), self.scaling
        scaled = []
        for column, number in enumerate(self.features):
            row = node * len(self.features) + column
            scaled.append(
                _bounded((stop_gradient(features[number]) - means[row]) * inverse_spreads[row], FEATURE_RANGE)
            )
        return scaled


def _bounded(x: Value, bound: float) -> Value:
    return at_most(at_least(x, -bound), bound)
