"""Integration by parts over all the steps before each date, rather than over the first alone."""

from greekfire.core.scenarios import GREEK_FACTORS
from greekfire.core.settings import Greek
from greekfire.estimators.estimator import Rank
from greekfire.estimators.greeks.likelihood_ratio import LikelihoodRatio
from greekfire.estimators.likelihood import SPREAD_UNTIL_END
from greekfire.estimators.valuation import Traits


class Malliavin(LikelihoodRatio):
    name = "malliavin"
    fixing = SPREAD_UNTIL_END

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        is_continuous_rho = traits.wants_continuity and greek == "rho"
        if traits.has_heavy_weights:
            return None
        if traits.is_shifted_far and not traits.is_exercised:
            return Rank.TAILORED
        if is_continuous_rho and not traits.has_principal_direction:  # Its weight follows from the first draw alone.
            return Rank.TAILORED
        # Under local volatility only one short step can be integrated, but these weights spread over many.
        if traits.spreads_widely and set(GREEK_FACTORS[greek]) == {"spot"} and not traits.ignores_spot:
            return Rank.TAILORED
        return Rank.CONTINUOUS_WEIGHT if is_continuous_rho else Rank.SPREAD_WEIGHT
