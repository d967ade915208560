"""How a lone trade's paths are drawn: the bridge, and the strata and the importance sampling that pilots find."""

import numpy as np

from greekfire.estimators.importance import Shift, best_shifts
from greekfire.estimators.stratification import DRAWS_PER_STRATUM, optimal_counts
from greekfire.pipeline.job import Job
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.tuning.layout import round_size
from greekfire.pipeline.tuning.reductions import STRATA
from greekfire.pipeline.tuning.scouting import scouted_mixture
from greekfire.simulation.execution import Runner
from greekfire.simulation.sampling.brownian_bridge import anchors_on_dates, even_anchors
from greekfire.simulation.sampling.design import Design

_SOBOL_ANCHORS = 32
_SOBOL_DIMENSIONS = 128
_WORTHWHILE = 0.2  # `auto` shifts the paths if that cuts the payoff's second moment to this share


def needs_bridge(plan: Plan) -> bool:
    sampling = plan.sampling
    return sampling.generator == "sobol" or any(name in sampling.reductions for name in (*STRATA, "importance"))


def bridged(plan: Plan, plain: Design) -> Design:
    """The same design, with the end point and a few anchors drawn first."""
    problem, anchors, direction = plan.problem, 1, None
    timeline = problem.timeline.coarsest
    is_shared = bool(plan.pricing.simulation.extra_dates)
    if plain.generator == "sobol":
        anchors = max(1, min(_SOBOL_ANCHORS, _SOBOL_DIMENSIONS // len(problem.model.assets)))
        if problem.payoffs and not is_shared:
            direction = problem.payoffs[0].principal_direction(timeline)
    choose_anchors = anchors_on_dates if is_shared else even_anchors
    return plain._replace(anchors=choose_anchors(timeline, anchors), principal_direction=direction)


def sampled_job(plan: Plan, plain: Design, runner: Runner) -> Job:
    """All that the pilots decide is in the job's `design`."""
    reductions = plan.sampling.reductions
    if not (needs_bridge(plan) or plan.sampling.may_add_importance):
        return Job.of([plan], plain)

    design = bridged(plan, plain)
    if any(name in reductions for name in STRATA):
        strata = round_size(design.draws_per_group) // DRAWS_PER_STRATUM
        design = design._replace(strata=np.full(strata, DRAWS_PER_STRATUM))
    job = Job.of([plan], design)
    if ("importance" in reductions or plan.sampling.may_add_importance) and not job.paths.dynamics.is_noiseless:
        (shift,) = best_shifts(job.probe(runner))
        if (
            design.strata is None
            and _may_miss_paths(job, shift)
            and (mixture := scouted_mixture(job, shift.size, runner))
        ):
            return Job.of([plan], (design if needs_bridge(plan) else plain)._replace(mixture=mixture))
        if shift.size and ("importance" in reductions or shift.moment_share < _WORTHWHILE):
            job = job.sampled_by(design._replace(importance=shift.size))
            if plan.pricing.greeks:  # The best estimators depend on the shift.
                job = Job.of([plan], job.design, paths=job.paths)
    if "stratified_optimal" in reductions and design.strata is not None:
        counts = optimal_counts(job.probe(runner), design.strata, job.design.importance)
        return job.sampled_by(job.design._replace(strata=counts))
    return job if needs_bridge(plan) or job.design.importance else job.sampled_by(plain)


def _may_miss_paths(job: Job, shift: Shift) -> bool:
    """Whether a far payoff could lie on paths that a shift of the first factor's end point does not lead to."""
    problem = job.trade.plan.problem
    if not (shift.is_far and problem.payoffs):
        return False
    looks_back = len(problem.timeline.dates) > 1 or (problem.is_monitored and problem.timeline.count > 1)
    return shift.is_scattered or looks_back or job.paths.sampler.factors > 1
