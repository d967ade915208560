"""A market after a finite move in the directions that delta, vega and theta are taken in."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from greekfire.core.curves import curve_of
from greekfire.core.errors import Refusal
from greekfire.core.schema import Schema
from greekfire.core.timeline import SAME_DATE, Array
from greekfire.models.market import Asset, Heston, LocalGrid, Market, Surface, TermStructure, ZeroCurve

Model = TypeVar("Model", bound=Schema)


def revised(model: Model, **changes: Any) -> Model:
    """A copy that is validated again, since a move can take a number out of its range."""
    return type(model).model_validate({**dict(model), **changes})


def with_spots_scaled(market: Market, factor: float) -> Market:
    return _for_each_asset(market, lambda asset: {"spot": asset.spot * factor})


def with_volatilities_shifted(market: Market, shift: float) -> Market:
    return _for_each_asset(market, lambda asset: {"volatility": _shifted(asset.volatility, shift)}) if shift else market


def market_after(market: Market, years: float) -> Market:
    """Today moves forward, while the spots and every date stay put."""
    if not years:
        return market
    dividends = [revised(paid, time=paid.time - years) for paid in market.dividends if paid.time > years + 1e-9]
    market = revised(market, rate=_rolled(market.rate, years), dividends=dividends, valuation_date=None)
    return _for_each_asset(
        market, lambda asset: {name: _rolled(getattr(asset, name), years) for name in ("volatility", "dividend_yield")}
    )


def _for_each_asset(market: Market, changes: Callable[[Asset], dict[str, Any]]) -> Market:
    if market.assets:
        return revised(market, assets=[revised(asset, **changes(asset)) for asset in market.assets])
    return revised(market, **changes(market.underlyings[0]))


def _shifted(quote: float | TermStructure | LocalGrid | Surface | Heston, shift: float) -> object:
    def moved(volatilities: Any) -> Any:
        if (lowest := np.min(volatilities)) + shift < -1e-15:
            raise Refusal((), f"the market has a volatility of {lowest:g}; send a shift of at least {0 - lowest:g}")
        return np.maximum(np.add(volatilities, shift), 0).tolist()

    match quote:
        case Heston():
            start, long_run = moved([math.sqrt(quote.v0), math.sqrt(quote.theta)])
            return revised(quote, v0=start**2, theta=long_run**2)
        case TermStructure() | LocalGrid() | Surface():
            return revised(quote, values=moved(quote.values))
    return moved(quote)


def _rolled(quote: object, years: float) -> object:
    if not isinstance(quote, ZeroCurve | TermStructure | LocalGrid | Surface):
        return quote
    times, values = np.array(quote.times), np.array(quote.values)
    is_ahead = times > years + SAME_DATE
    ahead = times[is_ahead] if is_ahead.any() else np.array([years + times[-1] + 1e-6])
    if isinstance(quote, LocalGrid):
        ahead = np.append(years, ahead)
        values = np.column_stack([np.interp(ahead, times, column) for column in values.T])
    elif isinstance(quote, Surface):
        values = values[-len(ahead) :]
    else:
        values = _forward_quotes(quote, years, ahead)
    return revised(quote, times=(ahead - years).tolist(), values=values.tolist())


def _forward_quotes(quote: ZeroCurve | TermStructure, start: float, ends: Array) -> Array:
    is_variance = isinstance(quote, TermStructure)
    curve = curve_of(quote, 2 if is_variance else 1)
    means = (curve.integral(ends) - curve.integral(start)) / (ends - start)
    return np.sqrt(np.maximum(means, 0)) if is_variance else means
