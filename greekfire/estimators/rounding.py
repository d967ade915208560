"""Errors that are the same in every group, so that their spread does not show them: rounding, and unseen outcomes."""

import math

import numpy as np

from greekfire.core.scenarios import GREEK_FACTORS, cross_gamma_keys
from greekfire.models.market_model import AssetModel
from greekfire.simulation.problem import Problem

_ROUNDINGS = 4  # A test holds float32 to this, against float64 on the same paths.
_LEAST_MOVE = 1e-3
_EPSILON = {"float32": float(np.finfo(np.float32).eps), "float64": float(np.finfo(np.float64).eps)}


class Magnitudes:
    """How large a problem's figures naturally are. A figure is named as in an answer: `price`, `delta.NAME`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._assets = {asset.name: asset for asset in problem.model.assets}
        self._years = max(problem.contract.expiry, _LEAST_MOVE**2)
        self._moves = {name: self._typical_move(asset) for name, asset in self._assets.items()}

    def rounding_error(self, name: str, value: float, price: float) -> float:
        """As a standard error.

        Levels are off by a rounding or so, and a payoff changes by about its own size over a typical move of the level.
        """
        size, move = self._natural_size(name, price)
        return _ROUNDINGS * _EPSILON[self._problem.precision] * max(size, abs(value)) / move

    def unseen_error(self, name: str, price: float, paths: int) -> float:
        """Where all the paths agreed. By the rule of three, another outcome may have a chance of 3 / paths.

        That outcome is taken to differ by the price itself, or if that is 0 by a typical move of the level.
        """
        size, move = self._natural_size(name, price or self._problem.today.level.size)
        return 1.5 * size * (1.0 if price else move) / paths

    def _typical_move(self, asset: AssetModel) -> float:
        move = asset.typical_volatility(self._problem.contract.expiry) * math.sqrt(self._years)
        return min(max(move, _LEAST_MOVE), 1.0)

    def _natural_size(self, name: str, price: float) -> tuple[float, float]:
        """The figure's, given the price, and the typical relative move of its asset."""
        greek, _, asset_name = name.partition(".")
        asset = self._assets.get(asset_name) or self._problem.model.assets[0]
        spot, years = asset.spot, self._years
        if greek == "cross_gamma":  # Its two spots count by their geometric mean.
            pair = cross_gamma_keys(list(self._assets))[name]
            asset, second = (each for each in self._assets.values() if each.name in pair)
            spot = math.sqrt(asset.spot * second.spot)
        move = self._moves[asset.name]
        scales = {"spot": spot * move, "volatility": move / math.sqrt(years), "rate": move / years, "today": years}
        return abs(price) / math.prod([scales[kind] for kind in GREEK_FACTORS.get(greek, ())]), move
