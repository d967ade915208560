from typing import ClassVar, Literal

from greekfire.core.fields import Amount, Option
from greekfire.formulas.setting import Formula, Setting
from greekfire.formulas.terminal import OptionTerms, european_option
from greekfire.products.base import Contract, Examples
from greekfire.products.payoff import AtExpiry, Payoff, Today
from greekfire.products.vanilla import opposite_option, terminal_payoff


class European(Contract):
    """A call or put, exercised at expiry."""

    examples: ClassVar[Examples] = [{"option": "call", "strike": 100}]

    type: Literal["european"] = "european"
    option: Option
    strike: Amount

    def formula(self, setting: Setting) -> Formula:
        return european_option(setting, OptionTerms(self.option, self.strike))

    def legs(self, today: Today) -> list[Payoff]:
        return [AtExpiry(terminal_payoff(self.option, self.strike))]

    def opposite(self) -> tuple[Contract, int]:
        return self.model_copy(update=opposite_option(self.option)), 1
