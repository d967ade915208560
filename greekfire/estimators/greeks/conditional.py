"""Conditional expectation: integrate one Gaussian draw exactly, then differentiate the smooth function that is left."""

from greekfire.core.scenarios import GREEK_FACTORS
from greekfire.core.settings import Greek
from greekfire.estimators.conditioning import conditioned
from greekfire.estimators.estimator import Estimator, Rank
from greekfire.estimators.outputs import Term, integrand
from greekfire.estimators.path_pricer import PathPricer
from greekfire.estimators.survival import surviving
from greekfire.estimators.valuation import Traits, Valuation
from greekfire.kernel.value import Value


class Conditional(Estimator):
    """The conditional-expectation estimator.

    Where a barrier leaves kinks in the earlier steps, the second variant draws those from the surviving side.
    """

    name = "conditional"
    is_biased = False
    reads_numbers = False
    variants = 2
    jump_in_the_way = "the payoff still jumps or kinks after one draw is integrated"

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        # Where the variance can vanish, dividing twice by each step's deviation has no finite variance.
        is_wild = traits.has_heavy_weights and traits.has_barrier and len(GREEK_FACTORS[greek]) == 2
        return None if is_wild else Rank.CONDITIONED

    def is_in_doubt(self) -> bool:
        return self.is_second_order and self.valuation.traits.has_barrier_on_grid

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        if variant == 0:
            return [Term(1.0, integrand(conditioned_worth, self.directions(asset)))]
        return [Term(1.0, integrand(surviving_worth, self.directions(asset), needs_own_run=True))]


def conditioned_worth(pricer: PathPricer, _: None) -> Value:
    return pricer.worth(conditioned)


def surviving_worth(pricer: PathPricer, _: None) -> Value:
    return pricer.worth(surviving)
