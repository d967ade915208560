"""Errors that are the same in every group, so that their spread does not show them: rounding, and unseen outcomes."""

import numpy as np

from greekfire.engines.sizes import NaturalSizes
from greekfire.simulation.problem import Problem

_ROUNDINGS = 4  # A test holds float32 to this, against float64 on the same paths.
_EPSILON = {"float32": float(np.finfo(np.float32).eps), "float64": float(np.finfo(np.float64).eps)}


class Magnitudes:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sizes = NaturalSizes(problem.model, problem.contract.expiry)

    def rounding_error(self, name: str, value: float, price: float) -> float:
        """As a standard error. Levels are off by a rounding or so, and a payoff changes over a typical move of them."""
        size, move = self._sizes.of(name, price)
        return _ROUNDINGS * _EPSILON[self._problem.precision] * max(size, abs(value)) / move

    def unseen_error(self, name: str, price: float, paths: int) -> float:
        """Where all the paths agreed. By the rule of three, another outcome may have a chance of 3 / paths.

        That outcome is taken to differ by the price itself, or if that is 0 by a typical move of the level.
        """
        size, move = self._sizes.of(name, 1.0)
        return 1.5 * size * abs(price or self._problem.today.level.size * move) / paths
