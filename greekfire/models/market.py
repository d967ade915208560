"""The market that a contract is priced in."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ModelWrapValidatorHandler, model_validator

from greekfire.core import limits
from greekfire.core.calendar import dated_by
from greekfire.core.curves import Curve, curve_of
from greekfire.core.curves import ZeroCurve as ZeroCurve
from greekfire.core.errors import Refusal
from greekfire.core.fields import (
    Amount,
    Choice,
    Correlation,
    Date,
    Level,
    Name,
    Rate,
    Volatility,
    items,
)
from greekfire.core.scalars import Number, Years
from greekfire.core.schema import Schema
from greekfire.core.unions import OneOf
from greekfire.formulas.heston import HestonLaw
from greekfire.formulas.lognormal import LognormalLaw
from greekfire.formulas.setting import JumpLaw, Law, NoFormula
from greekfire.models.correlation_matrix import LARGEST_MOVE, full_matrix, repaired_correlation
from greekfire.models.implied.surface import Surface as Surface
from greekfire.models.quoted_grid import POINTS, Levels, Times, check_grid, check_one_per_time

_FUTURE = Years(limits.MIN_YEARS, limits.MAX_YEARS, "leave out a dividend that today's spot is already without")
_Grid = Annotated[tuple[Annotated[tuple[Volatility, ...], POINTS], ...], POINTS]
_Variance = Annotated[float, Number(0, limits.MAX_VOLATILITY**2, "it is a variance, so a volatility of 20% is 0.04")]


class TermStructure(Schema):
    """Implied volatilities by expiry, with flat forward variance."""

    type: Literal["term_structure"] = "term_structure"
    times: Times
    values: Annotated[tuple[Volatility, ...], POINTS]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_one_per_time(self.values, self.times, "value")
        for index in range(1, len(self.times)):
            start, end = self.times[index - 1 : index + 1]
            least = self.values[index - 1] * (start / end) ** 0.5
            if self.values[index] < least * (1 - 1e-12):
                raise Refusal(
                    ("values", index),
                    f"the forward variance from {start:g} to {end:g} years is negative; send at least {least:.8g} here",
                )
        return self

    def law(self) -> Law:
        return LognormalLaw(self)


class LocalGrid(Schema):
    """Local volatility, a row per time: bilinear inside the grid and flat outside."""

    type: Literal["local"] = "local"
    times: Times
    spots: Levels
    values: _Grid

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_grid(self.values, self.times, len(self.spots), "spots")
        return self


class Heston(Schema):
    """Heston's stochastic variance."""

    type: Literal["heston"] = "heston"
    v0: _Variance
    """Today's variance."""
    kappa: Annotated[float, Number(0, 100)]
    """The speed of mean reversion, per year."""
    theta: _Variance
    """The long-run variance."""
    xi: Annotated[float, Number(0, 10, percent=True)]
    """The volatility of variance."""
    rho: Correlation
    """The correlation of the spot with its variance."""

    def law(self) -> Law:
        return HestonLaw(self.v0, self.kappa, self.theta, self.xi, self.rho)


class Jumps(Schema):
    """Lognormal jumps. The drift compensates for them, so the forward is unchanged."""

    intensity: Annotated[float, Number(0, 100)]
    """Jumps a year."""
    mean: Annotated[float, Number(-5, 2, "it is the mean of the log jump, so -10% is about -0.1", percent=True)]
    """The mean of the log jump."""
    volatility: Annotated[float, Number(0, 2, "it is a fraction, so 20% is 0.2", percent=True)]
    """The standard deviation of the log jump."""

    def law(self) -> JumpLaw:
        return JumpLaw(self.intensity, self.mean, self.volatility)


class Dividend(Schema):
    """The spot drops by `amount` at `time`, though not below 0."""

    time: Annotated[float, _FUTURE]
    amount: Amount


RateForm = Annotated[Rate | ZeroCurve, OneOf('a number or {"times": [...], "values": [...]}')]
_VOLATILITY_FORMS = OneOf("a number, or an object whose type is term_structure, local, surface or heston")
VolatilityForm = Annotated[Volatility | TermStructure | LocalGrid | Surface | Heston, _VOLATILITY_FORMS]
_Entry = Annotated[float, Number(-1 - LARGEST_MOVE, 1 + LARGEST_MOVE, "a correlation of 20% is 0.2", percent=True)]
_Matrix = Annotated[tuple[Annotated[tuple[_Entry, ...], items(1, limits.MAX_ASSETS)], ...], items(1, limits.MAX_ASSETS)]


class Asset(Schema):
    """One of several underlyings."""

    name: Name
    spot: Level
    volatility: VolatilityForm
    dividend_yield: RateForm = 0.0


class Market(Schema):
    """One asset (`spot` and `volatility`) or several (`assets` and `correlation`)."""

    spot: Level | None = None
    name: Name | None = None
    """The underlying's name, which a portfolio sums Greeks by."""
    rate: RateForm = 0.0
    """Continuously compounded."""
    dividend_yield: RateForm = 0.0
    """Continuously compounded."""
    volatility: Annotated[Volatility | TermStructure | LocalGrid | Surface | Heston | None, _VOLATILITY_FORMS] = None
    jumps: Jumps | None = None
    dividends: Annotated[tuple[Dividend, ...], items(0, limits.MAX_DIVIDENDS)] = ()
    assets: Annotated[tuple[Asset, ...], items(1, limits.MAX_ASSETS)] | None = None
    correlation: Annotated[Correlation | _Matrix | None, OneOf("a matrix, or one number for every pair")] = None
    """A matrix, or one number for every pair of assets."""
    valuation_date: Date | None = None
    """Today's date. With it, any time in the request may be an ISO date."""
    day_count: Choice[Literal["act/365", "act/360", "30/360"]] = "act/365"

    @property
    def underlyings(self) -> tuple[Asset, ...]:
        if self.assets:
            return self.assets
        fields: dict[str, Any] = {name: getattr(self, name) for name in ("spot", "volatility", "dividend_yield")}
        return (Asset.model_construct(name=self.name or "", **fields),)

    @property
    def correlation_matrix(self) -> NDArray[np.float64]:
        return full_matrix(self.correlation or 0.0, len(self.assets) if self.assets else 1)

    @model_validator(mode="wrap")
    @classmethod
    def _read_dates(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        with dated_by(data if isinstance(data, Mapping) else None):
            return handler(data)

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
        return self

    def _check_several(self, assets: tuple[Asset, ...]) -> None:
        for name in ("spot", "name", "volatility", "dividend_yield"):
            if getattr(self, name) != Market.model_fields[name].default:
                raise Refusal((name,), f"with assets, each asset has its own {name}; leave this one out")
        for name in ("jumps", "dividends"):
            if getattr(self, name):
                raise Refusal((name,), f"{name} apply to a single asset; leave them out, or send spot and volatility")
        names = [asset.name for asset in assets]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise Refusal(("assets", index, "name"), f"{name!r} is used twice; give each asset its own name")
        if self.correlation is not None:
            repaired_correlation(self.correlation, tuple(names))  # It refuses what `tidied` could not repair.
        elif len(assets) > 1:
            raise Refusal(("correlation",), "several assets need a correlation: a matrix, or one number for every pair")


def curves_of(market: Market) -> list[Curve]:
    """Those that are not one number."""
    quotes = [market.rate, *(part for asset in market.underlyings for part in (asset.dividend_yield, asset.volatility))]
    return [curve_of(quote) for quote in quotes if isinstance(quote, ZeroCurve | TermStructure)]


def law_of(volatility: VolatilityForm) -> Law:
    """What formulas know of a volatility. A model that states no `law` has no formula."""
    if isinstance(volatility, float | int):
        return LognormalLaw(volatility)
    state_law: Callable[[], Law] | None = getattr(volatility, "law", None)
    if state_law is None:
        raise NoFormula
    return state_law()
