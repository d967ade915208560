from typing import ClassVar, Literal

from greekfire.core.observation import Cashflow, Expiry, State
from greekfire.core.params import known, real
from greekfire.formulas.parts import Discounted
from greekfire.formulas.setting import Formula, Setting
from greekfire.formulas.terminal import OptionTerms
from greekfire.kernel.value import Value
from greekfire.products.base import Contract, Examples, OrdinaryLevels, Strike, VanillaTerms
from greekfire.products.grid_terms import Events, GridTerms
from greekfire.products.payoff import Payoff, Today


class Forward(Contract):
    """Pays the final level less the strike, which may be negative."""

    suits_a_grid: ClassVar[bool] = True
    pays_on_final_level: ClassVar[bool] = True
    may_be_negative: ClassVar[bool] = True
    level_terms: ClassVar[tuple[str, ...]] = ("strike",)
    examples: ClassVar[Examples] = [{"strike": 100}]

    type: Literal["forward"] = "forward"
    strike: Strike

    def formula(self, setting: Setting) -> Formula:
        call, put = (OptionTerms(option, self.strike).payment(setting) for option in ("call", "put"))
        return Formula(setting.model_name, Discounted(call - put))

    def payoffs(self, today: Today) -> list[Payoff]:
        return [_Difference(real(self.strike))]

    def vanilla_terms(self) -> VanillaTerms:
        return VanillaTerms("call", self.strike)

    def pays_on_ordinary_paths(self, levels: OrdinaryLevels | None) -> bool:
        return True


class _Difference(Payoff):
    strike: Value

    def settle(self, state: State, expiry: Expiry) -> tuple[Cashflow]:
        return (Cashflow(expiry.level - self.strike),)

    def grid_terms(self, expiry: float) -> GridTerms:
        call, put = (OptionTerms(option, known(self.strike)) for option in ("call", "put"))
        return GridTerms(Events(expiry), ((1.0, call), (-1.0, put)))
