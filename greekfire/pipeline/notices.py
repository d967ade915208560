"""Warnings about what an error bar does not cover."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from greekfire.core.estimates import Notice
from greekfire.core.figures import Figure, Figures
from greekfire.core.statistics import figure_of
from greekfire.core.timeline import Array
from greekfire.estimators.exercise.fitter import RuleFitter
from greekfire.estimators.market_gradient import Sweep
from greekfire.estimators.redemption import is_redemption
from greekfire.pipeline.job import Job
from greekfire.pipeline.lower import LoweredTrade
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.tuning.layout import Layout
from greekfire.pipeline.tuning.reductions import MATCHING
from greekfire.simulation.sampling.park_miller import PERIOD

_CLT_BIAS = "Sums of 12 uniforms have thinner tails than normals and stop at 6, which biases every figure."
_SMOOTHED_SWEEP = (
    "The sensitivities are those of a payoff whose jumps are smoothed. Their bias is of the fourth order in that "
    "width, and is not in the error bar."
)
_FAR = 3  # deviations
_ROUGH_PRICE = 0.1  # a relative error
Found = Iterator[tuple[str, str]]


class Findings(NamedTuple):
    """What a run found for one trade."""

    job: Job  # on the finest timeline
    trade: LoweredTrade
    layout: Layout
    figures: Figures  # with the sensitivities and the redemption
    is_certain: bool  # No random number bears on its price.
    sweep: Sweep | None
    time_step_bias: Array | None  # by group, an estimate of the price's, where that is not corrected
    upper_bound: Figure | None = None

    @property
    def saw_one_outcome(self) -> bool:
        """Whether every path gave the same price, though others could differ."""
        return not (self.figures["price"].noise or self.is_certain)


def notices_for(found: Findings, figures: Figures) -> tuple[Notice, ...]:
    """`figures` are the price and the Greeks, with their whole errors."""
    plan, price = found.trade.plan, figures["price"]
    own = [
        *_time_step(plan, found, price),
        *_sampling(plan, found),
        *_rounding(plan, figures),
        *_tails(plan, found, price),
        *_coverage(found.figures),
        *(_exercise(plan, plan.fitter, price, found.upper_bound) if plan.fitter else ()),
    ]
    methods = [estimator.notice() for estimator in found.trade.estimators.values()]
    return (*plan.notices, *filter(None, methods), *(Notice(code=code, message=message) for code, message in own))


def _exercise(plan: Plan, fitter: RuleFitter, price: Figure, upper_bound: Figure | None) -> Found:
    has_derivatives = plan.pricing.greeks or plan.pricing.sensitivities
    if plan.problem.model.is_noiseless:
        return
    if upper_bound is None:
        message = "The issuer follows a fitted rule for its call, so the price is biased high."
    else:
        confidence = plan.pricing.simulation.confidence
        width = upper_bound.estimate(confidence).ci[1] - price.estimate(confidence).ci[0]
        gap = f"by at most {max(width, 0):.2g}, going by upper_bound."
        steps = "" if plan.discretisation.step_density else f" on {plan.problem.steps} steps"
        message = f"The price follows a fitted exercise rule{steps}, so it is biased low: {gap}"
        if fitter.terms.by_issuer:
            message = f"Both sides follow fitted rules. The issuer's biases the price high, and the holder's low: {gap}"
    message += " That is not in the error bar."
    if has_derivatives:
        message += " Derivatives inherit a bias from the rule too."
    yield "exercise_bias", message
    if has_derivatives and fitter.is_near_boundary:
        yield (
            "exercise_boundary",
            "The spot is within a step's move of where exercise today becomes best. Gamma jumps there, so the "
            "Greeks may be far off. More steps narrow that band.",
        )


def _time_step(plan: Plan, found: Findings, price: Figure) -> Found:
    problem = plan.problem
    if plan.discretisation.step_density is not None:
        return
    if (probed := found.time_step_bias) is not None:
        bias = figure_of(probed) if math.isfinite(probed.sum()) else None
        if bias is None or abs(bias.value) + 2 * bias.error > price.error / 2:
            size = f"an estimated {bias.value:+.2g} ± {bias.error:.2g}" if bias else "an unknown amount"
            yield (
                "time_step_bias",
                f"The {problem.steps} time steps may bias the price, by {size}, which is not in the error bar. "
                "The Greeks have such a bias too. More steps shrink it.",
            )
    elif plan.discretisation.weak_order is not None:
        yield (
            "time_step_bias",
            f"The {problem.steps} time steps leave a bias that is not in the error bar. Compare with more.",
        )
    elif any(payoff.average and not payoff.average.is_geometric for payoff in problem.payoffs):
        # The rule for a step's mean leaves out terms of the fourth order in its move.
        step, volatility = float(problem.timeline.lengths.max()), found.job.paths.dynamics.typical_volatility
        bound = problem.today.level.size * (volatility**2 * step + (0.1 * step) ** 2) ** 2 / 200
        if bound > price.error / 2:
            yield "time_step_bias", f"Averaging over {problem.steps} steps may bias the price by about {bound:.1g}."


def _sampling(plan: Plan, found: Findings) -> Found:
    job, sampling = found.job, plan.sampling
    if sampling.normals == "clt":
        yield "normals_bias", _CLT_BIAS
    park_miller = job.paths.sampler.park_miller
    if park_miller and (words := park_miller.words_per_path * job.design.draws) > PERIOD / 64:
        yield (
            "generator_period",
            f"This run takes {words:.2g} numbers from Park-Miller, which repeats after {PERIOD:.2g} and lies on a "
            "coarse lattice. The figures may be biased, or their error bars too small. Use philox.",
        )
    if set(sampling.reductions) & set(MATCHING):
        yield (
            "matching_bias",
            f"Matching ties the {found.layout.group_size} paths of a replicate together, which leaves a bias that "
            "falls with their number and is not in the error bar.",
        )
    if found.sweep == "smoothed":
        yield "smoothing_bias", _SMOOTHED_SWEEP
    if job.derivatives and not found.sweep:
        yield "bump_bias", "The payoff's jumps rule out the adjoint here, so sensitivities are finite differences."
    if job.derivatives and job.derivatives.left_out:
        names = ", ".join(job.derivatives.left_out[:6])
        yield "sensitivity_undefined", f"These are at the edge of their range, and are left out: {names}."


def _rounding(plan: Plan, figures: Figures) -> Found:
    names = ", ".join(name for name, each in figures.items() if each.noise < each.biases.get("rounding", 0))
    if names and plan.problem.precision == "float32":
        yield "rounding", f"For {names}, most of the error is float32 rounding, whatever the paths. Use float64."


def _tails(plan: Plan, found: Findings, price: Figure) -> Found:
    contract, dynamics = plan.pricing.contract, found.job.paths.dynamics
    if dynamics.is_noiseless:
        if plan.pricing.greeks or plan.pricing.sensitivities:
            yield (
                "no_randomness",
                "Nothing is random, so the Greeks are the payoff's own. On a jump or kink it has none.",
            )
        return
    if found.saw_one_outcome:
        yield (
            "no_variation",
            "Every path gave the same price. Its error bar is only a guess at outcomes too rare to be drawn.",
        )
        return
    if found.job.design.remoteness > _FAR and price.error > _ROUGH_PRICE * abs(price.value):
        yield (
            "heavy_tails",
            "The price rests on rare paths that importance sampling reaches poorly, so it may be too small by more "
            "than its error bar. Send more paths.",
        )
        return
    simulates_call = (contract.vanilla_terms().option == "call") != ("parity" in plan.sampling.reductions)
    variance = dynamics.typical_volatility**2 * contract.expiry
    is_skewed = variance > math.log(found.layout.paths) / 3 and not found.job.design.remoteness
    is_heavy = is_skewed or plan.problem.model.moments_explode(2, contract.expiry)
    if simulates_call and is_heavy and not contract.pays_fixed_cash():
        yield (
            "heavy_tails",
            "The spot's tail is so heavy that, unless the payoff is bounded, rare paths carry much of the price and "
            "the error bars may be too small. Try parity or importance.",
        )


def _coverage(figures: Figures) -> Found:
    shaky = [name for name, each in figures.items() if each.rests_on_few and not is_redemption(name)]
    if shaky:
        names = ", ".join(shaky[:8]) + (" and others" if shaky[8:] else "")
        yield (
            "few_paths_count",
            f"For {names}, a few paths make up most of the variance, so the error bar is widened, and uncertain.",
        )
