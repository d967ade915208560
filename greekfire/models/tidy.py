"""A market as people have it, made into one that can be simulated."""

import threading
from functools import lru_cache

import cachetools

from greekfire.core.blas import single_threaded_blas
from greekfire.core.curves import curve_of
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.models.base import VolatilityModel
from greekfire.models.correlation_matrix import repaired_correlation
from greekfire.models.implied.dupire import repricing_is_doubtful
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.implied.tidy import tidy_surface
from greekfire.models.market import Asset, Market, growth_rate, model_of

_REMEMBERED_QUOTES = 1_000_000
_REMEMBERED_EXPIRIES = 64
_OVERHEAD = 1000  # What the rest of a market weighs in the cache, in quotes.


def tidied(market: Market, expiry: float = 0.0) -> tuple[Market, list[Notice]]:
    """The market with a valid correlation, and surfaces that have strikes, no nulls and no arbitrage; or a Refusal.

    Greeks and sensitivities are taken on the result, so they hold the repair fixed. It does not depend on `expiry`,
    which only says how far ahead to look for a local volatility that may not reprice the quotes.
    """
    notices = []
    if any(map(_has_surface, market.quoted_assets)):
        surfaces = _tidy_surfaces(market)
        market = market.model_copy(update=surfaces.changes)
        notices += [*surfaces.repairs, *surfaces.doubts(expiry)]
    if market.assets and market.correlation is not None:
        names = tuple(asset.name for asset in market.assets)
        correlation, repair = repaired_correlation(market.correlation, names)
        if repair:
            market = market.model_copy(update={"correlation": correlation})
            notices.append(Notice(code="correlation_repaired", message=repair))
    return market, notices


def _has_surface(asset: Asset | Market) -> bool:
    return isinstance(asset.volatility, VolatilityModel) and asset.volatility.quoted_surface() is not None


class _TidySurfaces:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._surfaces: list[tuple[Asset, SurfaceQuotes]] = []
        self.repairs: list[Notice] = []
        assets = tuple(self._tidy(index, asset) for index, asset in enumerate(market.underlyings))
        self.changes: dict[str, object] = {"assets": assets} if market.assets else {"volatility": assets[0].volatility}
        self.size = _OVERHEAD + sum(len(each.values) * len(each.values[0]) for _, each in self._surfaces)
        self.doubts = lru_cache(_REMEMBERED_EXPIRIES)(self._doubts)

    def _tidy(self, index: int, asset: Asset) -> Asset:
        model = model_of(asset.volatility)
        if (quotes := model.quoted_surface()) is None:
            return asset
        try:
            surface, repair = tidy_surface(quotes, asset.spot, forwards_of(self._market, asset))
        except Refusal as refusal:
            place = ("assets", index) if self._market.assets else ()
            _, field, *within = refusal.loc
            to_surface = model.surface_place if field == "volatility" else ()
            raise Refusal(("market", *place, field, *to_surface, *within), refusal.msg) from None
        self._surfaces.append((asset, surface))
        if repair:
            self.repairs.append(self._notice("surface_repaired", asset, repair))
        return asset.model_copy(update={"volatility": model.with_surface(surface)})

    def _doubts(self, expiry: float) -> tuple[Notice, ...]:
        notices = []
        for asset, surface in self._surfaces:
            if message := repricing_is_doubtful(surface, forwards_of(self._market, asset), expiry):
                notices.append(self._notice("surface_bounded", asset, message))
            if doubt := model_of(asset.volatility).with_surface(surface).doubt(asset.spot, expiry):
                notices.append(self._notice(doubt.code, asset, doubt.message))
        return tuple(notices)

    def _notice(self, code: str, asset: Asset, message: str) -> Notice:
        return Notice(code=code, message=f"for {asset.name!r}, {message}" if self._market.assets else message)


# A book or a ladder asks for the same market many times. The lock guards the cache alone, and is never held for long.
@cachetools.cached(cachetools.LRUCache(_REMEMBERED_QUOTES, getsizeof=lambda each: each.size), lock=threading.Lock())
def _tidy_surfaces(market: Market) -> _TidySurfaces:
    with single_threaded_blas():
        return _TidySurfaces(market)


def forwards_of(market: Market, asset: Asset) -> Forwards:
    return Forwards(asset.spot, curve_of(growth_rate(asset, market)), curve_of(asset.dividend_yield), asset.dividends)
