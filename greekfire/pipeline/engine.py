"""From a request to its answer."""

import time
from typing import NamedTuple

import numpy as np

from greekfire.api.answer import PriceAnswer
from greekfire.api.request import PriceRequest
from greekfire.core import limits
from greekfire.core.blas import single_threaded_blas
from greekfire.core.errors import Refusal
from greekfire.pipeline.answer import answer_for
from greekfire.pipeline.job import Units
from greekfire.pipeline.layout import DEFAULT_PATHS
from greekfire.pipeline.levels import run_multilevel
from greekfire.pipeline.plan import Plan, make_plan
from greekfire.pipeline.progress import Reporter
from greekfire.pipeline.single import Outcome, Report, run_single
from greekfire.pipeline.stopping import run_until
from greekfire.simulation.execution import Execution, Runner


class Simulated(NamedTuple):
    """An answer, and for its price and each Greek a value per independent group, whose mean is the estimate."""

    answer: PriceAnswer
    units: Units


def price(request: PriceRequest, execution: Execution | None = None) -> PriceAnswer:
    return simulate(request, execution).answer


@single_threaded_blas()
def simulate(request: PriceRequest, execution: Execution | None = None) -> Simulated:
    started, asked, execution = time.perf_counter(), request.simulation, execution or Execution()
    plan = make_plan(request)
    most_paths = _most_paths(plan, execution)
    runner = Runner(execution, execution.backend(asked.backend))
    replicates = asked.replicates if isinstance(asked.replicates, int) else None
    reporter = Reporter(execution.progress, asked.confidence) if execution.progress else None

    def run(paths: int, report: Report | None = reporter) -> Outcome:
        if "multilevel" in plan.sampling.reductions:
            outcome = run_multilevel(plan, runner, paths, replicates)
        else:
            outcome = run_single(plan, runner, paths, replicates, report)
        _require_finite(outcome)
        return outcome

    if asked.target_std_error is None and asked.max_seconds is None:
        if reporter:
            reporter.preview(lambda paths: run(paths, None), most_paths)
        outcome = run(most_paths)
    else:
        deadline = started + asked.max_seconds if asked.max_seconds else None
        outcome = run_until(run, runner, most_paths, asked.target_std_error, deadline)
    return Simulated(answer_for(plan, outcome, runner, started), outcome.units)


def _most_paths(plan: Plan, execution: Execution) -> int:
    asked, steps = plan.request.simulation, plan.problem.grid.count * len(plan.request.market.underlyings)
    allowed = min(execution.max_path_steps // steps, limits.MAX_PATHS)
    has_rule = asked.target_std_error is not None or asked.max_seconds is not None
    paths = asked.paths or (max(allowed // 2, 1) if has_rule else DEFAULT_PATHS)
    if paths > allowed:
        raise Refusal(
            ("simulation", "paths"),
            f"the limit is {execution.max_path_steps:.0e} path steps, and each path takes {steps:,}; "
            f"send at most {allowed:,} paths, or fewer steps",
        )
    return paths


def _require_finite(outcome: Outcome) -> None:
    for name, units in {**outcome.units, **outcome.sensitivities}.items():
        if not np.abs(units).max() < 1e300:
            fix = "use float64, or " if outcome.job.plan.problem.precision == "float32" else ""
            raise Refusal(
                ("contract",) if name == "price" else ("greeks",),
                f"{name} is NaN or infinite on some path; {fix}look for an overflow, a division by zero, or the "
                "logarithm or square root of a negative number",
            )
