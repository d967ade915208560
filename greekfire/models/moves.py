"""A market after a finite move in the directions that delta, vega and theta are taken in."""

from collections.abc import Callable
from typing import Any

from greekfire.core.curves import ZeroCurve, forward_quotes
from greekfire.core.schema import revised
from greekfire.models.market import Asset, Market, model_of


def with_spots_scaled(market: Market, factor: float) -> Market:
    return _for_each_asset(market, lambda asset: {"spot": asset.spot * factor})


def with_volatilities_shifted(market: Market, shift: float) -> Market:
    if not shift:
        return market
    return _for_each_asset(market, lambda asset: {"volatility": model_of(asset.volatility).shifted(shift)})


def market_after(market: Market, years: float) -> Market:
    """Today moves forward, while the spots and every date stay put."""
    if not years:
        return market

    def aged(asset: Asset) -> dict[str, Any]:
        dividends = [revised(paid, time=paid.time - years) for paid in asset.dividends if paid.time > years + 1e-9]
        return {
            "dividends": dividends,
            "quanto": asset.quanto and revised(asset.quanto, rate=_aged(asset.quanto.rate, years)),
            "volatility": model_of(asset.volatility).aged(years),
            "dividend_yield": _aged(asset.dividend_yield, years),
        }

    rates = {name: _aged(getattr(market, name), years) for name in ("rate", "discount_spread")}
    return _for_each_asset(revised(market, **rates, valuation_date=None), aged)


def _for_each_asset(market: Market, changes: Callable[[Asset], dict[str, Any]]) -> Market:
    if market.assets:
        return revised(market, assets=[revised(asset, **changes(asset)) for asset in market.assets])
    return revised(market, **changes(market.underlyings[0]))


def _aged(rate: float | ZeroCurve, years: float) -> float | ZeroCurve:
    if not isinstance(rate, ZeroCurve):
        return rate
    times, values = forward_quotes(rate, years)
    return revised(rate, times=times.tolist(), values=values.tolist())
