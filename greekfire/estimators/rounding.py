"""How far rounding can move a figure. It is much the same in every group, so their spread does not show it."""

import math

import numpy as np

from greekfire.core.shifts import GREEK_SHIFTS
from greekfire.simulation.problem import Problem

_ROUNDINGS = 4  # A test holds float32 to this, against float64 on the same paths.
_LEAST_MOVE = 1e-3
_EPSILON = {"float32": float(np.finfo(np.float32).eps), "float64": float(np.finfo(np.float64).eps)}


def rounding_error(problem: Problem, name: str, value: float, price: float) -> float:
    """For the figure of that name, such as `price` or `delta.NAME`, as a standard error.

    Levels are off by a rounding or so, and a payoff changes by about its own size over a typical move of the level.
    """
    greek, _, asset_name = name.partition(".")
    assets, expiry = problem.model.assets, problem.contract.expiry
    asset = next((each for each in assets if each.name == asset_name), assets[0])
    years = max(expiry, _LEAST_MOVE**2)
    move = min(max(asset.typical_volatility(expiry) * math.sqrt(years), _LEAST_MOVE), 1.0)
    scales = {"spot": asset.spot * move, "volatility": move / math.sqrt(years), "rate": move / years, "today": years}
    size = abs(price) / math.prod(scales[kind] for kind in GREEK_SHIFTS.get(greek, ()))
    return _ROUNDINGS * _EPSILON[problem.precision] * max(size, abs(value)) / move
