"""The dual bound of a contract with early exercise. Its hedge leaves so little noise that a short run is enough."""

from collections.abc import Sequence
from dataclasses import replace

from greekfire.core.figures import Figure
from greekfire.core.statistics import figure_of
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.estimators.outputs import PRICE, Column, TradeOutputs
from greekfire.pipeline.compile import compile_alone
from greekfire.pipeline.plan import Plan
from greekfire.simulation.claim import lower_claim
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import lower_paths
from greekfire.simulation.sampling.design import Design

_GROUPS = 64
_SHARE_OF_PATHS = 32
_LANES = 32


def dual_bound(plan: Plan, paths: int, prices: Sequence[Array], runner: Runner) -> Figure | None:
    """`prices` are the main run's group means on each timeline.

    Where only the issuer has a right there is no bound to find: the price is an upper bound itself.
    """
    fitter, problem = plan.fitter, plan.problem
    if not (fitter and fitter.terms.by_holder):
        return None
    size = _LANES * max(paths // (_SHARE_OF_PATHS * _GROUPS * _LANES), 1)
    design = Design(_GROUPS, size, plan.pricing.simulation.seed, "philox", "box_muller", purpose="upper bound")
    claim = replace(lower_claim(problem, problem.payoffs, problem.today.level), policy=fitter.dual(problem))
    trade_outputs = TradeOutputs((claim,), (None,), (Column(0, 0, PRICE),))
    compiled, params = trace_once(compile_alone, lower_paths(problem, design), trade_outputs, None)
    bound = figure_of(runner.group_means(compiled.program, params.values, design)[:, 0])
    order = plan.discretisation.weak_order
    if len(prices) == 1 or order is None or problem.scheme == "exact":
        return bound
    # The bound has about the time-step bias that the price has. With exercise at any time each timeline has a rule of
    # its own, so the correction also holds their flaws, and may not lower a bound.
    correction = figure_of((prices[-1] - prices[-2][: len(prices[-1])]) / (2**order - 1))
    added = correction.value if fitter.terms.dates is not None else max(correction.value, 0.0)
    return bound._replace(value=bound.value + added).with_biases(time_step=correction.noise)
