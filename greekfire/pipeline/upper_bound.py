"""The dual bound of a contract with early exercise. Its hedge leaves so little noise that a short run is enough."""

from dataclasses import replace

from greekfire.core.estimates import Estimate
from greekfire.core.statistics import estimate, widened
from greekfire.core.tracing import trace_once
from greekfire.estimators.exercise.fitter import RuleFitter
from greekfire.estimators.position import PRICE, Column, Position
from greekfire.pipeline.compile import compile_alone
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.run import Outcome
from greekfire.simulation.claim import lower_claim
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import lower_paths
from greekfire.simulation.sampling.design import Design

_GROUPS = 64
_SHARE_OF_PATHS = 32
_LANES = 32


def dual_bound(plan: Plan, fitter: RuleFitter, outcome: Outcome, runner: Runner) -> Estimate | None:
    """Where only the issuer has a right there is none: the price is an upper bound itself."""
    if not fitter.terms.by_holder:
        return None
    problem, size = plan.problem, _LANES * max(outcome.layout.paths // (_SHARE_OF_PATHS * _GROUPS * _LANES), 1)
    design = Design(_GROUPS, size, plan.pricing.simulation.seed, "philox", "box_muller", purpose="upper bound")
    claim = replace(lower_claim(problem, problem.payoffs, problem.today.level), policy=fitter.dual(problem))
    position = Position((claim,), (None,), (Column(0, 0, PRICE),))
    compiled, params = trace_once(compile_alone, lower_paths(problem, design), position, None)
    units = runner.without_deadline().group_means(compiled.program, params.values, design)[:, 0]
    if outcome.correction is not None:  # The bound has about the same time-step bias as the price.
        correction = estimate(outcome.correction, 0.95)
        units = widened(units + correction.value, correction.std_error)
    return estimate(units, plan.pricing.simulation.confidence)
