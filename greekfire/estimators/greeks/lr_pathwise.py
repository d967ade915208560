"""A second derivative: the likelihood ratio first, and then the pathwise derivative of that."""

from greekfire.core.errors import Unsuitable
from greekfire.core.settings import Greek
from greekfire.estimators.estimator import Rank
from greekfire.estimators.greeks.likelihood_ratio import MixedEstimator, weights_are_unbounded
from greekfire.estimators.valuation import Traits
from greekfire.kernel.forward import Direction


class LikelihoodThenPathwise(MixedEstimator):
    name = "lr_pathwise"

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        return None if traits.is_exercised or weights_are_unbounded(traits, greek) else Rank.WEIGHT_THEN_PATHWISE

    @staticmethod
    def is_rival(traits: Traits, greek: Greek) -> bool:
        return traits.has_barrier_on_grid and LikelihoodThenPathwise.rank(traits, greek) is not None

    def check(self) -> None:
        super().check()
        if any(leg.payoff.extremum or leg.payoff.records for leg in self.valuation.claim.legs):
            raise Unsuitable("its weight jumps where the path sets a record, and the pathwise half would miss that")

    def ordered(self, directions: tuple[Direction, ...]) -> tuple[Direction, ...]:
        first, second = directions
        return first, second._replace(sense="pathwise")
