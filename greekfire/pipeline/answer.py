"""From a finished run to what the caller is told."""

import time
from importlib.metadata import version
from typing import cast

from greekfire.api.answer import PriceAnswer, RunInfo
from greekfire.core.estimates import GreekEstimate, Notice
from greekfire.core.settings import BackendName, Simulation
from greekfire.core.statistics import estimate
from greekfire.estimators.rounding import rounding_error
from greekfire.pipeline.notices import exercise_notices, notices_for
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.single import Outcome
from greekfire.pipeline.upper_bound import upper_bound_units
from greekfire.products.closed_form import closed_form
from greekfire.simulation.execution import Runner

_VERSION = version("greekfire")


def answer_for(plan: Plan, outcome: Outcome, runner: Runner, started: float) -> PriceAnswer:
    request, job, asked = plan.request, outcome.job, plan.request.simulation
    means = {name: float(units.mean()) for name, units in outcome.units.items()}
    rounding = {name: rounding_error(plan.problem, name, mean, means["price"]) for name, mean in means.items()}
    figures = {name: estimate(units, asked.confidence, rounding[name]) for name, units in outcome.units.items()}
    greeks = {
        name: GreekEstimate(**vars(figures[name]), method=job.estimators[greek].settings.name)
        for name, greek in job.greek_of.items()
    }
    sensitivities = {name: estimate(units, asked.confidence) for name, units in outcome.sensitivities.items()}
    warnings = notices_for(plan, outcome, figures["price"], rounding, runner)
    upper_bound = figures["price"] if request.contract.has_upper_bound else None  # if waiting is always best
    if (bounds := upper_bound_units(plan, outcome.layout.paths, runner)) is not None:
        upper_bound = estimate(bounds, asked.confidence)
        warnings += exercise_notices(plan, figures["price"], upper_bound)
    if asked.target_std_error is not None and (error := figures["price"].std_error) > asked.target_std_error:
        message = f"The paths or the time ran out at an error of {error:.2g}, above {asked.target_std_error:.2g}."
        warnings.append(Notice(code="target_missed", message=message))
    return PriceAnswer(
        price=figures["price"],
        greeks=greeks,
        upper_bound=upper_bound,
        sensitivities=sensitivities if request.sensitivities else None,
        closed_form=closed_form(request.contract, request.market, request.greeks),
        simulation=_resolved(plan, outcome, runner),
        warnings=tuple(warnings),
        run=RunInfo(device=runner.backend.device, seconds=time.perf_counter() - started, version=_VERSION),
    )


def _resolved(plan: Plan, outcome: Outcome, runner: Runner) -> Simulation:
    sampling, layout = plan.sampling, outcome.layout
    added = ("importance",) if outcome.has_importance and sampling.may_add_importance else ()
    return plan.request.simulation.model_copy(
        update={
            "paths": layout.paths,
            "target_std_error": None,
            "max_seconds": None,
            "backend": cast(BackendName, runner.backend.name),
            "generator": sampling.generator,
            "replicates": None if layout.is_implied else layout.groups,
            "normals": sampling.normals,
            "scheme": plan.problem.scheme,
            "steps": plan.discretisation.steps,
            "crossing": plan.problem.crossing,
            "variance_reduction": (*sampling.reductions, *added),
            "greek_method": outcome.job.methods or None,
        }
    )
