from typing import ClassVar, Literal

from greekfire.core.fields import Option
from greekfire.formulas.setting import Formula, Setting
from greekfire.formulas.terminal import OptionTerms, european_option
from greekfire.products.base import Contract, Examples, Opposite, OrdinaryLevels, Strike, VanillaTerms
from greekfire.products.payoff import Payoff, Today
from greekfire.products.vanilla import AtExpiry, Intrinsic, opposite_option


class European(Contract):
    """A call or put, exercised at expiry."""

    suits_a_grid: ClassVar[bool] = True
    pays_on_final_level: ClassVar[bool] = True
    level_terms: ClassVar[tuple[str, ...]] = ("strike",)
    examples: ClassVar[Examples] = [{"option": "call", "strike": 100}]

    type: Literal["european"] = "european"
    option: Option
    strike: Strike

    def formula(self, setting: Setting) -> Formula:
        return european_option(setting, OptionTerms(self.option, self.strike))

    def payoffs(self, today: Today) -> list[Payoff]:
        return [AtExpiry(Intrinsic.of(self.option, self.strike))]

    def vanilla_terms(self) -> VanillaTerms:
        return VanillaTerms(self.option, self.strike)

    def pays_on_ordinary_paths(self, levels: OrdinaryLevels | None) -> bool:
        return levels is not None and levels.reach(self.option, self.strike)

    def opposite(self) -> Opposite:
        return Opposite(self.model_copy(update=opposite_option(self.option)), 1)
