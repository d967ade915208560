"""Warnings about what an error bar does not cover."""

import math
from collections.abc import Iterator

from greekfire.core.estimates import Estimate, Notice
from greekfire.core.statistics import effective_groups, estimate
from greekfire.models.model import is_noiseless
from greekfire.pipeline.levels import halving_changes
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.reductions import MATCHING, moments_explode
from greekfire.pipeline.single import Outcome
from greekfire.products.payoff import Average
from greekfire.simulation.execution import Runner
from greekfire.simulation.sampling.park_miller import PERIOD, ParkMillerSource

_CLT_BIAS = "Sums of 12 uniforms have thinner tails than normals and stop at 6, which biases every figure."
Found = Iterator[tuple[str, str]]


def notices_for(
    plan: Plan, outcome: Outcome, price: Estimate, rounding: dict[str, float], runner: Runner
) -> list[Notice]:
    found = [
        *_time_step(plan, outcome, price, runner),
        *_sampling(plan, outcome),
        *_rounding(plan, outcome, rounding),
        *_tails(plan, outcome, price),
        *_coverage(outcome),
    ]
    methods = [estimator.notice() for estimator in outcome.job.estimators.values()]
    notices = [*plan.notices, *filter(None, methods)]
    return notices + [Notice(code=code, message=message) for code, message in found]


def exercise_notices(plan: Plan, price: Estimate, upper_bound: Estimate) -> Iterator[Notice]:
    rule, request = plan.problem.policy.fitted, plan.request
    if is_noiseless(request.market):
        return
    message = (
        f"The price follows a fitted exercise rule on {plan.problem.grid.count} steps, so it is biased low: by at most "
        f"{max(upper_bound.ci[1] - price.ci[0], 0):.2g}, going by upper_bound. That is not in the error bar."
    )
    if request.greeks or request.sensitivities:
        message += " Derivatives inherit a bias from the rule too."
    yield Notice(code="exercise_bias", message=message)
    if rule.is_near_boundary and (request.greeks or request.sensitivities):
        yield Notice(
            code="exercise_boundary",
            message="The spot is within a step's move of where exercise today becomes best. Gamma jumps there, so the "
            "Greeks may be far off. More steps narrow that band.",
        )


def _time_step(plan: Plan, outcome: Outcome, price: Estimate, runner: Runner) -> Found:
    order, grid = plan.discretisation.weak_order, plan.problem.grid
    if order is not None and plan.problem.policy is not None:
        yield (
            "time_step_bias",
            f"The {grid.count} time steps leave a bias that is not in the error bar. Compare with more.",
        )
    elif order is not None:
        if outcome.last_correction is None:
            changes, factor = halving_changes(plan, outcome, runner), -1 / (1 - 2**-order)
        else:
            changes, factor = outcome.last_correction, -1 / (2**order - 1)
        bias = estimate(factor * changes, 0.95) if math.isfinite(changes.sum()) else None
        if bias is None or abs(bias.value) + 2 * bias.std_error > price.std_error / 2:
            size = f"an estimated {bias.value:+.2g} ± {bias.std_error:.2g}" if bias else "an unknown amount"
            yield (
                "time_step_bias",
                f"The {grid.count} time steps may bias the price, by {size}, which is not in the error bar. "
                "The Greeks have such a bias too. More steps shrink it.",
            )
    elif any(isinstance(leg.watch, Average) and not leg.watch.geometric for leg in plan.legs):
        # The rule for a step's mean leaves out terms of the fourth order in its move.
        scene, step = outcome.job.scene, float(grid.lengths.max())
        volatility = max(each.typical for each in scene.model.volatilities)
        bound = scene.level.size * (volatility**2 * step + (0.1 * step) ** 2) ** 2 / 200
        if bound > price.std_error / 2:
            yield "time_step_bias", f"Averaging over {grid.count} steps may bias the price by about {bound:.1g}."


def _sampling(plan: Plan, outcome: Outcome) -> Found:
    job, sampling = outcome.job, plan.sampling
    if sampling.normals == "clt":
        yield "normals_bias", _CLT_BIAS
    source = job.scene.draws.source
    if isinstance(source, ParkMillerSource) and (words := source.words_per_path * job.design.draws) > PERIOD / 64:
        yield (
            "generator_period",
            f"This run takes {words:.2g} numbers from Park-Miller, which repeats after {PERIOD:.2g} and lies on a "
            "coarse lattice. The figures may be biased, or their error bars too small. Use philox.",
        )
    if set(sampling.reductions) & set(MATCHING):
        yield (
            "matching_bias",
            f"Matching ties the {outcome.layout.group_size} paths of a replicate together, which leaves a bias that "
            "falls with their number and is not in the error bar.",
        )
    if sensitivities := job.sensitivities:
        if sensitivities.gradient is None:
            yield "bump_bias", "The payoff's jumps rule out the adjoint here, so sensitivities are finite differences."
        if sensitivities.left_out:
            names = ", ".join(sensitivities.left_out[:6])
            yield "sensitivity_undefined", f"These are at the edge of their range, and are left out: {names}."


def _rounding(plan: Plan, outcome: Outcome, rounding: dict[str, float]) -> Found:
    if plan.problem.precision == "float32":
        errors = {name: estimate(units, 0.95).std_error for name, units in outcome.units.items()}
        if names := ", ".join(name for name, error in errors.items() if 0 < error < rounding[name]):
            yield (
                "rounding",
                f"For {names}, most of the error is float32 rounding, whatever the paths. Use float64.",
            )


def _tails(plan: Plan, outcome: Outcome, price: Estimate) -> Found:
    request, model = plan.request, outcome.job.scene.model
    if model.is_noiseless:
        if request.greeks or request.sensitivities:
            yield (
                "no_randomness",
                "Nothing is random, so the Greeks are the payoff's own. On a jump or kink it has none.",
            )
        return
    if price.std_error == 0 and plan.legs and not outcome.job.price_is_certain:
        yield (
            "no_variation",
            "Every path gave the same price, so its error of 0 says nothing of outcomes too rare to be drawn.",
        )
    is_call = getattr(request.contract, "option", "call") == "call"
    is_unbounded = is_call != ("parity" in plan.sampling.reductions) and getattr(request.contract, "pays", "") != "cash"
    variance = max(volatility.typical for volatility in model.volatilities) ** 2 * request.contract.expiry
    is_skewed = variance > math.log(outcome.layout.paths) / 3 and not outcome.has_importance
    if is_unbounded and (moments_explode(request, 2) or is_skewed):
        yield (
            "heavy_tails",
            "The spot's tail is so heavy that, unless the payoff is bounded, rare paths carry much of the price and "
            "the error bars may be too small. Try parity or importance.",
        )


def _coverage(outcome: Outcome) -> Found:
    least = min(10, 1 + outcome.layout.groups / 50)
    figures = {**outcome.units, **outcome.sensitivities}
    shaky = [name for name, units in figures.items() if effective_groups(units) < least]
    if shaky:
        names = ", ".join(shaky[:8]) + (" and others" if shaky[8:] else "")
        yield (
            "few_paths_count",
            f"For {names}, a few paths make up most of the variance, so the error bar is uncertain.",
        )
