"""Runs that end at a target error or a time limit.

Stopping one run when its own error looks small would bias that error. So each run is sized from an earlier,
independent one, and the answer is the last run alone: an ordinary one, which its echoed settings reproduce.
"""

import math
import time
from collections.abc import Callable

from greekfire.core.statistics import estimate
from greekfire.pipeline.run import Outcome
from greekfire.simulation.execution import OutOfTime, Runner

_FIRST_PATHS = 1 << 13
_MOST_GROWTH = 32  # A short run tells too little about a far longer one.
_TIME_MARGIN = 0.85
_SOBOL_POWER = 1.2  # Until two runs have measured it: the paths needed grow as this power of the precision wanted.
_LEAST_GROWTH_TO_MEASURE = 4


def run_until(
    run: Callable[[int], Outcome], runner: Runner, most_paths: int, target: float | None, deadline: float | None
) -> Outcome:
    outcome = run(min(_FIRST_PATHS, most_paths))
    is_sobol = outcome.job.design.generator == "sobol"
    power, is_warm, runner.deadline = _SOBOL_POWER if is_sobol else 2.0, False, deadline
    try:
        while True:
            paths, error = outcome.layout.paths, _error(outcome)
            # Aiming below the target keeps a second try rare, and with it the pull towards errors that came out low.
            margin = max(1.1, 1 + 1.2 / math.sqrt(outcome.layout.groups))
            if paths >= most_paths or (target is not None and error * (1 if is_warm else margin) <= target):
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
            following = run(min(max(int(wanted), 2 * paths), most_paths))
            if (growth := following.layout.paths / paths) <= 1:
                return outcome
            if is_sobol and growth >= _LEAST_GROWTH_TO_MEASURE and 0 < _error(following) < error:
                power = min(max(math.log(growth) / math.log(error / _error(following)), 1), 2)
            outcome, is_warm = following, True
    except OutOfTime:
        return outcome
    finally:
        runner.deadline = None


def _error(outcome: Outcome) -> float:
    return estimate(outcome.units["price"], 0.95).std_error
