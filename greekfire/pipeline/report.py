"""From a finished run to what the caller is told."""

import math
import time
from collections.abc import Mapping

from greekfire.core.calendar import dates_of
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Estimate, GreekEstimate, Notice, Redemption
from greekfire.core.schema import trusted
from greekfire.core.settings import Simulation
from greekfire.core.statistics import Summary
from greekfire.estimators.redemption import EXPECTED_LIFE, LOSS, called_name, is_redemption, note_of
from greekfire.estimators.rounding import Magnitudes
from greekfire.pipeline.notices import exercise_notices, notices_for, saw_one_outcome
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Result
from greekfire.pipeline.run import Outcome
from greekfire.pipeline.upper_bound import dual_bound
from greekfire.products.closed_form import closed_form
from greekfire.simulation.execution import Runner

_LARGEST = 1e300


def require_finite(outcome: Outcome) -> None:
    for name, summary in outcome.summaries.items():
        if abs(summary.mean) + summary.std_error * summary.groups < _LARGEST:
            continue
        fix = "use float64, or " if outcome.trade.plan.problem.precision == "float32" else ""
        raise Refusal(
            ("contract",) if name == "price" else ("greeks",),
            f"{name} is NaN or infinite on some path; {fix}look for an overflow, a division by zero, or the "
            "logarithm or square root of a negative number",
        )


def report(plan: Plan, outcome: Outcome, runner: Runner, started: float) -> Result:
    pricing, trade, asked = plan.pricing, outcome.trade, plan.pricing.simulation
    summaries = dict(outcome.summaries)
    magnitudes = Magnitudes(plan.problem)
    if saw_one_outcome(outcome):
        for name in ("price", *trade.greek_of):
            unseen = magnitudes.unseen_error(name, summaries["price"].mean, outcome.layout.paths)
            summaries[name] = summaries[name]._replace(std_error=summaries[name].std_error or unseen)
    rounding = {
        name: magnitudes.rounding_error(name, summaries[name].mean, summaries["price"].mean)
        for name in outcome.units
        if not is_redemption(name)
    }
    price = summaries["price"].estimate(asked.confidence, rounding["price"])
    greeks = {
        name: trusted(
            GreekEstimate,
            **summaries[name].figures(asked.confidence, rounding[name]),
            method=trade.estimators[greek].name,
        )
        for name, greek in trade.greek_of.items()
    }
    sensitivities = {name: summaries[name].estimate(asked.confidence) for name in outcome.sensitivities}
    priced = {name: summary for name, summary in summaries.items() if not is_redemption(name)}
    warnings = notices_for(plan, outcome, priced, price, rounding)
    upper_bound = price if pricing.contract.exercise_terms() else None  # if waiting is always best
    if plan.fitter:
        upper_bound = dual_bound(plan, plan.fitter, outcome, runner)
        warnings += exercise_notices(plan, plan.fitter, price, upper_bound)
    if asked.target_std_error is not None and price.std_error > asked.target_std_error:
        message = (
            f"The paths or the time ran out at an error of {price.std_error:.2g}, above {asked.target_std_error:.2g}."
        )
        warnings.append(Notice(code="target_missed", message=message))
    return Result(
        price=price,
        greeks=greeks,
        upper_bound=upper_bound,
        sensitivities=sensitivities if pricing.sensitivities else None,
        closed_form=closed_form(pricing.contract, pricing.market, pricing.greeks),
        simulation=_resolved(plan, outcome, runner),
        warnings=tuple(warnings),
        device=runner.backend.device,
        seconds=time.perf_counter() - started,
        units=outcome.units,
        redemption=_redemption(plan, summaries, outcome.layout.paths) if pricing.redemption else None,
    )


def _redemption(plan: Plan, summaries: Mapping[str, Summary], paths: int) -> Redemption:
    confidence, problem = plan.pricing.simulation.confidence, plan.problem
    # Where few paths or none end in some way, the groups' spread understates the error, which is never below one
    # path's worth. With 1.6 of them, an interval around no path at all reaches the 3 that could well have been missed.
    one_path = 0.0 if problem.model.is_noiseless or problem.contract.expiry == 0 else 1.6 / paths

    def estimate(name: str, scale: float = 1.0) -> Estimate:
        if name not in summaries:
            return Estimate(value=0.0, std_error=0.0, ci=(0.0, 0.0))
        summary = summaries[name]
        return summary._replace(std_error=math.hypot(summary.std_error, scale * one_path)).estimate(confidence)

    note = note_of(problem)
    may_be_called, times = note.may_be_called, note.dates[0]
    return Redemption(
        called=tuple(estimate(called_name(number)) for number in range(len(may_be_called))),
        times=times.tolist(),
        dates=dates_of(times, plan.pricing.market),
        loss=estimate(LOSS),
        expected_life=estimate(EXPECTED_LIFE, problem.contract.expiry if may_be_called.any() else 0.0),
    )


def _resolved(plan: Plan, outcome: Outcome, runner: Runner) -> Simulation:
    sampling, layout = plan.sampling, outcome.layout
    added = ("importance",) if outcome.job.design.remoteness and sampling.may_add_importance else ()
    resolved = {
        "paths": layout.paths,
        "target_std_error": None,
        "max_seconds": None,
        "backend": runner.backend.name,
        "generator": sampling.generator,
        "replicates": None if layout.is_implied else layout.groups,
        "normals": sampling.normals,
        "scheme": plan.problem.scheme,
        "steps": plan.discretisation.steps,
        "bias_correction": plan.discretisation.bias_correction,
        "crossing": plan.problem.crossing,
        "variance_reduction": (*sampling.reductions, *added),
        "greek_method": outcome.trade.methods or None,
    }
    return trusted(Simulation, **vars(plan.pricing.simulation) | resolved)
