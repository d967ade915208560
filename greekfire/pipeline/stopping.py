"""Runs whose size is left to us: those that end at a target error or a time limit, and those that name no size.

Stopping one run when its own error looks small would bias that error. So each run is sized from an earlier,
independent one, and the answer is the last run alone: an ordinary one, which its echoed settings reproduce.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.pipeline.discretisation import corrected_steps
from greekfire.pipeline.run import Outcome
from greekfire.simulation.execution import OutOfTime, Runner

_FIRST_PATHS = 1 << 13
_MOST_GROWTH = 32  # A short run tells too little about a far longer one.
_TIME_MARGIN = 0.85
_SOBOL_POWER = 1.2  # Until two runs have measured it: the paths needed grow as this power of the precision wanted.
_LEAST_GROWTH_TO_MEASURE = 4
# The cost is steps / (target² - bias²), and the corrected bias falls as 1 / steps². That is least at this share.
_BEST_BIAS_SHARE = math.sqrt(1 / 5)
_CLEAR_SHARE = 0.7
_LEAST_GAIN = 0.9
_HOPELESS = 2  # No paths can make up for a bias of this many targets.
_SWAMPING_SHARE = 0.95  # of the error: the bias is then three times the noise
_STEPS_GAINED = 3  # for a quarter of the paths, which doubles the noise and costs less than the first run did


class Allowance(NamedTuple):
    paths_at: Callable[[int | None], int]  # the most, at the plan's steps or at those given
    deadline: float | None
    may_add_steps: bool


def run_until(
    run: Callable[[int, int | None], Outcome], runner: Runner, allowance: Allowance, target: float | None
) -> Outcome:
    """`run` takes the paths, and the steps if they are to be more than the plan's."""
    deadline, most_paths, steps = allowance.deadline, allowance.paths_at(None), None
    outcome = run(min(_FIRST_PATHS, most_paths), None)
    is_sobol = outcome.job.design.generator == "sobol"
    power, is_warm, runner.deadline = _SOBOL_POWER if is_sobol else 2.0, False, deadline
    try:
        while True:
            paths, error = outcome.layout.paths, _error(outcome)
            # Aiming below the target keeps a second try rare, and with it the pull towards errors that came out low.
            margin = max(1.1, 1 + 1.2 / math.sqrt(outcome.layout.groups))
            if target is not None and error * (1 if is_warm else margin) <= target:
                return outcome
            if allowance.may_add_steps and (finer := _finer_steps(outcome, target)):
                if allowance.paths_at(finer) < paths:
                    return outcome
                steps, most_paths = finer, allowance.paths_at(finer)
                residual, outcome, is_warm = outcome.residual, run(paths, steps), False
                if outcome.residual > _LEAST_GAIN * residual:  # Steps cannot help, as against an exercise rule's flaws.
                    allowance = allowance._replace(may_add_steps=False)
                continue
            if paths >= most_paths or (target and _is_mostly_bias(outcome, target, _HOPELESS)):
                return outcome
            wanted = min(paths * (margin * error / target) ** power if target else math.inf, most_paths)
            if deadline is not None:
                affordable = _TIME_MARGIN * (deadline - time.perf_counter()) * paths / max(outcome.seconds, 1e-6)
                if affordable < 1.5 * paths and (is_warm or time.perf_counter() > deadline):
                    return outcome
                wanted = min(wanted, affordable)
            if wanted > paths * _MOST_GROWTH:
                wanted = min(paths * _MOST_GROWTH, wanted / 8)
            # Twice the paths or more gives another group size, and so other random numbers.
            following = run(min(max(int(wanted), 2 * paths), most_paths), steps)
            if (growth := following.layout.paths / paths) <= 1:
                return outcome
            if is_sobol and growth >= _LEAST_GROWTH_TO_MEASURE and 0 < _error(following) < error:
                power = min(max(math.log(growth) / math.log(error / _error(following)), 1), 2)
            outcome, is_warm = following, True
    except OutOfTime:
        return outcome
    finally:
        runner.deadline = None


def rebalanced(outcome: Outcome, run: Callable[[int, int | None], Outcome]) -> Outcome:
    """Where the bias that a correction leaves swamps the noise, a second run trades paths for steps."""
    steps = outcome.trade.plan.discretisation.steps
    finer = corrected_steps(_STEPS_GAINED * steps)
    if not outcome.residual or outcome.residual < _SWAMPING_SHARE * _error(outcome) or finer < 2 * steps:
        return outcome
    try:
        return run(outcome.layout.paths // 4, finer)
    except Refusal:  # The model's tables have no room for so many steps.
        return outcome


def _is_mostly_bias(outcome: Outcome, target: float | None, share: float) -> bool:
    """Whether the bias that the correction leaves stands clear of the noise, and is over this share of the target."""
    return outcome.residual > max(_CLEAR_SHARE * _error(outcome), share * (target or 0))


def _finer_steps(outcome: Outcome, target: float | None) -> int | None:
    steps = outcome.trade.plan.discretisation.steps
    if steps == limits.MAX_STEPS or not _is_mostly_bias(outcome, target, _BEST_BIAS_SHARE):
        return None
    growth = math.sqrt(outcome.residual / (_BEST_BIAS_SHARE * target)) if target else 2
    return corrected_steps(steps * min(max(growth, 1.5), 4))


def _error(outcome: Outcome) -> float:
    return outcome.summaries["price"].estimate(0.95).std_error
