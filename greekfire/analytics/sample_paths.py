"""A few plain paths, with what the contract pays on each."""

import math

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.estimators.leverage import ParticleFit
from greekfire.estimators.path_pricer import PathPricer
from greekfire.estimators.valuation import Valuation
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Pricing
from greekfire.pipeline.tuning.planning import make_plan
from greekfire.simulation.bridge import LevelBridge
from greekfire.simulation.claim import Claim
from greekfire.simulation.driver import Driver
from greekfire.simulation.execution import Execution, Runner
from greekfire.simulation.paths import Paths, lower_paths
from greekfire.simulation.stepping import Stepper

_PLOTTED_STEPS = 240


def fine_plan(pricing: Pricing, execution: Execution) -> Plan:
    """With steps that are fine enough to plot, unless the request names its own."""
    pricing = pricing.with_settings(bias_correction="none")  # A lone path has nothing to extrapolate.
    model = MarketModel.of(pricing.market, ParticleFit(execution, pricing.simulation.backend))
    plan = make_plan(pricing, model)
    count = plan.problem.steps
    if pricing.simulation.steps or count >= _PLOTTED_STEPS:
        return plan
    # A multiple of an even timeline adds no slivers beside its dates.
    return make_plan(pricing.with_settings(steps=math.ceil(_PLOTTED_STEPS / count) * count), model)


def draw_paths(plan: Plan, runner: Runner, count: int) -> tuple[Array, Array]:
    """Each path's payoff, and its level and spots at each time. A group of one path sums to that path itself."""
    problem, design = plan.problem, plan.design(count, 1, "sample")
    paths = lower_paths(problem, design)
    if plan.fitter:
        plan.fitter.run_on(runner)
    program, params = trace_once(_trace, paths, Valuation.of(problem, paths, design, plan.fitter).claim)
    today = [problem.today.spot, *problem.today.spots]
    rows = runner.group_means(program, params.values, design, problem.steps * len(today))
    if not np.isfinite(rows).all():
        message = "a path or its payoff is NaN or infinite; look for an overflow or a division by zero"
        raise Refusal(("contract",), message)
    tracks = np.hstack([np.tile(today, (count, 1)), rows[:, 1:]]).reshape(count, -1, len(today))
    return rows[:, 0], tracks.transpose(0, 2, 1)


def _trace(paths: Paths, claim: Claim) -> Program:
    driver, dynamics = Driver(paths), paths.dynamics
    x = driver.transition(Stepper(dynamics)).after.x
    by_step = driver.by_step([LevelBridge(claim, dynamics).level(x), *dynamics.spots(x)])
    return compile_program([Output(PathPricer(driver, claim).cash().id)], paths.precision, by_step)
