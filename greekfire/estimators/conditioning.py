"""Integrating one Gaussian draw exactly, which turns a payoff's jumps and kinks into smooth functions."""

import math
from dataclasses import dataclass, replace

from greekfire.core.errors import Unsuitable
from greekfire.core.observation import Expiry
from greekfire.core.piecewise import Piecewise
from greekfire.estimators.path_pricer import Ending, PathPricer
from greekfire.kernel.functions import at_least, exp, scaled_cdf, sqrt, stop_gradient
from greekfire.kernel.value import Operand, Value, lift
from greekfire.models.coordinates import LogSpot
from greekfire.models.dynamics import Dynamics
from greekfire.models.law import Law
from greekfire.simulation.barrier import BarrierMonitor
from greekfire.simulation.bridge import LevelBridge
from greekfire.simulation.claim import Leg
from greekfire.simulation.ledger import expected
from greekfire.simulation.stepping import PathState, Stepper, Transition

_NO_GAUSSIAN = "it needs a Gaussian draw, which zero volatility or perfect correlation takes away"


def conditioned(pricer: PathPricer, leg: Leg) -> Value:
    """The leg's cash, with the draw integrated that suits its payoff."""
    require_gaussian(pricer, leg)
    if leg.payoff.scales:
        return _over_first_date(pricer, leg)
    if leg.payoff.extremum:
        return _over_last_extremum(pricer, leg)
    return over_last_date(pricer, leg, Stepper(pricer.dynamics))


def require_gaussian(pricer: PathPricer, leg: Leg) -> None:
    dynamics, payoff = pricer.dynamics, leg.payoff
    if not pricer.claim.level.is_single:
        raise Unsuitable("it needs a single asset")
    if dynamics.is_noiseless or not (dynamics.has_density or dynamics.noise_adds_up):
        raise Unsuitable(_NO_GAUSSIAN)
    if payoff.average or payoff.knock_in is not None or not payoff.uses_primitives or pricer.claim.policy:
        raise Unsuitable("no single draw of this payoff can be integrated exactly")
    if payoff.scales and payoff.past:
        raise Unsuitable("it would scale the past fixings too")


@dataclass(frozen=True)
class _FromFixedSpot(Stepper):
    def start(self) -> PathState:
        state = super().start()
        return state._replace(x=(stop_gradient(state.x[0]),))


def _over_first_date(pricer: PathPricer, leg: Leg) -> Value:
    """Integrates the noise before the first date. Every later level is a multiple of the level then."""
    dynamics = pricer.dynamics
    if not dynamics.ignores_spot or dynamics.has_dividends:
        raise Unsuitable("it needs levels that scale with the spot, unlike under local volatility or cash dividends")
    ending = pricer.follow(leg, _FromFixedSpot(dynamics, drawn=pricer.driver.paths.gaps.drawn_after_first))
    (start,), _ = dynamics.start()
    ratio = dynamics.coordinate.ratio(start)
    scale = Piecewise.lognormal(ratio / stop_gradient(ratio), sqrt(ending.last.after.withheld_variance))
    return ending.ledger.settle(ending.final, ending.last, scale)


def _over_last_extremum(pricer: PathPricer, leg: Leg) -> Value:
    """Integrates the draw of the last step's extremum."""
    dynamics, extremum = pricer.dynamics, leg.payoff.extremum
    if extremum is None or pricer.claim.crossing not in ("sampled", "newton") or dynamics.ends_steps_abruptly:
        raise Unsuitable("it needs a sampled extremum, and no jumps or cash dividends")
    ledger, account, last, final = pricer.follow(leg, Stepper(dynamics))
    side, variance = extremum.side, last.step.laws[0].variance
    start, end, record = map(
        dynamics.coordinate.log_ratio, (last.before.x[0], last.after.x[0], side * account.statistic)
    )
    # The mean has no kink where the end passes the record: a bridge is sure to get as far as its end.
    known = side * at_least(side * end, side * record)
    centre = 0.5 * (start + end) + 0.25 * variance
    deviation = 0.5 * sqrt(variance)
    log_scale = (end - start) * (end - start) / (2.0 * variance) + centre - 0.125 * variance
    beyond = math.sqrt(2 * math.pi) * deviation * scaled_cdf(log_scale, side * (centre - known) / deviation)
    return ledger.settle(final, last, statistic=ledger.bridge.size * (exp(known) + side * beyond))


def over_last_date(pricer: PathPricer, leg: Leg, stepper: Stepper) -> Value:
    """Integrates the noise since the last date before expiry, or else that of the last step.

    Where that is the whole path's, half its variance is still drawn, so that the result is a simulation's.
    """
    dynamics = pricer.dynamics
    is_wide = dynamics.noise_adds_up and leg.has_earlier_step and not leg.observes_before_last_step
    is_whole_path = not leg.has_earlier_step or (is_wide and not leg.has_earlier_date)
    if leg.ends_on_dividend:
        raise Unsuitable("a cash dividend falls on the expiry date")
    if not (dynamics.has_density or is_whole_path):
        raise Unsuitable(_NO_GAUSSIAN)
    ending = pricer.follow(leg, stepper, samples_crossing=False)
    ledger, account, last, _ = ending
    drawn = math.sqrt(0.5) if is_whole_path else 0.0
    earlier_noise = (1.0 - drawn) * (last.before.noise - account.noise) if is_wide else 0.0
    earlier_variance = (1.0 - drawn * drawn) * (last.before.variance - account.variance) if is_wide else 0.0
    (mean,), (deviation,) = last_gaussian(dynamics, last, drawn, earlier_noise, earlier_variance)

    law = last.step.laws[0]._replace(dividend=None)
    level = level_after(ledger.bridge, law, mean, deviation)
    discount = ledger.discount(last)
    observation = ledger.observation(last._replace(seen=last.before.x))._replace(level=level)
    outcome = leg.payoff.observe(account.state, observation)
    at_expiry = leg.payoff.settle(outcome.state, Expiry(level, account.statistic, lift(1.0)))
    settled = Piecewise.of(ledger.worth(at_expiry, last))
    kept = _past_barrier(pricer, ending, settled, law, mean, deviation) if ledger.barrier else settled.expectation()
    worth = expected(ledger.worth(outcome.cashflows, last)) + kept
    return last.after.weight * (account.cash + account.survival * discount * worth)


def last_gaussian(
    dynamics: Dynamics, last: Transition, drawn: Operand, noise: Operand = 0.0, variance: Operand = 0.0
) -> tuple[list[Value], list[Value]]:
    """The mean and deviation of each log coordinate after the last step, given that share of its noise.

    `noise` is taken back out of the path before that step, and `variance` is integrated together with the step's.
    """
    means, deviations = [], []
    for x, law in zip(last.before.x, last.step.laws, strict=True):
        means.append(dynamics.coordinate.log_ratio(x) - noise + law.growth + drawn * law.deviation * law.noise)
        deviations.append(sqrt(variance + law.deviation * law.deviation * (1.0 - drawn * drawn)))
    return means, deviations


def level_after(bridge: LevelBridge, law: Law, log_mean: Value, deviation: Value) -> Piecewise:
    """The level after a step's diffusion and jump, as a function of the draw."""
    jump = 0.0 if law.log_jump is None else law.log_jump
    return Piecewise.lognormal(bridge.size * exp(log_mean + jump), deviation)


def _past_barrier(
    pricer: PathPricer, ending: Ending, settled: Piecewise, law: Law, mean: Value, deviation: Value
) -> Value:
    """The mean of what is settled if the last step survives, and of the rebate if it does not."""
    last, dynamics = ending.last, ending.ledger.dynamics
    bridge = LevelBridge(pricer.claim, replace(dynamics, coordinate=LogSpot()))
    barrier = BarrierMonitor.of(ending.ledger.leg, bridge, pricer.claim.crossing)
    assert barrier is not None
    barrier = barrier.on(last.draws.step)
    span = bridge.span([dynamics.coordinate.log_ratio(last.before.x[0])], [mean], [law])
    inside = Piecewise.between(*barrier.open_range_when_due(span, law, mean, deviation, last.draws.step))
    kept = barrier.surviving_mean((settled - barrier.rebate) * inside, span, mean, deviation, last.draws.step)
    return kept + barrier.rebate * (1.0 + barrier.interest_gained(span, last.draws))
