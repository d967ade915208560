"""A likelihood ratio on a path and its twin, which differs only in the sign of its noise before the first date.

A weight on one short step is large, and nearly all of the payoff that it multiplies is decided later. In the pair that
part cancels. What is left is like a finite difference whose bump is the step's own move, and it has no bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from greekfire.core.errors import Unsuitable
from greekfire.core.params import Lowered
from greekfire.core.scenarios import GREEK_FACTORS
from greekfire.core.settings import Greek
from greekfire.estimators.estimator import Estimator, Rank
from greekfire.estimators.likelihood import LikelihoodStatistics, LikelihoodStepper, require_density
from greekfire.estimators.outputs import Term, integrand
from greekfire.estimators.path_pricer import PathPricer, pool_ends
from greekfire.estimators.valuation import Traits, Valuation
from greekfire.kernel.functions import differential, exp, select, stop_gradient
from greekfire.kernel.value import Table, Value
from greekfire.models.law import Law
from greekfire.simulation.claim import Leg
from greekfire.simulation.stepping import PathState

_WIDENING = 1.7  # Large draws carry the estimate, so they are made more often and weighted back.


class AntitheticWeight(Estimator):
    name = "antithetic_weight"
    is_biased = False
    holds_exercise_dates = False
    reads_numbers = False
    jump_in_the_way = "a jump of the payoff moves with this parameter even when the path is kept fixed"

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        return Rank.ACROSS_JUMPS if traits.has_many_dates and _serves(traits, greek) else None

    @staticmethod
    def is_rival(traits: Traits, greek: Greek) -> bool:
        # Under a local volatility, a weight that is spread over many steps, or another rival, does as well.
        has_calm_weight = traits.spreads_widely and not (traits.ignores_spot or traits.has_heavy_weights)
        return _serves(traits, greek) and not has_calm_weight

    def is_in_doubt(self) -> bool:
        return True

    def check(self) -> None:
        if not {"spot", "today"}.issuperset(self.kinds):
            raise Unsuitable("it is for the spot and for today's date, whose weights come before the first date")
        if "today" in self.kinds and self.valuation.dynamics.has_jumps:
            raise Unsuitable("theta's weight counts the market's jumps, which have no antithetic twin")

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        is_brief = valuation.dynamics.ignores_spot and ("today" not in self.kinds or _ages_in_one_step(valuation))
        weights_cancel = self.greek == "delta" and valuation.dynamics.noise_adds_up
        worth = _paired_worth if weights_cancel else _centred_worth
        return [Term(1.0, integrand(worth, self.directions(asset)), _BRIEF if is_brief else _LASTING)]


def _serves(traits: Traits, greek: Greek) -> bool:
    return set(GREEK_FACTORS[greek]) == {"spot"} or (greek == "theta" and not traits.has_heavy_weights)


def _ages_in_one_step(valuation: Valuation) -> bool:
    """Whether a later today changes the first step's law and no other's."""
    is_lognormal = all(asset.volatility.is_lognormal for asset in valuation.model.assets)
    return is_lognormal and valuation.traits.first_step_is_dated and not valuation.model.short_rate


class _Reach(Lowered):
    is_brief: bool  # the parameter has no bearing on any step after the first date


_BRIEF, _LASTING = _Reach(True), _Reach(False)


@dataclass(frozen=True)
class _TwinStepper(LikelihoodStepper):
    """Steps a path's twin, whose noise before the first date is multiplied by `sign`, which may be 0."""

    sign: int = 1
    is_brief: bool = False
    before_first_date: Table | None = None  # or else only the first step is early

    def is_early(self, index: Value) -> Value:
        return index.equals(0) if self.before_first_date is None else self.before_first_date[index].equals(1)

    def diffuse(self, state: PathState, laws: Sequence[Law], index: Value) -> tuple[tuple[Value, ...], PathState, None]:
        is_early, weight = self.is_early(index), state.weight
        factor = float(self.sign)
        if self.sign and self._widens():
            factor *= _WIDENING
            weight *= select(is_early, _WIDENING * exp(0.5 * (1 - _WIDENING**2) * laws[0].noise * laws[0].noise), 1.0)
        scaled = [law._replace(noise=select(is_early, factor, 1.0) * law.noise) for law in laws]
        fixed, after, _ = super().diffuse(state._replace(weight=weight), scaled, index)
        if not self.is_brief:
            return fixed, after, None
        # Later steps have no weight, and saying so spares its arithmetic.
        plain = [stop_gradient(self.dynamics.moved(x, law, law.noise)) for x, law in zip(state.x, laws, strict=True)]
        chosen = tuple(select(is_early, early, late) for early, late in zip(fixed, plain, strict=True))
        return chosen, after._replace(weight=select(is_early, after.weight, state.weight)), None

    def _widens(self) -> bool:
        """Where the early noise is one draw, on any timeline that the model could need."""
        dynamics = self.dynamics
        is_one_draw = self.before_first_date is None and len(dynamics.assets) == 1
        return self.is_brief and is_one_draw and dynamics.noise_adds_up and not dynamics.variance_can_vanish


def _stepper(pricer: PathPricer, reach: _Reach, sign: int) -> _TwinStepper:
    require_density(pricer.dynamics)
    paths = pricer.driver.paths
    spread = LikelihoodStepper.of(pricer, "spread", pool_ends(paths, pricer.claim))
    return _TwinStepper(
        dynamics=spread.dynamics,
        pool_ends=spread.pool_ends,
        when=spread.when,
        gaps=spread.gaps,
        sign=sign,
        is_brief=reach.is_brief,
        before_first_date=None if spread.fixes_every_step else paths.gaps.before_first,
    )


def _cash(pricer: PathPricer, leg: Leg, reach: _Reach, sign: int) -> Value:
    return pricer.follow(leg, _stepper(pricer, reach, sign), LikelihoodStatistics, samples_crossing=False).settle()


def _early_likelihood(pricer: PathPricer, reach: _Reach, sign: int) -> Value:
    stepper, time = _stepper(pricer, reach, sign), pricer.driver.time
    kept = time.carry(1.0)
    kept.set(select(stepper.is_early(time.index), pricer.driver.transition(stepper).after.weight, kept.value))
    return kept.final


def _paired(pricer: PathPricer, leg: Leg, reach: _Reach) -> Value:
    return 0.5 * (_cash(pricer, leg, reach, 1) + _cash(pricer, leg, reach, -1))


def _centred(pricer: PathPricer, leg: Leg, reach: _Reach) -> Value:
    """Where the twins' weights do not cancel, they are also taken off a third path that is independent of them."""
    likelihood = 0.5 * (_early_likelihood(pricer, reach, 1) + _early_likelihood(pricer, reach, -1))
    return _paired(pricer, leg, reach) - differential(likelihood) * stop_gradient(_cash(pricer, leg, reach, 0))


def _paired_worth(pricer: PathPricer, reach: _Reach) -> Value:
    return pricer.worth(_paired, reach)


def _centred_worth(pricer: PathPricer, reach: _Reach) -> Value:
    return pricer.worth(_centred, reach)
