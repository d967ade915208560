"""The lowered parts that formulas are built from. They are made on the host; their `value` is called while tracing."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from greekfire.core.params import Lowered, real
from greekfire.formulas.hull_white import RateEffect
from greekfire.formulas.integrals import IntegratedRate, shifted
from greekfire.kernel.functions import exp, total
from greekfire.kernel.value import Operand, Value, lift


class CarryShifts(Lowered):
    """How Greeks move the asset's drift. All that keeps it below the discount rate counts as its yield."""

    follows_rate: bool = True
    quanto_drag: Value | None = None

    @property
    def shift(self) -> Value:
        shift = (shifted("rate") if self.follows_rate else lift(0.0)) - shifted("dividend_yield")
        return shift if self.quanto_drag is None else shift - self.quanto_drag * shifted("volatility")


class Forward(Lowered):
    """The asset and the money market, from today to expiry."""

    quoted_spot: Value
    expiry: Value
    interest: IntegratedRate
    dividends: IntegratedRate
    carry: CarryShifts
    rates: RateEffect | None = None  # where they are stochastic

    @property
    def spot(self) -> Value:
        return self.quoted_spot + shifted("spot")

    @property
    def time_left(self) -> Value:
        return self.expiry - shifted("today")

    @property
    def discount(self) -> Value:
        return exp(-self.interest.value(shifted("rate")))

    @property
    def price(self) -> Value:
        convexity = self.rates.convexity(self.time_left) if self.rates else 0.0
        return self.spot * exp(self.interest.value(self.carry.shift) - self.dividends.value() + convexity)

    @property
    def added_variance(self) -> Operand:
        """Of the log spot at expiry."""
        return self.rates.added_variance(self.time_left) if self.rates else 0.0


class InTheMoney(NamedTuple):
    """The undiscounted worth of the asset, and of a unit of cash, each paid only in the money."""

    asset: Value
    cash: Value

    def vanilla(self, strike: Operand, side: int) -> Value:
        return side * (self.asset - strike * self.cash)


class Binaries(Lowered):
    """An asset-or-nothing and a cash-or-nothing option on one event. Every payoff at one strike is made of them."""

    def value(self, forward: Forward) -> InTheMoney:
        raise NotImplementedError


class Always(Binaries):
    def value(self, forward: Forward) -> InTheMoney:
        return InTheMoney(forward.price, lift(1.0))


class Never(Binaries):
    def value(self, forward: Forward) -> InTheMoney:
        return InTheMoney(lift(0.0), lift(0.0))


class Worth(Lowered):
    """An amount of money. It is undiscounted, unless said otherwise."""

    def value(self, forward: Forward) -> Value:
        raise NotImplementedError

    def __add__(self, other: "Worth") -> "Worth":
        return _Sum(self, other)

    def __sub__(self, other: "Worth") -> "Worth":
        return _Difference(self, other)

    def __rmul__(self, factor: float) -> "Worth":
        return _Multiple(real(factor), self)


class _Sum(Worth):
    first: Worth
    second: Worth

    def value(self, forward: Forward) -> Value:
        return self.first.value(forward) + self.second.value(forward)


class _Difference(Worth):
    first: Worth
    second: Worth

    def value(self, forward: Forward) -> Value:
        return self.first.value(forward) - self.second.value(forward)


class _Multiple(Worth):
    factor: Value
    worth: Worth

    def value(self, forward: Forward) -> Value:
        return self.factor * self.worth.value(forward)


class Discounted(Worth):
    """Today's worth of a payment at expiry."""

    payment: Worth

    def value(self, forward: Forward) -> Value:
        return forward.discount * self.payment.value(forward)


class Deferred(Worth):
    """Today's worth of the same payments, each made `lag` later."""

    worth: Worth
    lag: Value
    interest: Value  # over the lag

    def value(self, forward: Forward) -> Value:
        return exp(-self.interest - self.lag * shifted("rate")) * self.worth.value(forward)


class _Cash(Worth):
    amount: Value

    def value(self, forward: Forward) -> Value:
        return self.amount


def cash(amount: float) -> Worth:
    return _Cash(real(amount))


class CashOrNothing(Worth):
    binaries: Binaries

    def value(self, forward: Forward) -> Value:
        return self.binaries.value(forward).cash


class AssetOrNothing(Worth):
    binaries: Binaries

    def value(self, forward: Forward) -> Value:
        return self.binaries.value(forward).asset


class Vanilla(Worth):
    binaries: Binaries
    strike: Value
    side: int

    def value(self, forward: Forward) -> Value:
        return self.binaries.value(forward).vanilla(self.strike, self.side)


def taylor(derivatives: Iterable[Value], moves: Iterable[tuple[Value, ...]]) -> Value:
    """Brings a number that NumPy computed into a trace, with the derivatives that Greeks need.

    Each derivative comes with the moves (values that are zero) that it is taken in: none, one or two.
    """
    terms = []
    for derivative, taken_in in zip(derivatives, moves, strict=True):
        is_square = len(taken_in) == 2 and taken_in[0] is taken_in[1]
        terms.append(math.prod(taken_in, start=0.5 * derivative if is_square else derivative))
    return total(terms)
