"""Errors that are the same in every group, so that their spread does not show them: rounding, and unseen outcomes."""

import math

import numpy as np

from greekfire.core.shifts import GREEK_SHIFTS, cross_gamma_keys
from greekfire.simulation.problem import Problem

_ROUNDINGS = 4  # A test holds float32 to this, against float64 on the same paths.
_LEAST_MOVE = 1e-3
_EPSILON = {"float32": float(np.finfo(np.float32).eps), "float64": float(np.finfo(np.float64).eps)}


def rounding_error(problem: Problem, name: str, value: float, price: float) -> float:
    """For the figure of that name, such as `price` or `delta.NAME`, as a standard error.

    Levels are off by a rounding or so, and a payoff changes by about its own size over a typical move of the level.
    """
    size, move = _natural_size(problem, name, price)
    return _ROUNDINGS * _EPSILON[problem.precision] * max(size, abs(value)) / move


def unseen_error(problem: Problem, name: str, price: float, paths: int) -> float:
    """For a figure on which all the paths agreed. By the rule of three, another outcome may have a chance of 3 / paths.

    That outcome is taken to differ by the price itself, or if that is 0 by a typical move of the level.
    """
    size, move = _natural_size(problem, name, price or problem.today.level.size)
    return 1.5 * size * (1.0 if price else move) / paths


def _natural_size(problem: Problem, name: str, price: float) -> tuple[float, float]:
    """The figure's, given the price, and the typical relative move of its asset."""
    greek, _, asset_name = name.partition(".")
    assets, expiry = problem.model.assets, problem.contract.expiry
    asset = next((each for each in assets if each.name == asset_name), assets[0])
    if greek == "cross_gamma":  # Its two spots count by their geometric mean.
        pair = cross_gamma_keys([each.name for each in assets])[name]
        first, second = (each for each in assets if each.name in pair)
        asset = first._replace(spot=math.sqrt(first.spot * second.spot))
    years = max(expiry, _LEAST_MOVE**2)
    move = min(max(asset.typical_volatility(expiry) * math.sqrt(years), _LEAST_MOVE), 1.0)
    scales = {"spot": asset.spot * move, "volatility": move / math.sqrt(years), "rate": move / years, "today": years}
    return abs(price) / math.prod(scales[kind] for kind in GREEK_SHIFTS.get(greek, ())), move
