from typing import ClassVar, Literal, Self

from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount, Choice, Option
from greekfire.formulas.setting import Formula, Setting
from greekfire.formulas.terminal import OptionTerms, european_option
from greekfire.products.base import Contract, Examples, Opposite, OrdinaryLevels, Strike, VanillaTerms
from greekfire.products.payoff import Payoff, Today
from greekfire.products.vanilla import AtExpiry, Intrinsic, opposite_option


class Digital(Contract):
    """Pays cash, or the asset, if it ends in the money."""

    suits_a_grid: ClassVar[bool] = True
    pays_on_final_level: ClassVar[bool] = True
    level_terms: ClassVar[tuple[str, ...]] = ("strike",)
    examples: ClassVar[Examples] = [{"option": "call", "strike": 100}]

    type: Literal["digital"] = "digital"
    option: Option
    strike: Strike
    pays: Choice[Literal["cash", "asset"]] = "cash"
    cash: Amount = 1.0

    @model_validator(mode="after")
    def _check_cash(self) -> Self:
        if self.pays != "cash" and self.cash != 1:
            raise Refusal(("cash",), 'cash applies only with "pays": "cash"; send that, or leave cash out')
        return self

    def formula(self, setting: Setting) -> Formula:
        return european_option(setting, OptionTerms(self.option, self.strike, self.pays, self.cash))

    def payoffs(self, today: Today) -> list[Payoff]:
        return [AtExpiry(Intrinsic.of(self.option, self.strike, self.pays, self.cash))]

    def vanilla_terms(self) -> VanillaTerms:
        return VanillaTerms(self.option, self.strike)

    def pays_fixed_cash(self) -> bool:
        return self.pays == "cash"

    def jumps_at(self, term: str) -> bool:
        return True

    def pays_on_ordinary_paths(self, levels: OrdinaryLevels | None) -> bool:
        return levels is not None and levels.reach(self.option, self.strike)

    def opposite(self) -> Opposite:
        return Opposite(self.model_copy(update=opposite_option(self.option)), -1)
