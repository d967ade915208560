"""Giles's vibrato: pathwise up to the last step, then a likelihood ratio over several draws of that step."""

import math
from typing import ClassVar

from greekfire.core.errors import Unsuitable
from greekfire.core.params import Lowered, count, real
from greekfire.core.settings import Greek, MethodName
from greekfire.estimators.conditioning import last_gaussian
from greekfire.estimators.estimator import Estimator, Rank
from greekfire.estimators.likelihood import LikelihoodStatistics, LikelihoodStepper, fix_draws, require_density
from greekfire.estimators.outputs import Term, integrand
from greekfire.estimators.path_pricer import PathPricer
from greekfire.estimators.valuation import Traits, Valuation
from greekfire.kernel.functions import stop_gradient, total
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Operand, Table, Value, lift
from greekfire.simulation.claim import Leg
from greekfire.simulation.path_statistics import PathStatistics
from greekfire.simulation.stepping import Stepper


class Widening(Lowered):
    """The share of noise that is still drawn: in each step, if it reaches back before the last, and in the last."""

    drawn: Table | None
    last_drawn: Value


class InnerDraws(Lowered):
    pairs: Value  # antithetic ones
    weight: Value
    fixes_dates: bool  # for a payoff that jumps on earlier dates too, the step into each of them is fixed as well
    widening: Widening | None


class Vibrato(Estimator):
    name: ClassVar[MethodName] = "vibrato"
    is_biased = False
    variants = 2
    jump_in_the_way = "a jump or kink before the last step is left"

    @staticmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        return None

    def defaults(self) -> dict[str, object]:
        # The inner variance falls as 1 / samples while a path costs steps + samples, which a square root balances.
        return {"inner_samples": min(max(round(math.sqrt(self.valuation.problem.steps)), 4), 32)}

    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        pairs = self.settings.inner_samples or 1
        inner = valuation.shared(
            ("vibrato", pairs, self.settings.last_step, variant),
            lambda: InnerDraws(count(pairs), real(0.5 / pairs), variant == 1, self.widening(valuation)),
        )
        return [Term(1.0, integrand(_vibrato_worth, self.directions(asset), needs_own_run=True), inner)]

    def widening(self, valuation: Valuation) -> Widening | None:
        return None


def _vibrato_worth(pricer: PathPricer, inner: InnerDraws) -> Value:
    return pricer.worth(_vibrato, inner)


def _vibrato(pricer: PathPricer, leg: Leg, inner: InnerDraws) -> Value:
    dynamics, stepper = pricer.dynamics, _stepper(pricer, inner)
    statistics = LikelihoodStatistics if inner.fixes_dates else PathStatistics
    ledger, account, last, _ = pricer.follow(leg, stepper, statistics, samples_crossing=False)
    last_drawn: Operand = inner.widening.last_drawn if inner.widening else 0.0
    means, deviations = last_gaussian(dynamics, last, last_drawn, variance=last.before.withheld_variance)

    def worth_at(log_ends: list[Value]) -> Value:
        ends = tuple(map(dynamics.coordinate.of_log, log_ends))
        redrawn = stepper.arrive(last.draws, last.step, last.before, last.before, ends)
        return ledger.settle(ledger.advance(account, redrawn), redrawn)

    samples = Loop("vibrato", inner.pairs)
    normals = pricer.driver.draws.auxiliary("vibrato", len(means)).along(samples, lift(1, "integer"))
    # The weights have a mean of one, so taking off the worth at the mean changes nothing but the variance.
    baseline = stop_gradient(worth_at(means))
    excesses = []
    for sign in (1.0, -1.0):
        noises = dynamics.correlation.correlate([sign * z for z in normals])
        drawn = [mean + deviation * z for mean, deviation, z in zip(means, deviations, noises, strict=True)]
        fixed, weight = fix_draws(dynamics.correlation, drawn, means, deviations)
        excesses.append(weight * (worth_at(fixed) - baseline))
    return baseline + samples.sum(total(excesses)) * inner.weight


def _stepper(pricer: PathPricer, inner: InnerDraws) -> Stepper:
    dynamics, drawn = pricer.dynamics, inner.widening.drawn if inner.widening else None
    require_density(dynamics, gaussian_steps=inner.fixes_dates)
    if not inner.fixes_dates:
        return Stepper(dynamics, drawn=drawn)
    stepper = LikelihoodStepper.of(pricer, "on dates", drawn=drawn)
    if drawn is not None and stepper.fixes_every_step:
        raise Unsuitable("a wide last step cannot follow jumps or cash dividends in a payoff with several jumps")
    return stepper
