"""A fitted exercise rule. Each date splits the levels into cells, and each cell has polynomials of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from greekfire.core.timeline import Array
from greekfire.kernel.functions import at_least, at_most, freeze, total, where
from greekfire.kernel.value import Table, Value, whole
from greekfire.products.payoff import Date

CELLS = 32


class Terms(NamedTuple):
    """The right to take sign * (level - strike) on one of the dates, or at any time if there are none."""

    sign: float
    strike: float
    dates: Array | None


def regressors(place: Any, bounded: Any, features: Sequence[Any], shocks: int, jump_shocks: int) -> list[list[Any]]:
    """Besides a constant: those of the worth of waiting, then those of the amount to hold of each shock.

    `place` runs from -1 to 1 across a cell. `bounded` stops there, so that the outer cells extrapolate in a line.
    The fit passes arrays, and the kernel traced values.
    """
    full = [bounded * bounded, *(each for f in features for each in (f, f * bounded, f * f))]
    holdings = [[bounded, *full], *[[bounded, *features]] * (shocks - 1), *[[bounded]] * jump_shocks]
    return [[place, bounded * place, *full[1:]], *holdings]


class Cells(NamedTuple):
    """A row per turn and cell. Amounts are not discounted."""

    starts: Array
    centres: Array
    inverse_radii: Array
    coefficients: Array


@dataclass(frozen=True)
class Rule:
    cells: Cells
    shocks: int
    jump_shocks: int
    # By turn, the most that exercise within the last step could have gained: in cash, and per unit of level.
    allowances: Array
    exercises_today: bool
    is_near_boundary: bool


class TracedRule:
    def __init__(self, rule: Rule) -> None:
        self._rule, self._width = rule, whole(rule.cells.coefficients.shape[-1])
        self._starts, self._centres, self._inverse_radii, self._coefficients = map(Table, rule.cells)
        self._allowances = Table(rule.allowances[:, 0]), Table(rule.allowances[:, 1])

    def at(self, date: Date) -> tuple[Value, list[Value]]:
        """The worth of waiting, and the amount of each of the next step's shocks that hedges it."""
        level, row = freeze(date.sampled_level, "moving"), date.turn * CELLS
        for stride in (CELLS >> k for k in range(1, CELLS.bit_length())):
            row = where(level >= self._starts[row + stride], row + stride, row)
        place = (level - self._centres[row]) * self._inverse_radii[row]
        features = [freeze(feature, "moving") for feature in date.outlook.features]
        groups = regressors(
            place, at_most(at_least(place, -1.0), 1.0), features, self._rule.shocks, self._rule.jump_shocks
        )
        column, sums = 0, []
        for group in groups:
            first, column = row * self._width + column, column + 1 + len(group)
            sums.append(total(self._coefficients[first + k] * each for k, each in enumerate([1.0, *group])))
        return sums[0], sums[1:]

    def allowance(self, date: Date) -> Value:
        return self._allowances[0][date.turn] + self._allowances[1][date.turn] * abs(date.sampled_level)
