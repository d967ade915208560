"""Pieces that many contracts share."""

from greekfire.core.observation import Cashflow, Expiry, State
from greekfire.core.params import Lowered, known, real
from greekfire.core.primitives import Real, above, positive
from greekfire.formulas.terminal import OptionTerms
from greekfire.kernel.value import Value, lift
from greekfire.products.grid_terms import Events, GridTerms, KnockOut
from greekfire.products.payoff import Payoff


def side(option: str) -> float:
    return 1.0 if option == "call" else -1.0


def opposite_option(option: str) -> dict[str, str]:
    return {"option": "put" if option == "call" else "call"}


class Intrinsic(Lowered):
    """What an option pays at a final level: the difference to the strike, cash, or the asset."""

    sign: Value
    strike: Value
    cash: Value
    pays: str

    @classmethod
    def of(cls, option: str, strike: float, pays: str = "vanilla", cash: float = 1.0) -> "Intrinsic":
        return cls(real(side(option)), real(strike), real(cash), pays)

    @property
    def terms(self) -> OptionTerms:
        return OptionTerms("call" if known(self.sign) > 0 else "put", known(self.strike), self.pays, known(self.cash))

    def at(self, level: Real) -> Real:
        gap = self.sign * (level - self.strike)
        return positive(gap) if self.pays == "vanilla" else above(gap) * (self.cash if self.pays == "cash" else level)


class AtExpiry(Payoff):
    """One option less another, plus cash. Any of the three may be absent."""

    long: Intrinsic | None = None
    short: Intrinsic | None = None
    cash: Value | None = None

    def settle(self, state: State, expiry: Expiry) -> tuple[Cashflow]:
        amount: Real = lift(0.0) if self.cash is None else self.cash
        if self.long:
            amount = amount + self.long.at(expiry.level)
        if self.short:
            amount = amount - self.short.at(expiry.level)
        return (Cashflow(amount),)

    def grid_terms(self, expiry: float) -> GridTerms:
        options = tuple((weight, each.terms) for weight, each in ((1.0, self.long), (-1.0, self.short)) if each)
        cash = 0.0 if self.cash is None else known(self.cash)
        if (barrier := self.barrier) is None:
            return GridTerms(Events(expiry), options, cash)
        levels = barrier.lower, barrier.upper, barrier.rebate
        lower, upper, rebate = (None if each is None else known(each) for each in levels)
        start, end = (0.0, expiry) if barrier.window is None else barrier.window.tolist()
        knock_out = KnockOut(lower, upper, None if barrier.dates is None else tuple(barrier.dates), (start, end))
        return GridTerms(Events(expiry, knock_out), options, cash, rebate or 0.0)
