"""Payoffs that depend only on the spot at expiry."""

from typing import NamedTuple

from greekfire.core.params import real
from greekfire.formulas.parts import AssetOrNothing, Binaries, CashOrNothing, Discounted, Vanilla, Worth
from greekfire.formulas.setting import Formula, Setting, side_of


class OptionTerms(NamedTuple):
    """A call or put that `pays`, in the money, the difference to the strike ("vanilla"), "cash" or the "asset"."""

    option: str
    strike: float
    pays: str = "vanilla"
    cash: float = 1.0

    def paid_on(self, event: Binaries) -> Worth:
        if self.pays == "vanilla":
            return Vanilla(event, real(self.strike), side_of(self.option))
        return AssetOrNothing(event) if self.pays == "asset" else self.cash * CashOrNothing(event)

    def as_vanillas_and_cash(self) -> tuple[float, float]:
        """It pays as so many calls or puts do, plus so much cash in the money."""
        if self.pays == "vanilla":
            return 1.0, 0.0
        return (side_of(self.option), self.strike) if self.pays == "asset" else (0.0, self.cash)

    def payment(self, setting: Setting) -> Worth:
        return self.paid_on(setting.binaries(self.strike, side_of(self.option)))


def european_option(setting: Setting, terms: OptionTerms) -> Formula:
    return Formula(setting.model_name, Discounted(terms.payment(setting)))


def vertical_spread(setting: Setting, option: str, lower_strike: float, upper_strike: float) -> Formula:
    lower = OptionTerms(option, lower_strike).payment(setting)
    upper = OptionTerms(option, upper_strike).payment(setting)
    return Formula(setting.model_name, Discounted(lower - upper if option == "call" else upper - lower))
