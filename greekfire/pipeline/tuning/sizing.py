"""How many paths a run may take, and how many it takes unless the request says."""

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.settings import Simulation
from greekfire.estimators.exercise.fitter import PATHS_FOR_BEST_RULE
from greekfire.pipeline.job import Job
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.tuning.layout import lay_out
from greekfire.pipeline.tuning.sampling import bridged, needs_bridge
from greekfire.simulation.execution import Execution, Runner

DEFAULT_PATHS = 1 << 20
_FIRST_PATHS = 1 << 13
_LEAST_DEFAULT_PATHS = 1 << 16
_DEFAULT_WORK = 300_000_000_000  # instructions: three to ten seconds of one core
_FEW_STEPS = 64  # A path of fewer is never that costly.


def affordable_paths(path_steps: int, execution: Execution) -> int:
    return min(execution.max_path_steps // path_steps, limits.MAX_PATHS)


def paths_allowed(plan: Plan, execution: Execution) -> int:
    """Those asked for, or under a stopping rule the most that it may run."""
    asked, steps, allowed = plan.pricing.simulation, _path_steps(plan), affordable_paths(_path_steps(plan), execution)
    paths = asked.paths or (max(allowed // 2, 1) if asked.has_stopping_rule else DEFAULT_PATHS)
    if paths > allowed:
        raise Refusal(
            ("simulation", "paths"),
            f"the limit is {execution.max_path_steps:.0e} path steps, and each path takes {steps:,}; "
            f"send at most {allowed:,} paths, or fewer steps",
        )
    return paths


def first_paths(plan: Plan, runner: Runner) -> int:
    """Those of a lone trade's run, or of its first one under a stopping rule."""
    if plan.pricing.simulation.has_stopping_rule:
        return min(_FIRST_PATHS, paths_allowed(plan, runner.execution))
    return plan.pricing.simulation.paths or default_paths(plan, runner)


def default_paths(plan: Plan, runner: Runner) -> int:
    """For a trade on its own. The cost is a count of instructions, so every backend takes the same paths."""
    paths, discretisation = DEFAULT_PATHS, plan.discretisation
    if discretisation.step_density is not None and discretisation.crossing is not None:
        # A path may touch a barrier on one timeline and not on the next, so the correction about doubles the variance.
        paths = min(2 * paths, max(affordable_paths(_path_steps(plan), runner.execution), paths))
    if _path_steps(plan) < _FEW_STEPS:
        return paths
    least = _LEAST_DEFAULT_PATHS
    if plan.fitter:  # A path's cost depends on the rule, which is the same from so many paths up.
        least = PATHS_FOR_BEST_RULE
        plan.fitter.run_on(runner, least)
    return min(paths, max(_DEFAULT_WORK // _path_cost(plan), least))


def _path_steps(plan: Plan) -> int:
    return plan.problem.steps * len(plan.problem.model.assets)


def _path_cost(plan: Plan) -> int:
    """On all its timelines, with each Greek's first choice of estimator."""
    layout = lay_out(DEFAULT_PATHS, Simulation(), plan.sampling, is_wide=False)
    design = plan.design(layout.groups, layout.group_size)
    finest = Job.of([plan], bridged(plan, design) if needs_bridge(plan) else design).path_cost()
    counts = [timeline.count for timeline in plan.discretisation.timelines()]
    return finest * sum(counts) // counts[-1]
