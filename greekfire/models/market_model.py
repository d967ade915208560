"""A market as planning and lowering see it, on the host: curves, and a model for each asset."""

from typing import NamedTuple

import numpy as np

from greekfire.core.curves import Curve, ZeroCurve, curve_of
from greekfire.core.timeline import Array
from greekfire.models.base import VolatilityModel
from greekfire.models.dividends import Dividend
from greekfire.models.jumps import Jumps
from greekfire.models.market import Market, model_of


class AssetModel(NamedTuple):
    name: str
    spot: float
    dividend_yield: Curve
    volatility: VolatilityModel
    jumps: Jumps | None  # None too where their intensity is 0
    dividends: tuple[Dividend, ...]

    def typical_volatility(self, expiry: float) -> float:
        return self.volatility.typical(self.spot, expiry)


class MarketModel:
    def __init__(self, market: Market) -> None:
        """The market has been through `tidied`."""
        jumps = market.jumps if market.jumps and market.jumps.intensity > 0 else None
        self.market = market
        self.rate = curve_of(market.rate)
        self.assets = tuple(
            AssetModel(
                each.name, each.spot, curve_of(each.dividend_yield), model_of(each.volatility), jumps, market.dividends
            )
            for each in market.underlyings
        )
        self.has_jumps = any(asset.jumps for asset in self.assets)
        self.is_noiseless = not self.has_jumps and not any(asset.volatility.is_random() for asset in self.assets)
        curves = [
            self.rate,
            *(each for asset in self.assets for each in (asset.dividend_yield, *asset.volatility.curves())),
        ]
        self.flat_until = min(curve.flat_until for curve in curves)
        self._dividend_dates = np.array([paid.time for asset in self.assets for paid in asset.dividends], float)

    @property
    def is_lognormal(self) -> bool:
        market = self.market
        return self.assets[0].volatility.is_lognormal and not (market.assets or market.jumps or market.dividends)

    def typical_volatility(self, expiry: float) -> float:
        return max(asset.typical_volatility(expiry) for asset in self.assets)

    def dividend_dates(self, until: float) -> Array:
        dates = self._dividend_dates
        return dates[dates <= until] if len(dates) else dates

    def moments_explode(self, power: float, expiry: float) -> bool:
        return any(asset.volatility.explosion_time(power) < expiry for asset in self.assets)

    def lognormal_twin(self, asset: int, expiry: float) -> "MarketModel":
        """One asset alone, under Black-Scholes."""
        quotes, model = self.market.underlyings[asset], self.assets[asset]
        volatility = quotes.volatility if model.volatility.is_lognormal else model.typical_volatility(expiry)
        rate: float | ZeroCurve = self.market.rate
        return MarketModel(
            Market(spot=quotes.spot, volatility=volatility, rate=rate, dividend_yield=quotes.dividend_yield)
        )
