"""The pathwise derivative of a smoothed payoff, with a likelihood ratio for what the smoothing leaves out."""

from greekfire.core.scenarios import GREEK_FACTORS
from greekfire.core.settings import Greek
from greekfire.estimators.estimator import Rank
from greekfire.estimators.greeks.smoothed import Ramp, Smoothing
from greekfire.estimators.likelihood import SPREAD, weighted
from greekfire.estimators.outputs import Term, integrand
from greekfire.estimators.path_pricer import PathPricer
from greekfire.estimators.valuation import Traits, Valuation
from greekfire.kernel.value import Value


class Hybrid(Smoothing):
    name = "hybrid"
    is_biased = False

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        # A floating strike's kink hardly moves with the spot, so there pathwise spot Greeks have no jump to speak of.
        meets_kink = greek in ("vanna", "volga") or (traits.has_strike and GREEK_FACTORS[greek][0] == "spot")
        return Rank.CONTINUOUS_BLEND if traits.wants_continuity and meets_kink else None

    @staticmethod
    def is_rival(traits: Traits, greek: Greek) -> bool:
        return not traits.has_heavy_weights and not traits.is_exercised

    def defaults(self) -> dict[str, object]:
        return {"width": self.width_for(0.25)}

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        return [Term(1.0, integrand(blended_worth, self.directions(asset)), self.ramp("tanh"))]


def blended_worth(pricer: PathPricer, ramp: Ramp) -> Value:
    remainder = pricer.worth(weighted, SPREAD) - pricer.worth(weighted, SPREAD, edge=ramp)
    return pricer.worth(edge=ramp) + remainder
