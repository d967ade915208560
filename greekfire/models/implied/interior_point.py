"""Mehrotra's interior-point method, for a sparse quadratic cost and floors that may each be passed at a price.

The prices keep every programme feasible and every multiplier bounded, so it takes a few tens of steps at any size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, tril

from greekfire.core.curves import Array
from greekfire.models.implied.banded import narrowing, solver_of

_MOST_STEPS = 80
_TOLERANCE = 0.01  # in the cost and its gradient, whose terms are each about 1 where they matter
_RELATIVE_TOLERANCE = 1e-5
_FLOOR_TOLERANCE = 1e-6
_TO_THE_BOUNDARY = 0.99
_FIRST_SLACK = 3.0
_FIRST_PRODUCT = 10.0


class _Point(NamedTuple):
    """A point of the search, or a step from one to another. At a point, all but `x` are positive."""

    x: Array
    slacks: Array  # how far above each floor
    shortfalls: Array  # how far below it
    multipliers: Array
    spare_prices: Array  # each price less its multiplier

    @property
    def products(self) -> Array:
        """They vanish at the solution, and their sum bounds how far the cost is above its least."""
        return np.stack([self.slacks * self.multipliers, self.shortfalls * self.spare_prices])

    def reach(self, step: "_Point") -> float:
        """How many such steps would take it to the boundary."""
        falls = [(-change / value).max(initial=1e-9) for value, change in zip(self[1:], step[1:], strict=True)]
        return 1 / float(max(falls))

    def moved(self, step: "_Point", share: float) -> "_Point":
        return _Point(*(value + share * change for value, change in zip(self, step, strict=True)))


class Programme:
    """A quadratic programme with soft limits.

    Costs x @ curvature @ x / 2 + slope @ x, and `prices` for each unit by which limited @ x is below `floors`.
    """

    def __init__(self, curvature: csr_array, slope: Array, limited: csr_array, floors: Array, prices: Array) -> None:
        self._order = narrowing(abs(curvature) + abs(limited.T) @ abs(limited))
        self._curvature = csr_array(self._order.T @ curvature @ self._order)
        self._lower_curvature = csr_array(tril(self._curvature))
        self._slope = self._order.T @ slope
        self._limited = limited @ self._order
        self._transposed = csr_array(self._limited.T)
        self._floors = floors
        self._prices = prices

    def cheapest(self) -> Array | None:
        """The x that costs least, or None if rounding keeps the method far from it."""
        point = self._first_point()
        for _ in range(_MOST_STEPS):
            bend = self._curvature @ point.x
            imbalance = bend + self._slope - self._transposed @ point.multipliers
            excess = self._limited @ point.x + point.shortfalls - point.slacks - self._floors
            cost = point.x @ (bend / 2 + self._slope) + self._prices @ point.shortfalls
            is_feasible = np.abs(excess).max() < _FLOOR_TOLERANCE
            is_least = point.products.sum() < _TOLERANCE + _RELATIVE_TOLERANCE * abs(cost)
            if is_feasible and is_least and np.abs(imbalance).max() < _TOLERANCE:
                break
            try:
                with np.errstate(over="raise", divide="raise", invalid="raise"):
                    point = _improved(point, self._newton(point, imbalance, excess))
            except (np.linalg.LinAlgError, ArithmeticError):
                break
        return self._order @ point.x if is_feasible else None

    def _first_point(self) -> _Point:
        slacks = np.maximum(np.abs(self._floors), _FIRST_SLACK)
        multipliers = np.minimum(_FIRST_PRODUCT / slacks, self._prices / 2)
        spare_prices = self._prices - multipliers
        return _Point(np.zeros(len(self._slope)), slacks, _FIRST_PRODUCT / spare_prices, multipliers, spare_prices)

    def _newton(self, point: _Point, imbalance: Array, excess: Array) -> Callable[[Array], _Point]:
        """Gives the step that, to first order, clears the imbalance and the excess and so changes the products."""
        _, slacks, shortfalls, multipliers, spare_prices = point
        stiffness = 1 / (slacks / multipliers + shortfalls / spare_prices)
        stiffened = self._transposed.copy()
        stiffened.data *= stiffness[stiffened.indices]
        solver = solver_of(self._lower_curvature + stiffened @ self._limited)

        def step(change: Array) -> _Point:
            wanted = change[0] / multipliers - change[1] / spare_prices - excess
            x = solver(stiffened @ wanted - imbalance)
            rise = stiffness * (wanted - self._limited @ x)
            in_slacks = (change[0] - slacks * rise) / multipliers
            in_shortfalls = (change[1] + shortfalls * rise) / spare_prices
            return _Point(x, in_slacks, in_shortfalls, rise, -rise)

        return step


def _improved(point: _Point, newton: Callable[[Array], _Point]) -> _Point:
    """A trial step aims at the solution itself. The further it gets, the less the real one keeps to the middle."""
    products = point.products
    trial = newton(-products)
    left = point.moved(trial, min(point.reach(trial), 1)).products.mean()
    step = newton(left**3 / products.mean() ** 2 - products - trial.products)
    return point.moved(step, min(_TO_THE_BOUNDARY * point.reach(step), 1))
