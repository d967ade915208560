"""One contract's way through the pipeline."""

import time
from functools import cache

from greekfire.core.blas import single_threaded_blas
from greekfire.pipeline.job import LoneJob
from greekfire.pipeline.levels import probe_bias, run_multilevel
from greekfire.pipeline.plan import Plan, make_plan
from greekfire.pipeline.pricing import Pricing, Result
from greekfire.pipeline.progress import Reporter
from greekfire.pipeline.report import report, require_finite
from greekfire.pipeline.run import Outcome, Report, run_alone
from greekfire.pipeline.sizing import affordable_paths, default_paths, paths_allowed
from greekfire.pipeline.stopping import Allowance, rebalanced, run_until
from greekfire.simulation.execution import Execution, Runner


@single_threaded_blas()
def simulate(pricing: Pricing, execution: Execution | None = None) -> Result:
    started = time.perf_counter()
    asked, execution = pricing.simulation, execution or Execution()
    plan = make_plan(pricing, execution=execution)
    most_paths = paths_allowed(plan, execution)
    runner = Runner(execution, execution.backend(asked.backend))
    replicates = asked.replicates if isinstance(asked.replicates, int) else None
    reporter = Reporter(execution.progress, asked.confidence) if execution.progress else None

    @cache
    def refined(steps: int | None) -> Plan:
        return plan if steps is None else plan.refined(steps)

    def run(paths: int, steps: int | None = None, progress: Report | None = reporter) -> Outcome:
        if "multilevel" in plan.sampling.reductions:
            outcome = run_multilevel(refined(steps), runner, paths, replicates)
        else:
            outcome = run_alone(refined(steps), runner, paths, replicates, progress)
        require_finite(outcome)
        return outcome

    if asked.has_stopping_rule:
        deadline = started + asked.max_seconds if asked.max_seconds else None
        allowance = Allowance(
            lambda steps: min(most_paths, affordable_paths(refined(steps), execution)), deadline, asked.steps is None
        )
        outcome = run_until(run, runner, allowance, asked.target_std_error)
    else:
        wanted = asked.paths or default_paths(plan, runner)
        if reporter:
            reporter.preview(lambda paths: run(paths, progress=None), wanted)
        outcome = run(wanted)
        if asked.paths is None and asked.steps is None:
            outcome = rebalanced(outcome, run)
    if (used := outcome.trade.plan.discretisation) is not plan.discretisation:
        plan = refined(used.steps)
    probe_bias([outcome], lambda plans, design: LoneJob(plans[0], design), runner)
    return report(plan, outcome, runner, started)
