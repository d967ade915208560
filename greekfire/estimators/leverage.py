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
from greekfire.models.leverage import MONEYNESS_GRID, LeverageProblem, log_moneyness_of_grid, traced_squeezed
from greekfire.models.numeraire import Numeraire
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
            if problem.variance.variance_can_vanish:
                log_ratios = np.log(np.exp(log_ratios) + _LEAST_RATIO) - np.log1p(_LEAST_RATIO)
        return log_ratios


class Particles(Lowered):
    variance: Diffusion
    sampler: Sampler
    steps: Value
    lengths: Table
    deviations: Table
    leverages: Table  # by step and point
    numeraire: Numeraire
    paid_shares: Table


def _histograms(
    problem: LeverageProblem, log_ratios: Array, paths: int, seed: int, runner: Runner
) -> tuple[Array, Array]:
    """By step and point: the share of the paths that are there, and their share of all the variance.

    Under a stochastic rate, the first is cut by the share of the local variance that the rate supplies.
    """
    timeline = problem.timeline
    anchors = even_anchors(timeline, _ANCHORS)
    design = Design(1, paths, seed, "sobol", "box_muller", purpose="leverage", anchors=anchors)
    particles = Particles(
        variance=problem.variance,
        sampler=lower_sampler(design, timeline, 1 + problem.variance.normals + problem.numeraire.normals),
        steps=count(timeline.count),
        lengths=table(timeline.lengths),
        deviations=table(problem.deviations),
        leverages=table(problem.local_volatilities / np.sqrt(problem.mean_variances[:, None] * np.exp(log_ratios))),
        numeraire=problem.numeraire,
        paid_shares=table(problem.paid_shares),
    )
    program, params = trace_once(trace_particles, particles)
    width = 3 if problem.numeraire.normals else 2
    sums = runner.group_means(program, params.values, design, width * log_ratios.size)[0, 1:].reshape(
        *log_ratios.shape, -1
    )
    totals = sums.sum(axis=1, keepdims=True)
    weights, variances = (sums[..., k] / totals[..., k] for k in (0, 1))
    if not problem.numeraire.normals:
        return weights, variances
    rates = (sums[..., 2] - weights * totals[..., 2]) / totals[..., 0]  # Their true sum is 0.
    return weights - _supplied_by_rate(problem, rates), variances


def _supplied_by_rate(problem: LeverageProblem, rates: Array) -> Array:
    """`rates` are each point's part in the mean of the short rate. No density is divided by, so none need be smooth."""
    points, above = log_moneyness_of_grid(problem.deviations), rates / 2 - rates.cumsum(axis=1)
    earning = np.maximum(1 - problem.paid_shares[:, None] * np.exp(-points), 0)
    return np.asarray(2 * above * earning * np.gradient(points, axis=1) / problem.local_volatilities**2)


def trace_particles(particles: Particles) -> Program:
    time, zero = Loop("time", particles.steps), lift(0.0)
    draws = Draws(particles.sampler, time)
    log_moneyness = time.carry(0.0)
    factors = [time.carry(factor) for factor in particles.variance.start(zero)]
    numeraire = particles.numeraire
    rates = [time.carry(each) for each in numeraire.start()]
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
        (noise, *own), rate_state = draws.normals, tuple(each.value for each in rates)
        rate_step = numeraire.step(rate_state, particles.lengths[step], own[particles.variance.normals :])
        start = StepStart(step, particles.lengths[step], zero, exp(x), x, state, noise, own, Shifts(), 0, leverage)
        law, following = particles.variance.step(start)
        law, earning = numeraire.given(rate_step, 0, law), at_least(1.0 - particles.paid_shares[step] * exp(-x), 0.0)
        log_moneyness.set(x + law.growth + law.deviation * law.noise + earning * rate_step.interest)
        for factor, value in zip([*factors, *rates], [*following, *rate_step.state], strict=True):
            factor.set(value)

        weight, counted = draws.weight * numeraire.off_curve(rate_state, 0.0), (lift(1.0), state[0], *rate_state[:1])
        amounts = [weight * share * each for share in (1.0 - upper_share, upper_share) for each in counted]
        sums = [time.accumulate(cell * len(counted) + k, amount).id for k, amount in enumerate(amounts)]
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
        curvatures[0] += np.maximum(scaled, np.abs(weights)).ravel()  # The larger keeps a step from overshooting.
        gradient = weights - scaled + log_ratios @ roughness
        log_ratios -= scipy.linalg.solveh_banded(curvatures, gradient.ravel(), lower=True).reshape(weights.shape)
    return log_ratios
