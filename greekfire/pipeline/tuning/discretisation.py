"""The scheme, the treatment of continuous monitoring, and the timeline."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.params import known
from greekfire.core.reuse import reused
from greekfire.core.settings import BiasCorrection, Crossing, Scheme, Simulation
from greekfire.core.timeline import FIRST_ORDER_STEPS, MOST_HALVINGS, SAME_DATE, Array, StepDensity, StepRule, Timeline
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.tuning.step_density import market_step_density
from greekfire.products.base import Contract
from greekfire.products.payoff import Payoff
from greekfire.products.underlying import ObservedLevel
from greekfire.simulation.barrier import MOST_VARIANCE_PER_SQUARED_WIDTH

_SPLITTING = StepRule(per_year=64, least=64, most=512)
_MOVING_RATE = StepRule(per_year=8, least=16, most=256)  # A bridge takes the drift to be constant within a step.
_SEVERAL_RECORDS = StepRule(per_year=32, least=32, most=512)
_EXERCISE = StepRule(per_year=256, least=128, most=1024, corrected_share=0.5)
_HEDGING = StepRule(per_year=0, least=32, most=32)  # An upper bound is the tighter, the more often its hedge changes.
_FINEST_PER_COARSEST = 1 << MOST_HALVINGS
_NEARLY_AS_COARSE = 1.25
_EVE = 1e-7  # years: the last chance to exercise before a dividend
# Best first. Every model must know one of the last four, while the others step a model's own factors beside log spots.
_FACTOR_SCHEMES: tuple[Scheme, ...] = ("qe",)
_SPOT_SCHEMES: tuple[Scheme, ...] = ("exact", "log_euler", "euler", "milstein")


class Discretisation(NamedTuple):
    scheme: Scheme
    crossing: Crossing | None
    horizon: float
    steps: int  # up to the horizon: equal ones, or with a density, about those of the finest timeline
    wanted_steps: float  # by default, and before they are aligned with the dates
    dates: list[Array]
    knots: list[Array]
    weak_order: float | None  # of the time-step bias; None where the timeline leaves none that a probe could see
    step_density: StepDensity | None = None  # how the steps are spread, where the bias is corrected

    @property
    def bias_correction(self) -> BiasCorrection:
        return "none" if self.step_density is None else "richardson"

    def timeline(self, steps: int | None = None) -> Timeline:
        """The finest."""
        if self.step_density is not None:
            return self.timelines()[-1]
        return Timeline.of(self.horizon, steps or self.steps, self.dates, self.knots)

    def timelines(self) -> Sequence[Timeline]:
        """The coarsest first. There are three, or two where the dates leave no room for a coarser one."""
        if self.step_density is None:
            return [self.timeline()]
        quarter, half = (self.graded(self.steps / share) for share in (4, 2))
        return half.nested(2) if half.count <= _NEARLY_AS_COARSE * quarter.count else quarter.nested(3)

    def graded(self, steps: float) -> Timeline:
        assert self.step_density is not None
        return Timeline.graded(self.step_density.scaled_to(max(steps, 2)), self.dates, self.knots)


def discretise(
    asked: Simulation, model: MarketModel, contract: Contract, payoffs: Sequence[Payoff], level: ObservedLevel
) -> Discretisation:
    expiry = contract.expiry
    scheme, crossing = _scheme(asked.scheme, model), _crossing(asked.crossing, payoffs)
    extra_dates = np.array(asked.extra_dates or ()) if expiry > 0 else np.zeros(0)
    horizon = max(expiry, float(extra_dates[-1])) if len(extra_dates) else expiry
    dates = [*_dates(model, payoffs, horizon), *([extra_dates, np.array([expiry])] if len(extra_dates) else [])]
    knots = model.knots()
    if not payoffs or expiry == 0:
        return Discretisation(scheme, crossing, horizon, asked.steps or 1, 1, dates, knots, None)

    rules = _step_rules(scheme, crossing, model, payoffs, level)
    may_correct = not model.is_noiseless and (asked.bias_correction == "richardson" or asked.leaves_grid_open)
    if may_correct and (terms := contract.exercise_terms()) and terms.dates is None:
        rules.append(_EXERCISE)  # What is lost by exercising only on the steps is of the first order too.
    order = min((rule.order for rule in rules), default=None)
    is_corrected = order is not None and may_correct
    least = _steps_between_barriers(payoffs, model, horizon) if crossing == "bridge" else 1
    least = least * _FINEST_PER_COARSEST if is_corrected and least > 1 else least
    if asked.steps is not None and asked.steps < least:
        raise Refusal(("simulation", "steps"), f"a bridge between barriers this close needs {least} steps or more")
    for_payoffs = _steps_for_payoffs(contract, payoffs, model, is_corrected=is_corrected)
    own = max([0, *(rule.steps(expiry, is_corrected) for rule in rules), *for_payoffs])
    wanted = max(own * horizon / expiry, least)
    if not is_corrected:
        steps = asked.steps or aligned_steps(wanted, horizon, dates)
        return Discretisation(scheme, crossing, horizon, steps, wanted, dates, knots, order)
    knots = [*knots, *model.turning_points()]
    step_density = market_step_density(model, horizon, scheme) or StepDensity(
        np.array([0, horizon]), np.array([0.0, 1.0])
    )
    wanted = max(wanted, step_density.total)
    steps = asked.steps or corrected_steps(wanted)
    return Discretisation(scheme, crossing, horizon, steps, wanted, dates, knots, order, step_density)


def corrected_steps(wanted: float) -> int:
    return min(math.ceil(wanted / _FINEST_PER_COARSEST - 1e-9) * _FINEST_PER_COARSEST, limits.MAX_STEPS)


def aligned_steps(wanted: float, horizon: float, dates: list[Array]) -> int:
    """Steps at least as fine as wanted that add no slivers between equally spaced dates."""
    steps = min(math.ceil(wanted * (1 - 1e-12)), limits.MAX_STEPS)
    if steps == 1:
        return 1
    dated = Timeline.of(horizon, 1, dates)
    if dated.lengths.max() * steps <= horizon * (1 + 1e-9):
        return 1
    return math.ceil(steps / dated.count) * dated.count if np.ptp(dated.lengths) < 1e-9 else steps


def _dates(model: MarketModel, payoffs: Sequence[Payoff], horizon: float) -> list[Array]:
    dates = [each for payoff in payoffs for each in payoff.dates]
    if any(map(_has_twins, dates)):  # A timeline would count them once.
        raise Refusal(("contract",), "some of its dates are under a millisecond apart; send distinct ones")
    dates += [np.array([payoff.average.start]) for payoff in payoffs if payoff.average]
    dividends = model.dividend_dates(horizon)
    is_always_due = any(each is None for payoff in payoffs for each in payoff.schedules)
    return [*dates, dividends, dividends - _EVE] if is_always_due else [*dates, dividends]


@reused
def _has_twins(dates: Array) -> bool:
    return bool((np.diff(dates[dates > SAME_DATE]) <= SAME_DATE).any())


def _scheme(asked: Scheme | str, model: MarketModel) -> Scheme:
    known_to = [asset.volatility.schemes for asset in model.assets]
    valid = [scheme for scheme in _FACTOR_SCHEMES if any(scheme in each for each in known_to)]
    valid += [scheme for scheme in _SPOT_SCHEMES if all(scheme in each for each in known_to)]
    for scheme in valid:
        if asked in ("auto", scheme):
            return scheme
    raise Refusal(("simulation", "scheme"), f"this volatility has no {asked} step; use {', '.join(valid)}")


def _crossing(asked: Crossing | str | None, payoffs: Sequence[Payoff]) -> Crossing | None:
    barriers = [barrier for payoff in payoffs if (barrier := payoff.continuous_barrier)]
    valid: list[Crossing]
    if any(payoff.extremum or payoff.records for payoff in payoffs):
        valid = ["sampled", "newton", "shift", "none"]
        reason = "this contract needs the extremum, not a chance of crossing"
    elif any(each.lower is not None and each.upper is not None for each in barriers):
        valid = ["bridge", "shift", "none"]
        reason = "one extremum cannot decide between two barriers"
    elif barriers:
        valid = ["bridge", "sampled", "newton", "shift", "none"]
        reason = ""
    else:
        return None
    for crossing in valid:
        if asked in ("auto", None, crossing):
            return crossing
    raise Refusal(("simulation", "crossing"), f"{reason}; use {', '.join(valid)}")


def _step_rules(
    scheme: Scheme, crossing: Crossing | None, model: MarketModel, payoffs: Sequence[Payoff], level: ObservedLevel
) -> list[StepRule]:
    """One for each cause of time-step bias."""
    is_monitored = any(payoff.is_monitored for payoff in payoffs)
    rules = [_SPLITTING] if is_monitored and (model.flat_until < math.inf or model.has_jumps) else []
    if model.is_noiseless:
        return rules
    if is_monitored and model.short_rate:
        rules.append(_MOVING_RATE)
    for asset in model.assets:
        if rule := asset.volatility.step_rule(scheme, is_monitored=crossing is not None):
            rules.append(rule)
    if scheme in ("euler", "milstein") or crossing == "shift" or (is_monitored and not level.is_single):
        rules.append(FIRST_ORDER_STEPS)
    # Within a step, records are drawn as if independent. That matters most between assets that move together.
    if any(len(payoff.records) > 1 for payoff in payoffs):
        rules.append(_SEVERAL_RECORDS)
    if crossing == "none" or any(len({each.asset for each in payoff.records}) > 1 for payoff in payoffs):
        rules.append(FIRST_ORDER_STEPS._replace(order=0.5))
    return rules


def _steps_for_payoffs(
    contract: Contract, payoffs: Sequence[Payoff], model: MarketModel, *, is_corrected: bool
) -> list[int]:
    """Where the bias is too small for a probe to see, or is an exercise rule's."""
    expiry, steps = contract.expiry, []
    for average in (payoff.average for payoff in payoffs if payoff.average and not payoff.average.is_geometric):
        while_averaging = max(32, 64 * model.typical_volatility(expiry) ** 2 * expiry)
        steps.append(min(math.ceil(while_averaging * expiry / (expiry - average.start)), 2048))
    if terms := contract.exercise_terms():
        steps.append((_EXERCISE if terms.dates is None else _HEDGING).steps(expiry, is_corrected))
    return steps


def _steps_between_barriers(payoffs: Sequence[Payoff], model: MarketModel, horizon: float) -> int:
    needed = 1
    for barrier in (payoff.barrier for payoff in payoffs):
        if barrier and barrier.lower is not None and barrier.upper is not None:
            squared_width = max(math.log(known(barrier.upper) / known(barrier.lower)) ** 2, 1e-30)
            variance = model.typical_volatility(horizon) ** 2 * horizon
            needed = max(needed, math.ceil(variance / squared_width / MOST_VARIANCE_PER_SQUARED_WIDTH))
    if needed > limits.MAX_STEPS:
        raise Refusal(("contract", "upper"), "the barriers are so close that a hit is all but immediate; widen them")
    return needed
