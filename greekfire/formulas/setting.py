"""The market as formulas see it: one asset, traced, with the shifts that Greeks are taken in."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from greekfire.core.curves import curve_of
from greekfire.core.shifts import Shifts
from greekfire.formulas.integrals import integrated_rate, integrated_variance
from greekfire.kernel.functions import exp
from greekfire.kernel.lazy import cached_property
from greekfire.kernel.value import Operand, Value, number
from greekfire.models.market import Heston, LocalGrid, Market, Surface, TermStructure, ZeroCurve
from greekfire.products.base import Contract


class NoFormula(Exception):
    """No formula applies, or it would give a doubtful number."""


class Formula(NamedTuple):
    name: str
    price: Value
    exact: bool = True


class Constants(NamedTuple):
    """A market with no curves and no jumps."""

    rate: Value
    carry: Value
    volatility: Value


def side_of(option: str) -> float:
    """1 for an option that pays above its strike, and -1 for one that pays below."""
    return 1.0 if option == "call" else -1.0


class Setting:
    """A volatility below `floor`, or an expiry below its square, is raised to it, so no formula divides by zero."""

    def __init__(self, contract: Contract, market: Market, floor: float) -> None:
        volatility = market.volatility
        if market.spot is None or volatility is None or isinstance(volatility, LocalGrid | Surface):
            raise NoFormula
        if any(dividend.amount and dividend.time <= contract.expiry for dividend in market.dividends):
            raise NoFormula
        if contract.underlying and {contract.underlying.weights, contract.underlying.initial_levels} - {None, (1,)}:
            raise NoFormula
        self.market, self.quoted_spot = market, market.spot
        self.jumps = market.jumps if market.jumps and market.jumps.intensity else None
        self.expiry = max(contract.expiry, floor**2)
        if isinstance(volatility, Heston) and contract.expiry == 0:
            volatility = volatility.v0**0.5
        self.volatility = _at_least(volatility, floor)
        self.floored = self.expiry != contract.expiry or self.volatility != volatility

        shifts = Shifts()
        self.today, self.rate_shift, self.volatility_shift = shifts("today"), shifts("rate"), shifts("volatility")
        self.spot = number(market.spot) + shifts("spot")
        self.time_left = number(self.expiry) - self.today
        interest = self._to_expiry(market.rate, self.rate_shift)
        self.discount = exp(-interest)
        self.forward = self.spot * exp(interest - self._to_expiry(market.dividend_yield, 0.0))

    def _to_expiry(self, quote: float | ZeroCurve, shift: Operand) -> Value:
        if isinstance(quote, ZeroCurve):
            return integrated_rate(quote, shift, self.today, self.expiry)
        return (number(quote) + shift) * self.time_left  # The same, without NumPy's overhead on a quick request.

    @cached_property
    def diffusive_variance(self) -> Value:
        """The variance of the log spot at expiry, jumps aside."""
        if isinstance(self.volatility, Heston | TermStructure):
            return integrated_variance(self._implied(), self.volatility_shift, self.today, self.expiry)
        volatility = number(self.volatility) + self.volatility_shift
        return volatility * volatility * self.time_left

    def _implied(self) -> float | TermStructure:
        if isinstance(self.volatility, Heston):
            raise NoFormula
        return self.volatility

    def lognormal_volatility(self) -> float | TermStructure:
        if self.jumps:
            raise NoFormula
        return self._implied()

    def carry_sum(self, times: ArrayLike, weights: ArrayLike) -> Value:
        """The weighted sum of the log forward over the spot, at each of `times`."""
        interest = integrated_rate(self.market.rate, self.rate_shift, self.today, times, weights)
        return interest - integrated_rate(self.market.dividend_yield, 0.0, self.today, times, weights)

    def variance_sum(self, times: ArrayLike, weights: ArrayLike) -> Value:
        """The weighted sum of the log spot's variance at each of `times`."""
        return integrated_variance(self.lognormal_volatility(), self.volatility_shift, self.today, times, weights)

    def constants(self) -> Constants:
        rate = number(_flat(self.market.rate)) + self.rate_shift
        volatility = number(_flat(self.lognormal_volatility())) + self.volatility_shift
        return Constants(rate, rate - number(_flat(self.market.dividend_yield)), volatility)


def _at_least(volatility: float | TermStructure | Heston, floor: float) -> float | TermStructure | Heston:
    if isinstance(volatility, TermStructure):
        return volatility.model_copy(update={"values": tuple(max(value, floor) for value in volatility.values)})
    return volatility if isinstance(volatility, Heston) else max(volatility, floor)


def _flat(quote: float | ZeroCurve | TermStructure) -> float:
    if not isinstance(quote, ZeroCurve | TermStructure):
        return quote
    curve = curve_of(quote)
    if not curve.is_flat:
        raise NoFormula
    return curve.initial
