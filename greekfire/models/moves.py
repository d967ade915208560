"""A market in a scenario."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from greekfire.core.curves import sum_of
from greekfire.core.elapsed import Elapsed
from greekfire.core.errors import Location
from greekfire.core.scenarios import RiskFactor, Scenario
from greekfire.core.schema import revised
from greekfire.models.ageing import aged_market
from greekfire.models.market import Asset, Market, model_of


def moved(market: Market, scenario: Scenario) -> Market:
    """Time passes first. It raises a Refusal or a ValidationError where a spot or a volatility leaves its range."""
    if years := scenario.size("today"):
        market = aged_market(market, Elapsed(shift=years)).model_copy(update={"valuation_date": None, "as_of": None})
    for factor, size in scenario.shifts:
        if factor.kind != "today":
            market = _shifted(market, factor, size)
    return market


def location_of(factor: RiskFactor, market: Market) -> Location:
    """Where the factor stands in a request's market."""
    asset = ("assets", factor.asset) if market.assets and factor.asset is not None else ()
    return (*asset, factor.kind, *factor.within)


def _shifted(market: Market, factor: RiskFactor, size: float) -> Market:
    if factor.kind == "spot":
        return _for_assets(market, partial(_with_spot_moved, 1 + size), factor.asset)
    if factor.kind == "correlation" and isinstance(market.correlation, tuple) and not factor.within:
        matrix = market.correlation_matrix
        return revised(market, correlation=(matrix + size * (1 - np.eye(len(matrix)))).tolist())
    if factor.kind == "correlation" and not factor.within:
        return revised(market, correlation=_added(market.correlation, (), size))
    if factor.kind == "volatility" and not factor.within:
        return _for_assets(market, lambda asset: {"volatility": model_of(asset.volatility).shifted(size)}, factor.asset)
    shifted: Market = _added(market, location_of(factor, market), size)
    if factor.kind == "correlation" and factor.within:  # The matrix stays symmetric.
        shifted = _added(shifted, ("correlation", *factor.within[::-1]), size)
    return shifted


def _with_spot_moved(ratio: float, asset: Asset) -> dict[str, Any]:
    model = model_of(asset.volatility)
    if not ((surface := model.quoted_surface()) and surface.follows_spot):
        return {"spot": asset.spot * ratio}
    following = surface.model_copy(update={"strikes": tuple(surface.strikes_after(ratio).tolist())})
    return {"spot": asset.spot * ratio, "volatility": model.with_surface(following)}


def _added(whole: Any, location: Location, size: float) -> Any:
    if not location:
        return sum_of(whole, size)
    key, rest = location[0], location[1:]
    if isinstance(key, int):
        return (*whole[:key], _added(whole[key], rest, size), *whole[key + 1 :])
    return whole.model_copy(update={key: _added(getattr(whole, key), rest, size)})


def _for_assets(market: Market, changes: Callable[[Asset], dict[str, Any]], only: int | None = None) -> Market:
    if not market.assets:
        return revised(market, **changes(market.underlyings[0]))
    assets = [revised(each, **changes(each)) if only in (None, k) else each for k, each in enumerate(market.assets)]
    return revised(market, assets=assets)
