"""The market as formulas see it, on the host: one asset, its curves and the law of its spot."""

import math
from dataclasses import replace
from typing import NamedTuple

from greekfire.core.curves import Quote, curve_of
from greekfire.core.params import Lowered, known, real
from greekfire.formulas.hull_white import RateEffect
from greekfire.formulas.integrals import integrated_rate, shifted
from greekfire.formulas.parts import Always, Binaries, CarryShifts, Forward, Never, Worth
from greekfire.kernel.value import Value

_ROUNDING = 1e-15


class NoFormula(Exception):
    """No formula applies, or it would give a doubtful number."""


class Formula(NamedTuple):
    name: str
    price: Worth
    exact: bool = True


def side_of(option: str) -> int:
    """1 for an option that pays above its strike, and -1 for one that pays below."""
    return 1 if option == "call" else -1


class JumpLaw(NamedTuple):
    """Jumps a year, and the mean and standard deviation of each in log spot."""

    intensity: float
    mean: float
    volatility: float

    @property
    def mean_move(self) -> float:
        """The expected relative move of the spot in one jump."""
        return math.expm1(self.mean + self.volatility**2 / 2)


class Law:
    """What a volatility model tells formulas."""

    def name(self, jumps: JumpLaw | None) -> str:
        """That of its formula for a European."""
        raise NotImplementedError

    def binaries(self, setting: "Setting", strike: float, side: int) -> Binaries:
        """On the spot's ending beyond a positive strike, the setting's jumps included."""
        raise NotImplementedError

    def floored(self, floor: float, expiry: float) -> "Law":
        """With no volatility below `floor`. It is this same object if nothing had to change."""
        return self

    def lognormal_volatility(self) -> Quote:
        raise NoFormula


class FlatMarket(Lowered):
    """A lognormal market with no curves and no jumps."""

    quoted_rate: Value
    dividend_yield: Value
    quoted_volatility: Value
    carry_shifts: CarryShifts

    @property
    def rate(self) -> Value:
        return self.quoted_rate + shifted("rate")

    @property
    def carry(self) -> Value:
        return self.quoted_rate - self.dividend_yield + self.carry_shifts.shift

    @property
    def variance_rate(self) -> Value:
        volatility = self.quoted_volatility + shifted("volatility")
        return volatility * volatility

    @property
    def drift(self) -> Value:
        """That of the log spot."""
        return self.carry - 0.5 * self.variance_rate


class Setting:
    """A volatility below `floor`, or an expiry below its square, is raised to it, so no formula divides by zero."""

    def __init__(
        self,
        spot: float,
        rate: Quote,
        dividend_yield: Quote,
        law: Law,
        jumps: JumpLaw | None,
        expiry: float,
        floor: float,
        *,
        carry: CarryShifts,
        log_kept: float = 0.0,
        lag_is_uniform: bool = True,
        rates: RateEffect | None = None,
    ) -> None:
        """`log_kept` is the log of the share of the spot that proportional dividends leave by expiry.

        If the `lag_is_uniform`, paying late costs the same whenever the payment is fixed.
        """
        self._has_drops = log_kept != 0
        self.lag_is_uniform = lag_is_uniform
        self.precision = _ROUNDING  # relative; a formula that takes an integral raises it to its own
        self.spot = spot
        self.rate = rate
        self.dividend_yield = dividend_yield
        self.law = law.floored(floor, expiry)
        self.jumps = jumps if jumps and jumps.intensity else None
        self.expiry = max(expiry, floor**2)
        self.is_floored = self.expiry != expiry or self.law is not law
        interest = integrated_rate(rate, self.expiry)
        dividends = integrated_rate(dividend_yield, self.expiry)
        if log_kept:
            dividends = replace(dividends, integral=real(known(dividends.integral) - log_kept))
        self.forward = Forward(real(spot), real(self.expiry), interest, dividends, carry, rates)

    @property
    def model_name(self) -> str:
        name = self.law.name(self.jumps)
        return f"{name} with Hull-White rates" if self.forward.rates else name

    def log_moneyness(self, strike: float) -> float:
        """The log of the forward over the strike."""
        carry = known(self.forward.interest.integral) - known(self.forward.dividends.integral)
        return math.log(self.spot / strike) + carry

    def binaries(self, strike: float, side: int) -> Binaries:
        """On the spot's ending above the strike if `side` is 1, and below if it is -1."""
        if strike == 0:
            return Always() if side > 0 else Never()
        return self.law.binaries(self, strike, side)

    def lognormal_volatility(self) -> Quote:
        """For a formula that needs the whole path to be lognormal."""
        if self.jumps or self._has_drops or self.forward.rates:
            raise NoFormula
        return self.law.lognormal_volatility()

    def flat_market(self) -> FlatMarket:
        volatility = _flat(self.lognormal_volatility())
        return FlatMarket(_flat(self.rate), _flat(self.dividend_yield), volatility, self.forward.carry)


def _flat(quote: Quote) -> Value:
    curve = curve_of(quote)
    if not curve.is_flat:
        raise NoFormula
    return real(curve.initial)
