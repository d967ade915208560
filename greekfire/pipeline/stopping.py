"""Runs whose size is left to us: those that end at a target error or a time limit, and those that name no size.

Stopping one run when its own error looks small would bias that error. So each run is sized from an earlier,
independent one, and the answer is the last run alone: an ordinary one, which its echoed settings reproduce.
"""

import math
import time
from contextlib import suppress
from typing import Protocol

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.settings import Simulation
from greekfire.pipeline.pricing import Result
from greekfire.pipeline.tuning.discretisation import corrected_steps
from greekfire.pipeline.tuning.sizing import affordable_paths
from greekfire.simulation.execution import Execution, OutOfTime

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


class Rerun(Protocol):
    def __call__(self, simulation: Simulation, deadline: float | None = None) -> Result:
        """The same trade with these settings."""


def may_run_again(asked: Simulation, first: Result) -> bool:
    if asked.has_stopping_rule:
        return first.path_steps > 0
    is_open = asked.paths is None and asked.steps is None and not first.shares_paths
    return is_open and _residual(first) > _SWAMPING_SHARE * first.price.error


def settled(asked: Simulation, first: Result, started: float, execution: Execution, run: Rerun) -> Result:
    """The last run, given the first, which began at `started`."""
    if not may_run_again(asked, first):
        return first
    if not asked.has_stopping_rule:
        return _rebalanced(asked, first, run)
    result, target = _run_until(asked, first, started, execution, run), asked.target_std_error
    if target is None or result.price.error <= target:
        return result
    message = f"The paths or the time ran out at an error of {result.price.error:.2g}, above {target:.2g}."
    return result._replace(warnings=(*result.warnings, Notice(code="target_missed", message=message)))


def _run_until(asked: Simulation, result: Result, started: float, execution: Execution, run: Rerun) -> Result:
    target, deadline = asked.target_std_error, started + asked.max_seconds if asked.max_seconds else None
    most_paths = asked.paths or max(affordable_paths(result.path_steps, execution) // 2, 1)
    is_sobol, may_add_steps, steps = result.settings.generator == "sobol", asked.steps is None, None
    power, is_warm = _SOBOL_POWER if is_sobol else 2.0, False
    with suppress(OutOfTime):
        while True:
            paths, error = _paths(result), result.price.error
            # Aiming below the target keeps a second try rare, and with it the pull towards errors that came out low.
            margin = max(1.1, 1 + 1.2 / math.sqrt(result.price.groups))
            if target is not None and error * (1 if is_warm else margin) <= target:
                break
            if may_add_steps and (finer := _finer_steps(result, target)):
                path_steps = math.ceil(result.path_steps * finer / _steps(result))
                if (most_paths := min(most_paths, affordable_paths(path_steps, execution))) < paths:
                    break
                residual, steps, is_warm = _residual(result), finer, False
                result = run(_sized(asked, paths, steps), deadline)
                may_add_steps = _residual(result) <= _LEAST_GAIN * residual  # They cannot mend an exercise rule.
                continue
            if paths >= most_paths or (target and _is_mostly_bias(result, target, _HOPELESS)):
                break
            wanted = min(paths * (margin * error / target) ** power if target else math.inf, most_paths)
            if deadline is not None:
                affordable = _TIME_MARGIN * (deadline - time.perf_counter()) * paths / max(result.backend_seconds, 1e-6)
                if affordable < 1.5 * paths and (is_warm or time.perf_counter() > deadline):
                    break
                wanted = min(wanted, affordable)
            if wanted > paths * _MOST_GROWTH:
                wanted = min(paths * _MOST_GROWTH, wanted / 8)
            # Twice the paths or more gives another group size, and so other random numbers.
            following = run(_sized(asked, min(max(int(wanted), 2 * paths), most_paths), steps), deadline)
            if (growth := _paths(following) / paths) <= 1:
                break
            if is_sobol and growth >= _LEAST_GROWTH_TO_MEASURE and 0 < following.price.error < error:
                power = min(max(math.log(growth) / math.log(error / following.price.error), 1), 2)
            result, is_warm = following, True
    return result


def _rebalanced(asked: Simulation, first: Result, run: Rerun) -> Result:
    """Where the bias that a correction leaves swamps the noise, a second run trades paths for steps."""
    if (finer := corrected_steps(_STEPS_GAINED * _steps(first))) >= 2 * _steps(first):
        with suppress(Refusal):  # The model's tables have no room for so many steps.
            return run(_sized(asked, _paths(first) // 4, finer))
    return first


def _sized(asked: Simulation, paths: int, steps: int | None) -> Simulation:
    grid = {"steps": steps, "bias_correction": "richardson"} if steps else {}
    return asked.model_copy(update={"paths": paths, "target_std_error": None, "max_seconds": None, **grid})


def _is_mostly_bias(result: Result, target: float | None, share: float) -> bool:
    """Whether the bias that the correction leaves stands clear of the noise, and is over this share of the target."""
    return _residual(result) > max(_CLEAR_SHARE * result.price.error, share * (target or 0))


def _finer_steps(result: Result, target: float | None) -> int | None:
    if _steps(result) == limits.MAX_STEPS or not _is_mostly_bias(result, target, _BEST_BIAS_SHARE):
        return None
    growth = math.sqrt(_residual(result) / (_BEST_BIAS_SHARE * target)) if target else 2
    return corrected_steps(_steps(result) * min(max(growth, 1.5), 4))


def _residual(result: Result) -> float:
    return abs(result.price.biases.get("time_step", 0.0))


def _paths(result: Result) -> int:
    return result.settings.paths or 0


def _steps(result: Result) -> int:
    return result.settings.steps or 1
