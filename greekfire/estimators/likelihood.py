"""Paths whose steps stay where they fell when a parameter moves, while their likelihood changes instead.

Differentiated in the `likelihood` sense they give likelihood-ratio and Malliavin weights, of any order. In the
`pathwise` sense they are the plain paths, so one sense after the other gives the mixed estimators.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from greekfire.core.errors import Unsuitable
from greekfire.core.params import Lowered
from greekfire.estimators.path_pricer import Ending, PathPricer, pool_ends
from greekfire.kernel.functions import (
    at_least,
    differential,
    exp,
    log,
    normal_cdf,
    select,
    stop_gradient,
    total,
    unsigned,
)
from greekfire.kernel.value import Operand, Table, Value, lift
from greekfire.models.coordinates import LEAST_RATIO
from greekfire.models.correlation import Correlation
from greekfire.models.dynamics import Dynamics
from greekfire.models.law import Law
from greekfire.simulation.bridge import Span, highest
from greekfire.simulation.claim import Leg
from greekfire.simulation.path_statistics import PathStatistics, Weighted
from greekfire.simulation.paths import DateGaps, Due
from greekfire.simulation.stepping import PathState, StepDraws, Stepper

# The least chance that the first step is made to set no record. At the record that chance is zero, but has a slope.
_NO_RECORD_SHARE = 0.25
# Where the path is brought back to where it fell: at every step, evenly over those before each date, or on the date.
When = Literal["every step", "spread", "on dates"]


class Fixing(Lowered):
    when: When
    # The steps after a contract has ended add only noise to its weight, and a kernel need not take them.
    until_end: bool = False


SPREAD = Fixing("spread")
SPREAD_UNTIL_END = Fixing("spread", until_end=True)


def weighted(pricer: PathPricer, leg: Leg, fixing: Fixing) -> Value:
    """The leg's cash, times the likelihood of its path."""
    return _follow(pricer, leg, fixing).settle()


def likelihood_weight(pricer: PathPricer, fixing: Fixing) -> Value:
    """That likelihood alone, whose derivatives have a mean of zero."""
    ending = _follow(pricer, pricer.claim.legs[-1], fixing)
    return ending.ledger.path_weight(ending.final, ending.last) * ending.final.weight


def _follow(pricer: PathPricer, leg: Leg, fixing: Fixing) -> Ending:
    require_density(pricer.dynamics)
    stepper = LikelihoodStepper.of(pricer, fixing.when, pool_ends(pricer.driver.paths, pricer.claim))
    # Legs that offset each other must keep the same weight, and so must an exercise rule's hedge.
    stops = fixing.until_end and len(pricer.claim.legs) == 1 and pricer.claim.policy is None
    # Only the side of a barrier that the extremum falls on matters, so its density integrates to the bridge's chance.
    return pricer.follow(leg, stepper, LikelihoodStatistics, samples_crossing=False, stops_weight=stops)


def require_density(dynamics: Dynamics, *, gaussian_steps: bool = True) -> None:
    if not dynamics.has_density:
        raise Unsuitable("it needs steps with a density, which zero volatility or perfect correlation takes away")
    if gaussian_steps and dynamics.scheme == "milstein":
        raise Unsuitable("it needs Gaussian steps, and Milstein's are not")


def likelihood(log_density: Value) -> Value:
    """One, with the derivatives of a density ratio in the likelihood sense and none in the pathwise sense."""
    return stop_gradient(exp(differential(log_density)), "pathwise")


def _likelihood_move(x: Value) -> Value:
    """Zero, with x's derivatives in the likelihood sense. Values stay exactly the plain path's, so both share them."""
    return differential(x) - differential(stop_gradient(x, "likelihood"))


def fix_draws(
    correlation: Correlation | None,
    drawn: Sequence[Value],
    means: Sequence[Value],
    deviations: Sequence[Value],
    share: Operand = 1.0,
) -> tuple[list[Value], Value]:
    """Keep Gaussian draws from moving, or from that share of their movement. Returns them, and their likelihood."""
    noises, fixed, log_density = [], [], lift(0.0)
    for x, mean, deviation in zip(drawn, means, deviations, strict=True):
        x = x - share * _likelihood_move(x)
        noises.append((x - mean) / deviation)
        log_density += log(1.0 - share * _likelihood_move(deviation) / deviation)
        # Restated by its own noise, so that a pathwise derivative can then be differentiated in the likelihood sense.
        restated = stop_gradient(mean + deviation * stop_gradient(noises[-1], "pathwise"), "likelihood")
        fixed.append(x if isinstance(share, Value) else stop_gradient(x) + differential(restated))
    if correlation is not None:
        noises = correlation.decorrelate(noises)
        log_density -= correlation.log_determinant
    return fixed, likelihood(log_density - 0.5 * total(z * z for z in noises))


@dataclass(frozen=True)
class LikelihoodStepper(Stepper):
    when: When = "every step"
    gaps: DateGaps | None = None

    @classmethod
    def of(
        cls, pricer: PathPricer, when: When, pools: Due | None = None, drawn: Table | None = None
    ) -> "LikelihoodStepper":
        gaps = pricer.driver.paths.gaps
        has_gaps = gaps.ends.marks is not None and not pricer.claim.observes_every_step
        if when == "every step" or pools or not has_gaps or pricer.dynamics.ends_steps_abruptly:
            return cls(pricer.dynamics, pools, drawn)
        return cls(pricer.dynamics, None, drawn, when, gaps)

    @property
    def fixes_every_step(self) -> bool:
        return self.gaps is None and self.pool_ends is None

    def diffuse(self, state: PathState, laws: Sequence[Law], index: Value) -> tuple[tuple[Value, ...], PathState, None]:
        moved, state, _ = super().diffuse(state, laws, index)
        pairs = list(zip(state.x, laws, strict=True))
        means = [self.dynamics.moved(x, law, 0.0) for x, law in pairs]
        deviations = [unsigned(self.dynamics.coordinate.unit(x)) * law.deviation for x, law in pairs]
        share = self._share(index)
        fixed, weight = fix_draws(self.dynamics.correlation, moved, means, deviations, share)
        is_fixed = lift(share) > 0.0
        if self.pool_ends:
            is_fixed = self.pool_ends.at(index)
            fixed = [select(is_fixed, fixed[0], moved[0])]
        return tuple(fixed), state._replace(weight=state.weight * select(is_fixed, weight, 1.0)), None

    def seen(self, x: tuple[Value, ...]) -> tuple[Value, ...]:
        # On the payoff's dates the path is wholly fixed. Saying so shows that no jump of the payoff moves.
        return x if self.fixes_every_step else tuple(stop_gradient(value, "likelihood") for value in x)

    def _share(self, index: Value) -> Operand:
        if self.gaps is None:
            return 1.0
        return self.gaps.spread_shares[index] if self.when == "spread" else select(self.gaps.ends.at(index), 1.0, 0.0)


class LikelihoodStatistics(PathStatistics):
    def gaussian(self, mean: Value, deviation: Value, z: Value) -> Weighted:
        (fixed,), weight = fix_draws(None, [mean + deviation * z], [mean], [deviation])
        return fixed, weight

    def raised_record(self, record: Value, span: Span, draws: StepDraws) -> Weighted:
        """The joint density of end point and extremum. A maximum below the record counts only as being below it."""
        if self.crossing not in ("sampled", "newton"):
            return super().raised_record(record, span, draws)

        def exceeding(top: Value) -> Value:
            """Less the log of the chance that the bridge gets this high."""
            return 2.0 * (top - span.start) * (top - span.end) / span.variance

        uniform = at_least(normal_cdf(draws.spare["extremum"]), LEAST_RATIO)
        ends_below = span.end < record
        needed = select(ends_below, exceeding(record), 0.0)
        reserved = select(ends_below & draws.step.equals(0), 1.0 - _NO_RECORD_SHARE, 1.0)
        tried = stop_gradient(exp(-needed) * reserved)
        sets_record = uniform <= tried
        top = stop_gradient(
            highest(span, stop_gradient(needed - log(select(sets_record, uniform / tried, 0.5)))), "likelihood"
        )
        top = stop_gradient(
            highest(span, stop_gradient(exceeding(top), "pathwise")), "likelihood"
        )  # restated as in `fix_draws`
        density = likelihood(log(at_least(2.0 * top - span.start - span.end, 1e-12) / span.variance) - exceeding(top))
        weight = select(sets_record, density / reserved, (1.0 - exp(-needed)) / at_least(1.0 - tried, 1e-12))
        return select(sets_record, top, record), stop_gradient(weight, "pathwise")
