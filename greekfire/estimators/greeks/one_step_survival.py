"""One-step survival (Glasserman and Staum): each step is drawn to survive the barrier, and weighed by that chance."""

from greekfire.core.errors import Unsuitable
from greekfire.core.settings import Greek
from greekfire.estimators.estimator import Estimator, Rank
from greekfire.estimators.greeks.conditional import Conditional, surviving_worth
from greekfire.estimators.outputs import Term, integrand
from greekfire.estimators.valuation import Traits, Valuation


class OneStepSurvival(Estimator):
    name = "one_step_survival"
    is_biased = False
    reads_numbers = False
    jump_in_the_way = "the payoff has jumps or kinks besides its barrier"

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        return Rank.SURVIVAL if traits.has_dated_barrier and Conditional.rank(traits, greek) else None

    @staticmethod
    def is_rival(traits: Traits, greek: Greek) -> bool:
        return not traits.ignores_spot and OneStepSurvival.rank(traits, greek) is not None

    def check(self) -> None:
        if not self.valuation.traits.has_barrier:
            raise Unsuitable("this contract has no barrier left to survive")

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        return [Term(1.0, integrand(surviving_worth, self.directions(asset), needs_own_run=True))]
