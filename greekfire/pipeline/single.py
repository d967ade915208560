"""A run of a given number of paths."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from greekfire.core.timeline import Array
from greekfire.estimators.matching import match_paths, match_shocks
from greekfire.estimators.pilot import best_shift, optimal_counts
from greekfire.models.market import Market
from greekfire.pipeline.job import Job, Units
from greekfire.pipeline.layout import LEAST_GROUPS, Layout, lay_out, round_size
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.reductions import STRATA
from greekfire.simulation.execution import OutOfTime, Runner
from greekfire.simulation.sampling.bridge import even_anchors
from greekfire.simulation.sampling.design import Design

Report = Callable[[Units, int, int], None]  # the units so far, their paths, and the paths in all
_SOBOL_ANCHORS = 32
_SOBOL_DIMENSIONS = 128
_DRAWS_PER_STRATUM = 4
_WORTHWHILE = 0.2  # `auto` shifts the paths if that cuts the payoff's second moment to this share
_SENSITIVITY_BUMP = 0.01


@dataclass
class Outcome:
    job: Job  # the finest, under multilevel
    layout: Layout
    units: Units
    seconds: float
    has_importance: bool = False
    sensitivities: Units = field(default_factory=dict)
    last_correction: Array | None = None  # under multilevel, the finest level's, by group


def design_for(plan: Plan, groups: int, group_size: int, purpose: str = "estimate") -> Design:
    sampling, seed = plan.sampling, plan.request.simulation.seed
    return Design(
        groups, group_size, seed, sampling.generator, sampling.normals, "antithetic" in sampling.reductions, purpose
    )


def run_single(plan: Plan, runner: Runner, paths: int, replicates: int | None, report: Report | None) -> Outcome:
    layout = lay_out(paths, replicates, plan.sampling, is_wide=plan.request.sensitivities)
    job = _prepared(plan, design_for(plan, layout.groups, layout.group_size), runner.without_deadline())

    def partial(units: Units) -> None:
        if report and (groups := len(units["price"])) > 2:
            report(units, groups * layout.group_size, layout.paths)

    try:
        means = job.run(runner, partial if report else None)
    except OutOfTime as late:
        if len(late.means) < LEAST_GROUPS:
            raise
        means, layout = late.means, Layout(len(late.means), layout.group_size, is_implied=False)
    outcome = Outcome(job, layout, job.units(means), runner.seconds, has_importance=job.design.importance != 0)
    outcome.sensitivities = sensitivities_of(job, means, runner.without_deadline())
    return outcome


def _prepared(plan: Plan, plain: Design, runner: Runner) -> Job:
    """The job, once pilots and first passes have settled its design."""
    reductions, problem = plan.sampling.reductions, plan.problem
    if "moment_matching" in reductions:
        plain = match_shocks(problem, plain, runner)
    if "path_matching" in reductions:
        plain = match_paths(problem, plain, runner)
    is_stratified, is_sobol = bool(set(reductions) & set(STRATA)), plain.generator == "sobol"
    is_bridged = is_sobol or is_stratified or "importance" in reductions
    if not is_bridged and not plan.sampling.may_add_importance:
        return Job(plan, plain)

    anchors = max(1, min(_SOBOL_ANCHORS, _SOBOL_DIMENSIONS // len(problem.market.underlyings))) if is_sobol else 1
    aim = plan.legs[0].aim(problem.grid) if is_sobol and plan.legs else None
    design = replace(plain, anchors=even_anchors(problem.grid, anchors), aim=aim)
    if is_stratified:
        strata = round_size(design.draws_per_group) // _DRAWS_PER_STRATUM
        design = replace(design, strata=np.full(strata, _DRAWS_PER_STRATUM))
    job = Job(plan, design)
    if ("importance" in reductions or plan.sampling.may_add_importance) and not job.scene.model.is_noiseless:
        shift, moment_share = best_shift(job.probe(runner))
        if "importance" in reductions or moment_share < _WORTHWHILE:
            job.shift_by(shift)
            if shift and plan.request.greeks:  # The best estimators depend on the shift.
                job = Job(plan, job.design)
    if "stratified_optimal" in reductions and design.strata is not None:
        return Job(
            plan, replace(job.design, strata=optimal_counts(job.probe(runner), design.strata, job.design.importance))
        )
    return job if is_bridged or job.design.importance else Job(plan, plain)


def sensitivities_of(job: Job, means: Array, runner: Runner) -> Units:
    if job.sensitivities is None:
        return {}
    if job.sensitivities.gradient:
        return job.sensitivities.units(job.gradients(means))
    plan, design = job.plan.price_only(), replace(job.design, groups=len(means))

    def prices(market: Market) -> Array:
        bumped = Job(plan.solving(replace(plan.problem, market=market, reference=plan.problem.market)), design)
        return bumped.uncontrolled_price(bumped.run(runner))

    market = plan.problem.market
    return {number.name: number.difference(market, _SENSITIVITY_BUMP, prices) for number in job.sensitivities.numbers}
