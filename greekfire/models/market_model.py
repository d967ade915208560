"""A market as planning and lowering see it, on the host: curves, and a model for each asset."""

import copy
from typing import NamedTuple

import numpy as np

from greekfire.core.buckets import Buckets
from greekfire.core.curves import Curve, curve_of, sum_of
from greekfire.core.scenarios import Scenario
from greekfire.core.timeline import Array
from greekfire.models.base import VolatilityModel
from greekfire.models.dividends import Dividend, still_to_come
from greekfire.models.hull_white import HullWhite
from greekfire.models.implied.quotes import Forwards
from greekfire.models.jumps import Jumps
from greekfire.models.leverage import LeverageFit
from greekfire.models.market import Asset, Market, follows_rate, growth_rate, model_of
from greekfire.models.quanto import ExchangeRateQuanto, Quanto
from greekfire.models.tidy import Tidying, tidy


class AssetModel(NamedTuple):
    name: str
    spot: float
    rate: Curve  # that its forward grows at, in its own currency
    follows_rate: bool  # that is the market's, which rho moves
    quanto_drag: float | None  # with an `exchange_rate`, only a typical one
    dividend_yield: Curve
    volatility: VolatilityModel
    jumps: Jumps | None  # None too where their intensity is 0
    dividends: tuple[Dividend, ...]  # those still to come
    exchange_rate: tuple[int, float] | None = None  # the asset that its quanto names, and their correlation
    short_rate: HullWhite | None = None  # as it alone sees that, if it grows at a stochastic rate

    @classmethod
    def of(cls, asset: Asset | Market, market: Market, index: int) -> "AssetModel":
        assert asset.spot is not None and asset.volatility is not None
        quanto, fx = _plain_quanto(asset, market)
        return cls(
            name=asset.name or "",
            spot=asset.spot,
            rate=curve_of(growth_rate(asset, market)),
            follows_rate=follows_rate(asset),
            quanto_drag=quanto.drag if quanto else None,
            dividend_yield=curve_of(asset.dividend_yield),
            volatility=model_of(asset.volatility),
            jumps=asset.jumps if asset.jumps and asset.jumps.intensity > 0 else None,
            dividends=still_to_come(asset.dividends),
            exchange_rate=(fx, quanto.correlation) if quanto and fx is not None else None,
            short_rate=market.short_rate.with_asset(index) if market.short_rate and follows_rate(asset) else None,
        )

    @property
    def has_formula(self) -> bool:
        """Whether Black-Scholes formulas know its diffusion. They take a quanto's volatility to be flat."""
        is_flat = all(curve.is_flat for curve in self.volatility.curves())
        return self.volatility.is_lognormal and (is_flat or self.quanto_drag is None)

    @property
    def is_fitted(self) -> bool:
        """Whether lowering it takes a fit by simulation, whose error must be counted."""
        volatility = self.volatility
        return volatility.is_fitted() or bool(
            self.short_rate and volatility.quoted_surface() and volatility.is_random()
        )

    def typical_volatility(self, expiry: float) -> float:
        return self.volatility.typical(self.volatility.rounded_spot(self.spot), expiry)

    def forwards(self, scenario: Scenario) -> Forwards:
        own = scenario if self.follows_rate else scenario.only("spot", "today", "dividend_yield")
        return Forwards(self.spot, self.rate, self.dividend_yield, self.dividends, own)


def _plain_quanto(asset: Asset | Market, market: Market) -> tuple[Quanto | None, int | None]:
    """Its quanto in plain numbers. Where it names an exchange rate they are typical ones, with that asset's index."""
    if not isinstance(asset.quanto, ExchangeRateQuanto):
        return asset.quanto, None
    names = [each.name for each in market.underlyings]
    fx = market.underlyings[index := names.index(asset.quanto.fx)]
    correlation = float(market.correlation_matrix[names.index(asset.name or ""), index])
    volatility = max(model_of(fx.volatility).typical(fx.spot, 1.0), 1e-4)
    return Quanto.model_construct(rate=asset.quanto.rate, fx_volatility=volatility, correlation=correlation), index


class MarketModel:
    def __init__(self, market: Market, fit_leverage: LeverageFit | None = None) -> None:
        """The market is taken as it is. See `MarketModel.of`."""
        self.market = market
        self.tidying = Tidying(market)
        self.fit_leverage = fit_leverage
        self.discounting = curve_of(market.discount_rate)
        self.assets = tuple(AssetModel.of(asset, market, index) for index, asset in enumerate(market.quoted_assets))
        self.short_rate = market.short_rate
        self.has_quanto = any(asset.quanto_drag is not None for asset in self.assets)
        self.has_jumps = any(asset.jumps for asset in self.assets)
        has_other_noise = self.has_jumps or bool(self.short_rate and self.short_rate.volatility)
        self.is_noiseless = not has_other_noise and not any(asset.volatility.is_random() for asset in self.assets)
        curves = [
            self.discounting,
            *(each for asset in self.assets for each in (asset.rate, asset.dividend_yield, *asset.volatility.curves())),
        ]
        self.flat_until = min(curve.flat_until for curve in curves)
        self._dividend_dates = np.array([paid.time for asset in self.assets for paid in asset.dividends], float)

    @classmethod
    def of(cls, market: Market, fit_leverage: LeverageFit | None = None) -> "MarketModel":
        """From a market as it was sent, which is tidied first."""
        tidying = tidy(market)
        model = cls(tidying.market, fit_leverage)
        model.tidying = tidying
        return model

    def for_buckets(self, buckets: Buckets) -> "MarketModel":
        """With each volatility in the form whose vega has buckets."""
        model = copy.copy(self)
        model.assets = tuple(each._replace(volatility=each.volatility.for_buckets(buckets)) for each in self.assets)
        return model

    @property
    def spots(self) -> list[float]:
        return [asset.spot for asset in self.assets]

    @property
    def is_lognormal(self) -> bool:
        asset = self.assets[0]
        return asset.has_formula and not (self.market.assets or self.market.jumps or asset.dividends or self.short_rate)

    @property
    def volatility_follows_spot(self) -> bool:
        models = [asset.volatility for asset in self.assets]
        return any((each.is_local and not each.is_lognormal) or each.quoted_surface() for each in models)

    def knots(self) -> list[Array]:
        """Times that a timeline must have.

        A covariance with an exchange rate or the short rate needs each step's volatility, and not only its variance.
        """
        joined = [asset for asset in self.assets if asset.quanto_drag is not None or self.short_rate]
        joined += [self.assets[asset.exchange_rate[0]] for asset in joined if asset.exchange_rate]
        return [curve.starts for asset in joined for curve in asset.volatility.curves() if not curve.is_flat]

    def turning_points(self) -> list[Array]:
        return [times for asset in self.assets for times in asset.volatility.turning_points()]

    def discounts(self, times: Array, scenario: Scenario) -> Array:
        """From each time to the scenario's today."""
        today = scenario.size("today")
        # A curve's integral stops at time 0, and a central difference moves today to before that.
        interest = self.discounting.integral(times) + (np.minimum(times, 0) - today) * self.discounting.initial
        return np.asarray(np.exp(-interest - scenario.size("rate") * (times - today)))

    def income(self, asset: int) -> Curve:
        """The rate at which the discounted spot drifts down, apart from discrete dividends and a quanto's drag."""
        quotes, market = self.market.underlyings[asset], self.market
        if follows_rate(quotes) and not market.discount_spread:
            return self.assets[asset].dividend_yield
        return curve_of(sum_of(market.discount_rate, quotes.dividend_yield, less=growth_rate(quotes, market)))

    def typical_income(self, asset: int, times: Array) -> Array:
        """Its integral between each two times, with a quanto's drag at its typical volatility."""
        model = self.assets[asset]
        drag = model.quanto_drag * model.typical_volatility(times[-1]) if model.quanto_drag else 0.0
        return self.income(asset).increments(times) + drag * np.diff(times)

    def typical_volatility(self, expiry: float) -> float:
        of_rate = self.short_rate.typical(expiry) if self.short_rate else 0.0
        return max(of_rate, *(asset.typical_volatility(expiry) for asset in self.assets))

    def dividend_dates(self, until: float) -> Array:
        dates = self._dividend_dates
        return dates[dates <= until] if len(dates) else dates

    def moments_explode(self, power: float, expiry: float) -> bool:
        return any(asset.volatility.explosion_time(power) < expiry for asset in self.assets)

    def lognormal_twin(self, asset: int, expiry: float) -> "MarketModel":
        """One asset alone, under Black-Scholes."""
        quotes, model = self.market.underlyings[asset], self.assets[asset]
        volatility = quotes.volatility if model.has_formula else model.typical_volatility(expiry)
        own = {name: getattr(quotes, name) for name in ("spot", "dividend_yield", "future")}
        own["quanto"], _ = _plain_quanto(quotes, self.market)
        return MarketModel(
            Market(**own, volatility=volatility, rate=self.market.rate, discount_spread=self.market.discount_spread)
        )
