"""The pathwise derivative in reverse mode: one backward sweep serves every Greek and asset."""

from greekfire.core.errors import Unsuitable
from greekfire.core.settings import Greek
from greekfire.estimators.estimator import Rank
from greekfire.estimators.greeks.pathwise import Pathwise
from greekfire.estimators.outputs import Term, integrand, plain_worth
from greekfire.estimators.valuation import Traits, Valuation


class Adjoint(Pathwise):
    name = "adjoint"

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        return None

    def check(self) -> None:
        if self.is_second_order:
            raise Unsuitable("a reverse sweep gives first derivatives only")

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        return [Term(1.0, integrand(plain_worth, self.directions(asset, "pathwise"), reverse=True, needs_own_run=True))]
