"""An implicit step's linear system, solved by elimination (Thomas, 1949) for many scenarios and payoffs at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from greekfire.core.scans import scan
from greekfire.core.timeline import Array

_Maximum = Callable[[Any, Any], Any]


class Factors(NamedTuple):
    """Of the matrices that take x to x + below (x[i-1] - x) + above (x[i+1] - x), by step, scenario and node."""

    direction: int  # of the elimination: 1 from the first node up, or -1 from the last down
    ahead: Array  # the weight of the next node in that direction, over the pivot
    behind: Array
    inverse_pivots: Array

    @classmethod
    def of(cls, below: Array, above: Array, direction: int) -> "Factors":
        return cls(direction, *scan(_factorise, direction, *(below, above)[::direction]))

    def solve(self, step: int, known: Array, floor: tuple[Array, Array] | None = None) -> Array:
        """By payoff, scenario and node. The solution may not fall below the product of the `floor`'s two arrays.

        That is Brennan and Schwartz's (1977) substitution, exact if the floor binds only where the elimination ends.
        """
        own = slice(step, step + 1)
        reduced = scan(_eliminate, self.direction, known, self.behind[own], self.inverse_pivots[own])[0]
        rule = _substitute_above_floor if floor else _substitute
        solved: Array = scan(rule, -self.direction, reduced, self.ahead[own], *(floor or ()))[0]
        return solved

    def solve_transposed(self, known: Array) -> Array:
        """With the transpose of each matrix. `known` has the shape of the factors."""
        ahead, behind = np.roll(self.ahead, self.direction, axis=2), np.roll(self.behind, -self.direction, axis=2)
        reduced = scan(_substitute, self.direction, known, ahead)[0]
        return np.asarray(scan(_substitute, -self.direction, reduced, behind)[0] * self.inverse_pivots)


def _factorise(_: _Maximum, ahead_before: Any, behind: Any, ahead: Any) -> tuple[Any, ...]:
    inverse_pivot = 1 / (1 - behind - ahead - behind * ahead_before)
    return ahead * inverse_pivot, behind * inverse_pivot, inverse_pivot


def _eliminate(_: _Maximum, before: Any, known: Any, behind: Any, inverse_pivot: Any) -> tuple[Any]:
    return (known * inverse_pivot - behind * before,)


def _substitute(_: _Maximum, before: Any, reduced: Any, ahead: Any) -> tuple[Any]:
    return (reduced - ahead * before,)


def _substitute_above_floor(
    maximum: _Maximum, before: Any, reduced: Any, ahead: Any, gain: Any, discount: Any
) -> tuple[Any]:
    return (maximum(reduced - ahead * before, gain * discount),)
