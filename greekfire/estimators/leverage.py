"""Fits a leverage by simulation: paths take the leverage so far, and their variances at each point give the next.

This is the particle method, with whole paths in turn in place of steps in turn, so that no path is stored. Scaling the
volatility at a point hardly changes which variances are found there, so a few passes settle it.
"""

import numpy as np
import scipy

from greekfire.core.params import Lowered, count, table
from greekfire.core.scenarios import Shifts
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.kernel.functions import at_least, at_most, exp, to_integer, to_real
from greekfire.kernel.loops import Loop
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import Table, Value, lift
from greekfire.models.law import Diffusion, StepStart
from greekfire.models.leverage import MONEYNESS_GRID, LeverageProblem, traced_squeezed
from greekfire.simulation.execution import Execution, Runner
from greekfire.simulation.sampling.brownian_bridge import even_anchors
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.sampling.draws import Draws
from greekfire.simulation.sampling.sampler import Sampler, lower_sampler

_PASSES = (32, 32, 32, 16, 16, 8, 4, 1)  # Each takes one in this many of the problem's paths.
_LEAST_PATHS = 2048
_ANCHORS = 32
# The price of a bend and of a slope in the log ratio from point to point, where all the paths together weigh 1.
_BEND_PRICE = 0.003
_SLOPE_PRICE = 1e-5
_NEWTON_STEPS = 10
_LEAST_RATIO = 1e-3


class ParticleFit:
    """A `LeverageFit` on a request's backend. Its paths are the same whatever the request's seed."""

    def __init__(self, execution: Execution, backend: str, rough_fit: int = 0) -> None:
        self.rough_fit = rough_fit
        self._execution = execution
        self._backend = backend

    @property
    def backend_name(self) -> str:
        return self._execution.backend(self._backend).name

    def __call__(self, problem: LeverageProblem) -> Array:
        runner = Runner(self._execution, self._execution.backend(self._backend))
        log_ratios = np.zeros_like(problem.local_volatilities)
        for divisor in _PASSES:
            paths = max(problem.paths // divisor, _LEAST_PATHS)
            log_ratios = _smooth_log_ratios(*_histograms(problem, log_ratios, paths, self.rough_fit, runner))
        return log_ratios


class Particles(Lowered):
    variance: Diffusion
    sampler: Sampler
    steps: Value
    lengths: Table
    deviations: Table
    leverages: Table  # by step and point


def _histograms(
    problem: LeverageProblem, log_ratios: Array, paths: int, seed: int, runner: Runner
) -> tuple[Array, Array]:
    """By step and point: the share of the paths that are there, and their share of all the variance."""
    timeline = problem.timeline
    anchors = even_anchors(timeline, _ANCHORS)
    design = Design(1, paths, seed, "sobol", "box_muller", purpose="leverage", anchors=anchors)
    particles = Particles(
        variance=problem.variance,
        sampler=lower_sampler(design, timeline, 1 + problem.variance.normals),
        steps=count(timeline.count),
        lengths=table(timeline.lengths),
        deviations=table(problem.deviations),
        leverages=table(problem.local_volatilities / np.sqrt(problem.mean_variances[:, None] * np.exp(log_ratios))),
    )
    program, params = trace_once(trace_particles, particles)
    sums = runner.group_means(program, params.values, design, 2 * log_ratios.size)[0, 1:].reshape(*log_ratios.shape, 2)
    shares = sums / sums.sum(axis=1, keepdims=True)
    return shares[..., 0], shares[..., 1]


def trace_particles(particles: Particles) -> Program:
    time, zero = Loop("time", particles.steps), lift(0.0)
    draws = Draws(particles.sampler, time)
    log_moneyness = time.carry(0.0)
    factors = [time.carry(factor) for factor in particles.variance.start(zero)]
    with time.body() as step:
        # A path counts at the two points around it, so that the sums move smoothly with the market.
        position = (traced_squeezed(log_moneyness.value, particles.deviations[step]) + 1.0) * (
            (len(MONEYNESS_GRID) - 1) / 2
        )
        below = to_integer(at_most(at_least(position, 0.0), len(MONEYNESS_GRID) - 1.5))
        upper_share = position - to_real(below)
        cell = step * len(MONEYNESS_GRID) + below
        leverage = (1.0 - upper_share) * particles.leverages[cell] + upper_share * particles.leverages[cell + 1]

        x, state = log_moneyness.value, tuple(factor.value for factor in factors)
        noise, *own = draws.normals
        start = StepStart(step, particles.lengths[step], zero, exp(x), x, state, noise, own, Shifts(), 0, leverage)
        law, following = particles.variance.step(start)
        log_moneyness.set(x + law.growth + law.deviation * law.noise)
        for factor, value in zip(factors, following, strict=True):
            factor.set(value)

        weights = draws.weight * (1.0 - upper_share), draws.weight * upper_share
        amounts = [amount for weight in weights for amount in (weight, weight * state[0])]
        sums = [time.accumulate(cell * 2 + k, amount).id for k, amount in enumerate(amounts)]
    return compile_program([Output(zero.id)], accumulators=sums)


def _smooth_log_ratios(weights: Array, variances: Array) -> Array:
    """The log of variances / weights, drawn smoothly through the points that few paths reach.

    It minimises the sum of variances / ratio + weights * log(ratio), plus the price of its roughness. Over any smooth
    stretch of points, variance / ratio then averages 1, which is what repricing needs. Newton's method finds it.
    """
    identity = np.eye(len(MONEYNESS_GRID))
    slopes, bends = np.diff(identity, axis=0), np.diff(identity, 2, axis=0)
    roughness = _BEND_PRICE * bends.T @ bends + _SLOPE_PRICE * slopes.T @ slopes
    bands = np.tile([np.append(np.diag(roughness, -k), np.zeros(k)) for k in range(3)], len(weights))
    log_ratios = np.zeros_like(weights)
    for _ in range(_NEWTON_STEPS):
        scaled = variances * np.exp(-log_ratios)
        curvatures = bands.copy()
        curvatures[0] += np.maximum(scaled, weights).ravel()  # The larger of the two keeps a step from overshooting.
        gradient = weights - scaled + log_ratios @ roughness
        log_ratios -= scipy.linalg.solveh_banded(curvatures, gradient.ravel(), lower=True).reshape(weights.shape)
    return np.asarray(np.log(np.exp(log_ratios) + _LEAST_RATIO) - np.log1p(_LEAST_RATIO))
