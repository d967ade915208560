"""A second derivative: the pathwise derivative first, and then the likelihood ratio of that."""

from greekfire.core.settings import Greek
from greekfire.estimators.estimator import Rank
from greekfire.estimators.greeks.likelihood_ratio import MixedEstimator, weights_are_unbounded
from greekfire.estimators.valuation import Traits
from greekfire.kernel.forward import Direction


class PathwiseThenLikelihood(MixedEstimator):
    name = "pathwise_lr"

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        return None if weights_are_unbounded(traits, greek) else Rank.PATHWISE_THEN_WEIGHT

    def ordered(self, directions: tuple[Direction, ...]) -> tuple[Direction, ...]:
        first, second = directions
        return second._replace(sense="moving"), first
