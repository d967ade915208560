from typing import ClassVar, Literal, Self

from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount, Option
from greekfire.formulas.setting import Formula, Setting
from greekfire.formulas.terminal import vertical_spread
from greekfire.kernel.value import number
from greekfire.products.base import Contract, Examples
from greekfire.products.payoff import AtExpiry, Payoff, Today
from greekfire.products.vanilla import opposite_option, side, terminal_payoff


class Spread(Contract):
    """A call spread (long the lower strike) or a put spread (long the upper)."""

    examples: ClassVar[Examples] = [{"option": "call", "lower_strike": 90, "upper_strike": 110}]

    type: Literal["spread"] = "spread"
    option: Option
    lower_strike: Amount
    upper_strike: Amount

    @model_validator(mode="after")
    def _check_strikes(self) -> Self:
        if self.upper_strike < self.lower_strike:
            raise Refusal(("upper_strike",), f"it is below lower_strike ({self.lower_strike:g}); swap the strikes")
        return self

    def formula(self, setting: Setting) -> Formula:
        return vertical_spread(setting, self.option, self.lower_strike, self.upper_strike)

    def legs(self, today: Today) -> list[Payoff]:
        lower, upper = (terminal_payoff(self.option, strike) for strike in (self.lower_strike, self.upper_strike))
        sign = number(side(self.option))
        return [AtExpiry(lambda level: sign * (lower(level) - upper(level)))]

    def opposite(self) -> tuple[Contract, int]:
        return self.model_copy(update=opposite_option(self.option)), -1
