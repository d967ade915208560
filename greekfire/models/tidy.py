"""A market as people have it, made into one that can be simulated."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import cachetools
import numpy as np

from greekfire.core.blas import single_threaded_blas
from greekfire.core.curves import curve_of
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.models.base import VolatilityModel
from greekfire.models.correlation_matrix import repaired_correlation
from greekfire.models.implied.dupire import at_the_money_variances, repricing_is_doubtful
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.implied.tidy import tidy_surface
from greekfire.models.market import Asset, Market, follows_rate, growth_rate, model_of, with_spots

_REMEMBERED_QUOTES = 1_000_000
_REMEMBERED_EXPIRIES = 64
_OVERHEAD = 1000  # What the rest of a market weighs in the cache, in quotes.


class Tidying(NamedTuple):
    """A market that can be simulated, and what its user should be told of how it was made."""

    market: Market
    repairs: tuple[Notice, ...] = ()
    # Given an expiry: warnings about a local volatility that may not reprice the quotes until then.
    doubts: Callable[[float], tuple[Notice, ...]] = lambda expiry: ()


def tidy(market: Market) -> Tidying:
    """The market with a valid correlation, and surfaces that have strikes, no nulls and no arbitrage; or a Refusal.

    Greeks and sensitivities are taken on the result, so they hold the repair fixed.
    """
    tidying = _with_tidy_surfaces(market) if any(map(_has_surface, market.quoted_assets)) else Tidying(market)
    if market.assets and market.correlation is not None:
        correlation, repair = repaired_correlation(market.correlation, tuple(asset.name for asset in market.assets))
        if repair:
            repairs = (*tidying.repairs, Notice(code="correlation_repaired", message=repair))
            return Tidying(tidying.market.model_copy(update={"correlation": correlation}), repairs, tidying.doubts)
    return tidying


def _with_tidy_surfaces(market: Market) -> Tidying:
    """A surface is checked and repaired at a rounded spot, so that a live spot seldom needs it done again."""
    assets = market.underlyings
    spots = [model_of(asset.volatility).rounded_spot(asset.spot) for asset in assets]
    try:
        surfaces = _tidy_surfaces(with_spots(market, spots))
    except Refusal:  # It must hold for the spot that was sent, and name that one.
        surfaces, spots = _tidy_surfaces(market), [asset.spot for asset in assets]
    tidy_assets = []
    for asset, spot, surface in zip(assets, spots, surfaces.by_asset, strict=True):
        model = model_of(asset.volatility)
        if (quotes := model.quoted_surface()) and surface:
            if quotes.moneyness and spot != asset.spot:
                surface = surface.model_copy(update={"strikes": tuple(asset.spot * each for each in quotes.moneyness)})
            asset = asset.model_copy(update={"volatility": model.with_surface(surface)})
        tidy_assets.append(asset)
    changes = {"assets": tuple(tidy_assets)} if market.assets else {"volatility": tidy_assets[0].volatility}
    return Tidying(market.model_copy(update=changes), tuple(surfaces.repairs), surfaces.doubts)


def _has_surface(asset: Asset | Market) -> bool:
    return isinstance(asset.volatility, VolatilityModel) and asset.volatility.quoted_surface() is not None


class _TidySurfaces:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._surfaces: list[tuple[Asset, SurfaceQuotes]] = []
        self.repairs: list[Notice] = []
        self.by_asset = [self._tidy(index, asset) for index, asset in enumerate(market.underlyings)]
        self.size = _OVERHEAD + sum(len(each.values) * len(each.values[0]) for _, each in self._surfaces)
        self.doubts = lru_cache(_REMEMBERED_EXPIRIES)(self._doubts)

    def _tidy(self, index: int, asset: Asset) -> SurfaceQuotes | None:
        model = model_of(asset.volatility)
        if (quotes := model.quoted_surface()) is None:
            return None
        try:
            surface, repair = tidy_surface(quotes, asset.spot, forwards_of(self._market, asset))
        except Refusal as refusal:
            location = ("assets", index) if self._market.assets else ()
            _, field, *within = refusal.loc
            to_surface = model.surface_location if field == "volatility" else ()
            raise Refusal(("market", *location, field, *to_surface, *within), refusal.msg) from None
        self._surfaces.append((asset, surface))
        if repair:
            self.repairs.append(self._notice("surface_repaired", asset, repair))
        return surface

    def _doubts(self, expiry: float) -> tuple[Notice, ...]:
        notices = []
        for asset, surface in self._surfaces:
            if message := repricing_is_doubtful(surface, forwards_of(self._market, asset), expiry):
                notices.append(self._notice("surface_bounded", asset, message))
            if doubt := model_of(asset.volatility).with_surface(surface).doubt(asset.spot, expiry):
                notices.append(self._notice(doubt.code, asset, doubt.message))
            if message := self._rate_is_too_volatile(asset, surface, expiry):
                notices.append(self._notice("leverage_uncertain", asset, message))
        return tuple(notices)

    def _rate_is_too_volatile(self, asset: Asset, surface: SurfaceQuotes, expiry: float) -> str | None:
        market, times = self._market, np.linspace(0, expiry, 33)
        if not (market.short_rate and follows_rate(asset) and expiry):
            return None
        own = market.short_rate.with_asset([each.name for each in market.underlyings].index(asset.name))
        variances = np.append(0, at_the_money_variances(surface, forwards_of(market, asset), times[1:]))
        if (time := own.exhausts_at(times, variances)) is None:
            return None
        return (
            f"by {time:.3g} years the short_rate alone gives nearly all the variance that the surface quotes, or more, "
            "so the quotes may not be repriced; lower its volatility or its correlation, or raise its mean_reversion"
        )

    def _notice(self, code: str, asset: Asset, message: str) -> Notice:
        return Notice(code=code, message=f"for {asset.name!r}, {message}" if self._market.assets else message)


# A book or a ladder asks for the same market many times. The lock guards the cache alone, and is never held for long.
@cachetools.cached(cachetools.LRUCache(_REMEMBERED_QUOTES, getsizeof=lambda each: each.size), lock=threading.Lock())
def _tidy_surfaces(market: Market) -> _TidySurfaces:
    with single_threaded_blas():
        return _TidySurfaces(market)


def forwards_of(market: Market, asset: Asset) -> Forwards:
    return Forwards(asset.spot, curve_of(growth_rate(asset, market)), curve_of(asset.dividend_yield), asset.dividends)
