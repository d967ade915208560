"""A fitted exercise rule. Each date splits the levels into cells, and each cell has polynomials of its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from greekfire.core.params import Lowered, count, table
from greekfire.core.timeline import Array
from greekfire.estimators.exercise.regressors import Regressors
from greekfire.kernel.functions import at_least, at_most, stop_gradient, total, where
from greekfire.kernel.value import Table, Value
from greekfire.simulation.exercise import Decision

CELLS = 32


def basis(place: Any, bounded: Any, features: Sequence[Any], shocks: int, jump_shocks: int) -> list[list[Any]]:
    """Besides a constant: that of the continuation value, then that of the amount to hold of each shock.

    `place` runs from -1 to 1 across a cell. `bounded` stops there, so that the outer cells extrapolate in a line.
    The fit passes arrays, and the kernel traced values.
    """
    full = [bounded * bounded, *(each for f in features for each in (f, f * bounded, f * f))]
    holdings = [[bounded, *full], *[[bounded, *features]] * (shocks - 1), *[[bounded]] * jump_shocks]
    return [[place, bounded * place, *full[1:]], *holdings]


class Cells(NamedTuple):
    """A row per date and cell. Amounts are not discounted."""

    starts: Array
    centres: Array
    inverse_radii: Array
    coefficients: Array


class Rule(Lowered):
    regressors: Regressors
    starts: Table
    centres: Table
    inverse_radii: Table
    coefficients: Table
    coefficients_per_cell: Value
    shocks: int
    jump_shocks: int
    exercises_today: bool

    @classmethod
    def of(cls, regressors: Regressors, cells: Cells, shocks: int, jump_shocks: int, exercises_today: bool) -> "Rule":
        starts, centres, inverse_radii, coefficients = map(table, cells)
        width = count(cells.coefficients.shape[-1])
        return cls(
            regressors, starts, centres, inverse_radii, coefficients, width, shocks, jump_shocks, exercises_today
        )

    def at(self, decision: Decision) -> tuple[Value, list[Value]]:
        """The continuation value, and the amount of each of the next step's shocks that hedges it."""
        level = stop_gradient(decision.observation.sampled_level, "moving")
        row = decision.steps_taken * CELLS
        for stride in (CELLS >> k for k in range(1, CELLS.bit_length())):
            row = where(level >= self.starts[row + stride], row + stride, row)
        place = (level - self.centres[row]) * self.inverse_radii[row]
        features = [stop_gradient(feature, "moving") for feature in self.regressors.features(decision)]
        column, sums = 0, []
        for terms in basis(place, at_most(at_least(place, -1.0), 1.0), features, self.shocks, self.jump_shocks):
            first = row * self.coefficients_per_cell + column
            sums.append(total(self.coefficients[first + k] * each for k, each in enumerate([1.0, *terms])))
            column += 1 + len(terms)
        return sums[0], sums[1:]
