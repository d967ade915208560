"""How large each figure of a trade naturally is, which is what its rounding is in proportion to."""

import math
from typing import NamedTuple

from greekfire.core.scenarios import GREEK_FACTORS, cross_gamma_keys
from greekfire.models.market_model import MarketModel

_LEAST_MOVE = 1e-3


class Size(NamedTuple):
    figure: float
    move: float  # the typical relative move, until expiry, of the asset that the figure is in


class NaturalSizes:
    """The typical size of each of a trade's figures. A figure is named as in an answer: `price`, `delta.NAME`."""

    def __init__(self, model: MarketModel, expiry: float) -> None:
        self._assets = {asset.name: asset for asset in model.assets}
        self._first = model.assets[0]
        self._years = max(expiry, _LEAST_MOVE**2)
        self._moves = {
            name: min(max(asset.typical_volatility(expiry) * math.sqrt(self._years), _LEAST_MOVE), 1.0)
            for name, asset in self._assets.items()
        }

    def of(self, figure: str, price: float) -> Size:
        """A price changes by about its own size over a typical move of each risk factor."""
        greek, _, name = figure.partition(".")
        asset = self._assets.get(name, self._first)
        spot = asset.spot
        if greek == "cross_gamma":  # Its two spots count by their geometric mean.
            asset, other = (self._assets[each] for each in cross_gamma_keys(list(self._assets))[figure])
            spot = math.sqrt(asset.spot * other.spot)
        size, move, years = abs(price), self._moves[asset.name], self._years
        scales = {"spot": spot * move, "volatility": move / math.sqrt(years), "today": years}
        for kind in GREEK_FACTORS.get(greek, ()):
            size /= scales.get(kind, move / years)  # The others are rates.
        return Size(size, move)
