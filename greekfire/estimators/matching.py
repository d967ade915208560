"""Moment matching. A first pass over a group's paths measures them; the second corrects the same paths."""

from collections.abc import Callable, Sequence

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.kernel.functions import exp
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import Value, lift
from greekfire.simulation.driver import Driver
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import Paths, lower_paths
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.design import Design, Moments
from greekfire.simulation.stepping import Stepper

_MOST_MOMENTS = 20_000_000


def match_shocks(problem: Problem, design: Design, runner: Runner) -> Design:
    """Give each step's normals a mean of 0 and a variance of 1 within each group."""
    paths = lower_paths(problem, design)
    moments = _group_means(
        _trace_moments, paths, (design.groups, problem.steps, 2 * paths.sampler.factors), design, runner
    )
    means, squares = np.split(moments, 2, axis=2)
    return design._replace(moments=Moments(means, (squares - means**2) ** -0.5))


def match_paths(problem: Problem, design: Design, runner: Runner) -> Design:
    """Scale each group's spots so that their mean is the forward on every date (Duan and Simonato, 1998)."""
    paths = lower_paths(problem, design)
    dynamics = paths.dynamics
    if len(dynamics.assets) > 1 or not (dynamics.coordinate.is_log and dynamics.ignores_spot) or dynamics.has_dividends:
        raise Refusal(
            ("simulation", "variance_reduction"),
            "path_matching rescales spots, so it needs one asset stepped in logs, with no local volatility or cash "
            "dividends; use moment_matching",
        )
    if problem.model.short_rate:
        raise Refusal(
            ("simulation", "variance_reduction"),
            "path_matching takes the spot's mean to be its forward, unlike under a short_rate; use moment_matching",
        )
    if problem.model.has_quanto:
        raise Refusal(
            ("simulation", "variance_reduction"),
            "path_matching needs an exact forward, and a quanto's depends on its volatility; use moment_matching",
        )
    ratios = _group_means(_trace_forward_ratios, paths, (design.groups, problem.steps, 1), design, runner)[:, :, 0]
    return design._replace(growth_corrections=-np.diff(np.log(ratios), prepend=0.0))


def _trace_moments(paths: Paths) -> Program:
    driver = Driver(paths)
    return _by_step(driver, [*driver.draws.normals, *(z * z for z in driver.draws.normals)])


def _trace_forward_ratios(paths: Paths) -> Program:
    driver = Driver(paths)
    (spot,), (forward,) = (
        driver.transition(Stepper(each)).after.x for each in (paths.dynamics, paths.dynamics.without_noise())
    )
    return _by_step(driver, [exp(spot - forward)])


def _by_step(driver: Driver, values: Sequence[Value]) -> Program:
    return compile_program([Output(lift(0.0).id)], driver.paths.precision, driver.by_step(values))


def _group_means(
    trace: Callable[[Paths], Program], paths: Paths, shape: tuple[int, int, int], design: Design, runner: Runner
) -> Array:
    """Indexed by group, step and value."""
    groups, steps, width = shape
    if groups * steps * width > _MOST_MOMENTS:
        raise Refusal(
            ("simulation", "replicates"), "there are too many moments to match; send fewer replicates or steps"
        )
    program, params = trace_once(trace, paths)
    return runner.group_means(program, params.values, design, steps * width)[:, 1:].reshape(shape)
