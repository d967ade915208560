"""A second derivative: the pathwise derivative first, and then the likelihood ratio of that."""

from greekfire.core.settings import Greek
from greekfire.estimators.estimator import Rank
from greekfire.estimators.exercise.gamma import SpotWeight, centred_weight, weighted_worth
from greekfire.estimators.greeks.likelihood_ratio import MixedEstimator, weights_are_unbounded
from greekfire.estimators.outputs import Term, integrand
from greekfire.estimators.valuation import Traits, Valuation
from greekfire.kernel.forward import Direction


class PathwiseThenLikelihood(MixedEstimator):
    name = "pathwise_lr"

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        return None if weights_are_unbounded(traits, greek) else Rank.PATHWISE_THEN_WEIGHT

    def ordered(self, directions: tuple[Direction, ...]) -> tuple[Direction, ...]:
        first, second = directions
        return second._replace(sense="pathwise"), first

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        if not (weight := self._spot_weight(valuation, asset)):
            return super().terms(valuation, asset, variant)
        return [Term(1.0, integrand(weighted_worth, self.directions(asset, "pathwise")[1:]), weight)]

    def zero_mean_terms(self, asset: int) -> list[Term]:
        if not (weight := self._spot_weight(self.valuation, asset)):
            return super().zero_mean_terms(asset)
        return [Term(1.0, integrand(centred_weight), weight)] if self.settings.centred else []

    def _spot_weight(self, valuation: Valuation, asset: int) -> SpotWeight | None:
        """With early exercise, where the steps before the first date can take the whole weight."""
        dynamics, fitter = valuation.dynamics, valuation.fitter
        if self.kinds != ("spot", "spot") or not (fitter and valuation.claim.policy) or fitter.is_used_today:
            return None
        if valuation.problem.is_monitored or not dynamics.has_lognormal_steps:
            return None
        weighted, moved = (factor.asset or 0 for factor in self.factors(asset))
        return valuation.shared((SpotWeight, weighted, moved), lambda: SpotWeight(weighted, weighted == moved))
