"""A weight on the payoff, from the derivative of the path's density."""

from functools import cache
from typing import ClassVar

from greekfire.core.errors import Unsuitable
from greekfire.core.estimates import Notice
from greekfire.core.scenarios import GREEK_FACTORS
from greekfire.core.settings import Greek, MethodName
from greekfire.estimators.estimator import Estimator, Rank
from greekfire.estimators.likelihood import Fixing, likelihood_weight, weighted
from greekfire.estimators.outputs import Term, integrand
from greekfire.estimators.path_pricer import PathPricer
from greekfire.estimators.valuation import Traits, Valuation
from greekfire.kernel.forward import Direction
from greekfire.kernel.value import Value


class LikelihoodRatio(Estimator):
    name: ClassVar[MethodName] = "likelihood_ratio"
    is_biased = False
    reads_numbers = False
    holds_exercise_dates = False
    jump_in_the_way = "a jump of the payoff moves with this parameter even when the path is kept fixed"
    fixing: ClassVar[Fixing] = Fixing("every step", until_end=True)

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        is_swamped = traits.has_heavy_weights and len(GREEK_FACTORS[greek]) == 2  # A finite difference says more.
        return None if is_swamped or weights_are_unbounded(traits, greek) else Rank.WEIGHT

    def is_in_doubt(self) -> bool:
        return self.valuation.traits.has_several_dates or self.valuation.traits.has_barrier_on_grid

    def defaults(self) -> dict[str, object]:
        return {"centred": False}

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        return [Term(1.0, integrand(_weighted_worth, self.ordered(self.directions(asset))), self.fixing)]

    def zero_mean_terms(self, asset: int) -> list[Term]:
        if not (self.settings.centred and self.valuation.claim.legs):
            return []
        return [_weight_term(self.ordered(self.directions(asset)), self.fixing)]

    def ordered(self, directions: tuple[Direction, ...]) -> tuple[Direction, ...]:
        return directions

    def notice(self) -> Notice | None:
        if not weights_are_unbounded(self.valuation.traits, self.greek):
            return None
        return Notice(
            code="heavy_tails",
            message=f"Where the variance nears zero, {self.settings.name} weights for {self.greek} grow without "
            "bound, so its error bar may be too small.",
        )


class MixedEstimator(LikelihoodRatio):
    """One derivative by a weight and one pathwise. For vanna the weight is the spot's, which involves only one step."""

    holds_exercise_dates = True
    jump_in_the_way = "its pathwise half would miss the payoff's jump"

    def is_in_doubt(self) -> bool:
        traits = self.valuation.traits
        return traits.has_barrier_on_grid or (traits.has_many_dates and not traits.is_exercised)

    def check(self) -> None:
        if not self.is_second_order:
            raise Unsuitable("it gives second derivatives only: gamma, vanna and volga")


def weights_are_unbounded(traits: Traits, greek: Greek) -> bool:
    return traits.has_heavy_weights and GREEK_FACTORS[greek][0] in ("volatility", "today")


@cache
def _weight_term(directions: tuple[Direction, ...], fixing: Fixing) -> Term:
    return Term(1.0, integrand(_weight, tuple(each for each in directions if each.sense == "likelihood")), fixing)


def _weighted_worth(pricer: PathPricer, fixing: Fixing) -> Value:
    return pricer.worth(weighted, fixing)


def _weight(pricer: PathPricer, fixing: Fixing) -> Value:
    return pricer.driver.draws.weight * likelihood_weight(pricer, fixing)
