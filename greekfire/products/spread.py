from typing import ClassVar, Literal, Self

from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Option
from greekfire.formulas.setting import Formula, Setting
from greekfire.formulas.terminal import vertical_spread
from greekfire.products.base import Contract, Examples, Opposite, Strike, VanillaTerms
from greekfire.products.payoff import Payoff, Today
from greekfire.products.vanilla import AtExpiry, Intrinsic, opposite_option


class Spread(Contract):
    """A call spread (long the lower strike) or a put spread (long the upper)."""

    pays_on_final_level: ClassVar[bool] = True
    level_terms: ClassVar[tuple[str, ...]] = ("lower_strike", "upper_strike")
    examples: ClassVar[Examples] = [{"option": "call", "lower_strike": 90, "upper_strike": 110}]

    type: Literal["spread"] = "spread"
    option: Option
    lower_strike: Strike
    upper_strike: Strike

    @model_validator(mode="after")
    def _check_strikes(self) -> Self:
        if self.upper_strike < self.lower_strike:
            raise Refusal(("upper_strike",), f"it is below lower_strike ({self.lower_strike:g}); swap the strikes")
        return self

    def formula(self, setting: Setting) -> Formula:
        return vertical_spread(setting, self.option, self.lower_strike, self.upper_strike)

    def payoffs(self, today: Today) -> list[Payoff]:
        lower, upper = (Intrinsic.of(self.option, strike) for strike in (self.lower_strike, self.upper_strike))
        return [AtExpiry(lower, upper) if self.option == "call" else AtExpiry(upper, lower)]

    def vanilla_terms(self) -> VanillaTerms:
        return VanillaTerms(self.option, None)

    def opposite(self) -> Opposite:
        return Opposite(self.model_copy(update=opposite_option(self.option)), -1)
