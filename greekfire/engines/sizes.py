"""How large each figure of a trade naturally is, which is what its rounding is in proportion to."""

import math

from greekfire.core.scenarios import GREEK_FACTORS, cross_gamma_keys
from greekfire.models.market_model import MarketModel

_LEAST_MOVE = 1e-3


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

    def move(self, figure: str) -> float:
        """The typical relative move, until expiry, of the asset that the figure is in."""
        return self._moves[self._asset_and_spot(figure)[0]]

    def of(self, figure: str, price: float) -> float:
        """A price changes by about its own size over a typical move of each risk factor."""
        asset, spot = self._asset_and_spot(figure)
        move, years = self._moves[asset], self._years
        scales = {"spot": spot * move, "volatility": move / math.sqrt(years), "rate": move / years, "today": years}
        scales["dividend_yield"] = scales["rate"]
        return abs(price) / math.prod([scales[kind] for kind in GREEK_FACTORS.get(figure.partition(".")[0], ())])

    def _asset_and_spot(self, figure: str) -> tuple[str, float]:
        greek, _, name = figure.partition(".")
        if greek == "cross_gamma":  # Its two spots count by their geometric mean.
            first, second = (self._assets[each] for each in cross_gamma_keys(list(self._assets))[figure])
            return first.name, math.sqrt(first.spot * second.spot)
        asset = self._assets.get(name, self._first)
        return asset.name, asset.spot
