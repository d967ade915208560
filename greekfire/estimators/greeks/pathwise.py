"""The derivative of each path's payoff, with its random numbers fixed."""

from typing import ClassVar

from greekfire.core.settings import Greek, MethodName
from greekfire.estimators.estimator import Estimator, Rank
from greekfire.estimators.outputs import Term, integrand, plain_worth
from greekfire.estimators.valuation import Traits, Valuation


class Pathwise(Estimator):
    name: ClassVar[MethodName] = "pathwise"
    is_biased = False
    reads_numbers = False
    jump_in_the_way = (
        "the payoff jumps, or for a second derivative has a kink, and a path's own derivative misses that effect"
    )

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        return Rank.PATHWISE

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        return [Term(1.0, integrand(plain_worth, self.directions(asset, "pathwise")))]
