"""The market that a contract is priced in."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, ModelWrapValidatorHandler, model_validator

from greekfire.core import limits
from greekfire.core.business_days import WEEKDAYS, calendar_name
from greekfire.core.calendar import calendar_of, dated_by, dated_on, read_moment
from greekfire.core.curves import Quote, RateForm, sum_of
from greekfire.core.day_counts import DayCount, share_of_day
from greekfire.core.elapsed import Elapsed
from greekfire.core.errors import Refusal
from greekfire.core.fields import (
    Choice,
    Correlation,
    Date,
    DateAndTime,
    Level,
    Name,
    Volatility,
    items,
)
from greekfire.core.scalars import Number
from greekfire.core.schema import Schema, is_absent
from greekfire.core.unions import OneOf
from greekfire.models.ageing import aged_market
from greekfire.models.base import VolatilityModel
from greekfire.models.black_scholes import FlatVolatility
from greekfire.models.catalogue import MODELS, AnyModel
from greekfire.models.closes import ClosesForm
from greekfire.models.correlation_matrix import LARGEST_MOVE, full_matrix, repaired_correlation
from greekfire.models.dividends import Dividend
from greekfire.models.hull_white import HullWhite
from greekfire.models.jumps import Jumps
from greekfire.models.quanto import AnyQuanto, ExchangeRateQuanto, Quanto

*_TYPES, _LAST_TYPE = (model.model_fields["type"].default for model in MODELS)
_VOLATILITY_FORMS = OneOf(f"a number, or an object whose type is {', '.join(_TYPES)} or {_LAST_TYPE}")
VolatilityForm = Annotated[Volatility | AnyModel, _VOLATILITY_FORMS]
_Entry = Annotated[float, Number(-1 - LARGEST_MOVE, 1 + LARGEST_MOVE, "a correlation of 20% is 0.2", percent=True)]
_Matrix = Annotated[tuple[Annotated[tuple[_Entry, ...], items(1, limits.MAX_ASSETS)], ...], items(1, limits.MAX_ASSETS)]
_Dividends = Annotated[tuple[Dividend, ...], items(0, limits.MAX_DIVIDENDS)]
Currency = Annotated[Name, AfterValidator(str.upper)]
_CalendarName = Annotated[str, BeforeValidator(calendar_name)]
_Holidays = Annotated[tuple[Date, ...], items(0, limits.MAX_HOLIDAYS)]


class Asset(Schema):
    """One of several underlyings."""

    name: Name
    spot: Level
    closes: ClosesForm | None = Field(default=None, exclude_if=is_absent)
    """Past levels by date, for trades that have a `trade_date`."""
    volatility: VolatilityForm
    dividend_yield: RateForm = 0.0
    dividends: _Dividends = ()
    jumps: Jumps | None = None
    """Independent of the other assets'."""
    future: bool = False
    """The spot is a futures price, and so has no drift."""
    quanto: AnyQuanto = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_future(self)
        return self


_ASSET_FIELDS = tuple(Asset.model_fields)


class Market(Schema):
    """One asset (`spot` and `volatility`) or several (`assets` and `correlation`)."""

    spot: Level | None = None
    closes: ClosesForm | None = Field(default=None, exclude_if=is_absent)
    """Past levels by date, for trades that have a `trade_date`. Today's is always `spot`."""
    name: Name | None = None
    """The underlying's name, which a portfolio sums Greeks by."""
    currency: Currency | None = Field(default=None, exclude_if=is_absent)
    """That its contracts pay in, such as USD. A book converts its totals by this."""
    rate: RateForm = 0.0
    """Continuously compounded."""
    dividend_yield: RateForm = 0.0
    """Continuously compounded."""
    volatility: Annotated[Volatility | AnyModel | None, _VOLATILITY_FORMS] = None
    jumps: Jumps | None = None
    dividends: _Dividends = ()
    future: bool = False
    """The spot is a futures price, and so has no drift."""
    quanto: Quanto | None = None
    discount_spread: RateForm = 0.0
    """Added to the rate for discounting only: an issuer's credit or funding."""
    short_rate: Annotated[HullWhite | None, OneOf("an object whose type is hull_white")] = Field(
        default=None, exclude_if=is_absent
    )
    """A model that makes `rate` stochastic."""
    assets: Annotated[tuple[Asset, ...], items(1, limits.MAX_ASSETS)] | None = None
    correlation: Annotated[Correlation | _Matrix | None, OneOf("a matrix, or one number for every pair")] = None
    """A matrix, or one number for every pair of assets."""
    valuation_date: DateAndTime | None = None
    """Today's date, and perhaps the time of day. With it, any time in the request may be an ISO date."""
    as_of: DateAndTime | None = Field(default=None, exclude_if=is_absent)
    """The day on which the market was made, which its times count from. It ages until a later `valuation_date`."""
    day_count: Choice[DayCount] = "act/365"
    calendar: Annotated[_CalendarName | _Holidays, OneOf("a calendar's name, or a list of holidays")] = WEEKDAYS
    """Whose business days tenors and bus/252 count: an exchange's code such as XNYS, TARGET, or a list of holidays."""

    @property
    def underlyings(self) -> tuple[Asset, ...]:
        if self.assets:
            return self.assets
        fields: dict[str, Any] = {name: getattr(self, name) for name in _ASSET_FIELDS}
        fields["name"] = self.name or ""
        return (Asset.model_construct(**fields),)

    @property
    def quoted_assets(self) -> Sequence["Asset | Market"]:
        """Whatever holds each underlying's fields. It is quicker to get than `underlyings`."""
        return self.assets or (self,)

    @property
    def discount_rate(self) -> Quote:
        return sum_of(self.rate, self.discount_spread) if self.discount_spread else self.rate

    @property
    def correlation_matrix(self) -> NDArray[np.float64]:
        return full_matrix(self.correlation or 0.0, len(self.assets) if self.assets else 1)

    @property
    def own_shares(self) -> NDArray[np.float64]:
        return np.array([model_of(asset.volatility).own_share() for asset in self.underlyings])

    @model_validator(mode="wrap")
    @classmethod
    def _read_dates(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """Once it is read, a market has aged to its valuation date, and all its times count from then."""
        is_sent = isinstance(data, Mapping)
        if (elapsed := _age(data, data.get("as_of") if is_sent else getattr(data, "as_of", None))) is None:
            with dated_by(data if is_sent else None):
                return handler(data)
        assert elapsed.then is not None
        with dated_on(elapsed.then):
            market = aged_market(handler(data), elapsed)
        return market.model_copy(update={"as_of": market.valuation_date})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.assets:
            self._check_several(self.assets)
            return self
        for name in ("spot", "volatility"):
            if getattr(self, name) is None:
                raise Refusal((name,), "this field is required, unless the market lists assets")
        if self.correlation is not None:
            raise Refusal(("correlation",), "correlation is between assets; send assets, or leave it out")
        check_future(self)
        return self

    @model_validator(mode="after")
    def _check_short_rate(self) -> Self:
        if self.short_rate is None:
            return self
        assets = self.underlyings
        correlation, _ = repaired_correlation(self.correlation or 0.0, tuple(asset.name for asset in assets))
        self.short_rate.check(full_matrix(correlation, len(assets)), self.own_shares)
        for asset, with_rate in zip(assets, self.short_rate.correlations(len(assets)), strict=True):
            if asset.future and with_rate * self.short_rate.volatility and model_of(asset.volatility).quoted_surface():
                raise Refusal(
                    ("short_rate", "correlation"),
                    "a future that moves with the rate is not its own forward, so no model reprices both the calls and "
                    "the puts of its surface; send 0 for it, or send its spot and dividend_yield",
                )
        return self

    def _check_several(self, assets: tuple[Asset, ...]) -> None:
        for name in _ASSET_FIELDS:
            if name != "name" and getattr(self, name) != Market.model_fields[name].default:
                raise Refusal((name,), f"with assets, each asset has its own {name}; leave this one out")
        names = [asset.name for asset in assets]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise Refusal(("assets", index, "name"), f"{name!r} is used twice; give each asset its own name")
        rates = [asset.name for asset in assets if not asset.quanto]
        for index, asset in enumerate(assets):
            if isinstance(asset.quanto, ExchangeRateQuanto) and asset.quanto.fx not in rates:
                choice = f"choose from: {', '.join(rates)}" if rates else "add one"
                message = f"it names another asset, the exchange rate, which has no quanto of its own; {choice}"
                raise Refusal(("assets", index, "quanto", "fx"), message)
        if self.correlation is not None:
            repaired_correlation(self.correlation, tuple(names))  # It refuses what `tidy` could not repair.
        elif len(assets) > 1:
            raise Refusal(("correlation",), "several assets need a correlation: a matrix, or one number for every pair")


def _age(market: object, as_of: object) -> Elapsed | None:
    """None unless it was made before its valuation date. The fields' own validation refuses what cannot be read."""
    if as_of is None or (now := calendar_of(market)) is None:
        return None
    try:
        day, time = read_moment(as_of)
    except ValueError:
        return None
    # Hours count only where both dates have them.
    hour = share_of_day(time) if time and now.time_of_day else now.time_of_day
    then = now._replace(today=day, time_of_day=hour)
    return Elapsed(then, now) if then[:2] < now[:2] else None


def without_closes(market: Market) -> Market:
    if market.assets and any(asset.closes for asset in market.assets):
        assets = tuple(asset.model_copy(update={"closes": None}) for asset in market.assets)
        return market.model_copy(update={"assets": assets})
    return market.model_copy(update={"closes": None}) if market.closes else market


def with_spots(market: Market, spots: Sequence[float]) -> Market:
    """The spots are known to be valid."""
    if not market.assets:
        return market if market.spot == spots[0] else market.model_copy(update={"spot": spots[0]})
    assets = tuple(asset.model_copy(update={"spot": spot}) for asset, spot in zip(market.assets, spots, strict=True))
    return market.model_copy(update={"assets": assets})


def spot_move(before: Market, after: Market) -> float:
    """The largest move of a log spot, or infinity if anything else differs."""
    if before is after:
        return 0.0
    spots = [[asset.spot or 0.0 for asset in market.quoted_assets] for market in (before, after)]
    if vars(with_spots(before, spots[1])) != vars(after):
        return math.inf
    return max(abs(math.log(new / old)) for old, new in zip(*spots, strict=True))


def growth_rate(asset: Asset | Market, market: Market) -> Quote:
    """What its forward grows at in its own currency, before dividends."""
    return 0.0 if asset.future else asset.quanto.rate if asset.quanto else market.rate


def follows_rate(asset: Asset | Market) -> bool:
    """Whether that is the market's rate, which rho moves."""
    return not (asset.future or asset.quanto)


def check_future(asset: Asset | Market) -> None:
    for name in ("dividend_yield", "dividends") if asset.future else ():
        if getattr(asset, name):
            raise Refusal((name,), f"a futures price already allows for income; leave out {name}, or future")


def model_of(volatility: float | VolatilityModel) -> VolatilityModel:
    return volatility if isinstance(volatility, VolatilityModel) else _flat_volatility(volatility)


@lru_cache(64)
def _flat_volatility(value: float) -> VolatilityModel:
    return FlatVolatility(value=value)
