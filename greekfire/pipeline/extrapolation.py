"""Warns of a trade that lies far beyond a surface's quotes, where its volatility is a guess."""

import math
from collections.abc import Iterator

from greekfire.core.estimates import Notice
from greekfire.models.base import VolatilityModel
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.market import Market
from greekfire.products.base import Contract

_FAR_IN_TIME = 1.5  # times the last quoted expiry
_LEAST_EXCESS = 1 / 12  # years
_FAR_IN_STRIKE = 1.2  # times the nearest quoted strike
_REACH = 4  # deviations from the spot. A level further out bears on no figure, whatever its volatility.


def beyond_quotes(contract: Contract, market: Market) -> Iterator[Notice]:
    for index, asset in enumerate(market.quoted_assets):
        if not (isinstance(asset.volatility, VolatilityModel) and (surface := asset.volatility.quoted_surface())):
            continue
        if contract.expiry and (what := _far_expiry(contract, surface) or _far_level(contract, market, index, surface)):
            whose = f"For {asset.name!r}, the" if market.assets else "The"
            message = f"{whose} {what}. Its volatility is extrapolated, and the doubt of that is not in the error bar."
            yield Notice(code="beyond_quotes", message=message)


def _far_expiry(contract: Contract, surface: SurfaceQuotes) -> str | None:
    last = surface.times[-1]
    if contract.expiry <= max(_FAR_IN_TIME * last, last + _LEAST_EXCESS):
        return None
    return f"expiry of {contract.expiry:.3g} years is far beyond the surface's last, {last:.3g}"


def _far_level(contract: Contract, market: Market, asset: int, surface: SurfaceQuotes) -> str | None:
    today = contract.today(market)
    spot = today.spots[asset]
    strikes = surface.strikes or [spot * each for each in surface.moneyness or ()]
    if len(strikes) < 2 or today.level.has_short or not today.level.weights[asset]:
        return None
    for name, level in contract.levels(today).items():
        if (strike := today.as_a_spot(level, asset)) <= 0:
            continue
        is_far = strike * _FAR_IN_STRIKE < strikes[0] or strike > _FAR_IN_STRIKE * strikes[-1]
        if is_far and abs(math.log(strike / spot)) < _REACH * surface.highest * math.sqrt(contract.expiry):
            quoted = f"{strikes[0]:.6g} to {strikes[-1]:.6g}"
            return f"{name}, at {strike:.6g}, is far outside the surface's strikes, {quoted}"
    return None
