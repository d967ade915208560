"""How a fitted leverage answers a move of the market, for every move at once.

The fit makes E[v | spot] equal a table M, so w(t, spot) (v / M - 1) has a mean of 0 for any weights w, on any market.
Add that to a payoff, with weights that cancel the gradient of the sum to M. The sum's gradient with M held is then the
payoff's with M fitted again: w is the Lagrange multiplier of the fit. The weights change that gradient in turn, though
by much less each time, so a few sweeps settle them. Each group of paths finds its own, and the groups stay independent.

Under a stochastic rate, what has a mean of 0 is D (w (v / M - 1) + (r - f) W). D is the path's discount factor, r - f
its short rate less today's forward, and W the integral over the log spot of 2 w over Dupire's variance.
"""

import numpy as np
import scipy
from scipy.linalg import solveh_banded

from greekfire.core.params import Lowered, count, table
from greekfire.core.scenarios import Shifts
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.estimators.market_gradient import MarketDerivatives, SweepSettings, gradient_of
from greekfire.kernel.functions import total
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import Table, Value, group, lift
from greekfire.models.law import StepStart
from greekfire.models.leveraged import LeveragedDiffusion
from greekfire.simulation.driver import Driver
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import Paths
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.stepping import Stepper

_SWEEPS = (8, 16, 16)  # Each takes one in this many of the run's paths.
_LEFT_OVER = 1 / 3  # of the last sweep's change: about what further ones would add
_LEAST_GROUP = 64
_DENSITY_GROUP = 256
# In steps' variances. The fit hardly answers ripples, and a bias correction removes what smoothing them costs.
_SMOOTHING = 4.0
_LEAST_SHARE = 1e-4  # of the paths, that a knot is taken to have. Where fewer go, the fit is all but rigid too.


class _Weights(Lowered):
    """Of one asset."""

    values: Table  # by group, step and knot
    per_group: Value
    first_share: Value  # where the shares of the paths at its knots start among the sums
    integrals: Table | None  # W, if its fit offsets the rate. Then the shares come twice: by variance, and plain.


def with_leverage_response(
    gradients: Array, derivatives: MarketDerivatives, paths: Paths, design: Design, runner: Runner
) -> tuple[Array, Array | None]:
    """`gradients` has a row for each group, and holds each fit fixed. The second result is as large as the bias."""
    diffusions = [asset.diffusion for asset in paths.dynamics.assets]
    fitted = {index: each for index, each in enumerate(diffusions) if isinstance(each, LeveragedDiffusion)}
    if not fitted:
        return gradients, None
    tables = {index: each.table() for index, each in fitted.items()}
    timeline, width = derivatives.problem.timeline, gradients.shape[1]
    sizes = [values.size * (1 + fitted[index].offsets_rate) for index, (_, values) in tables.items()]
    starts = dict(zip(tables, np.cumsum([0, *sizes]).tolist(), strict=False))
    plain = Design(design.groups, 0, design.seed, design.generator, design.normals, anchors=design.anchors)

    def sweep(weights: dict[int, Array], number: int, group_size: int) -> Array:
        own = plain._replace(group_size=group_size, purpose=f"leverage response {number}")
        lowered = tuple(
            _Weights(
                table(weights[k]),
                count(tables[k][1].size),
                count(derivatives.table_entries + starts[k]),
                table(_integrals(weights[k], fitted[k])) if fitted[k].offsets_rate else None,
            )
            if k in tables
            else None
            for k in range(len(diffusions))
        )
        program, params = trace_once(_trace, paths.sampled_by(own, timeline), lowered, derivatives.settings)
        return runner.group_means(program, params.values, own, derivatives.table_entries + sum(sizes))[:, 1:]

    nothing = {index: np.zeros((design.groups, values.size)) for index, (_, values) in tables.items()}
    shares, latest = sweep(nothing, 0, _DENSITY_GROUP)[:, width:].mean(axis=0), gradients
    for number, divisor in enumerate(_SWEEPS, 1):
        weights = {}
        for index, (log_spots, values) in tables.items():
            to_log_means = -0.5 * values.ravel() * latest[:, derivatives.table_columns(index)]
            own_shares = shares[starts[index] : starts[index] + values.size].reshape(values.shape)
            spreads = _SMOOTHING * diffusions[index].typical ** 2 * timeline.lengths
            weights[index] = _per_path(to_log_means, own_shares, log_spots, spreads)
        sums = sweep(weights, number, max(design.group_size // divisor, _LEAST_GROUP))
        latest = sums[:, :width]
        gradients = gradients + latest
        for index, (_, values) in tables.items():
            if fitted[index].offsets_rate:  # W holds Dupire's variance too, and that part is none of M's.
                by_variance, by_path = np.split(sums[:, width + starts[index] :][:, : 2 * values.size], 2, axis=1)
                gradients[:, derivatives.table_columns(index)] += (
                    2 * weights[index] * (by_variance - by_path) / values.ravel()
                )
    return gradients, _LEFT_OVER * latest


def _integrals(weights: Array, diffusion: LeveragedDiffusion) -> Array:
    """From the central knot. Any start would do, since the rate's mean is today's forward."""
    log_spots, values = diffusion.table()
    slopes = 2 * weights.reshape(-1, *values.shape) * (diffusion.leverages() / values) ** 2
    integrals = scipy.integrate.cumulative_trapezoid(slopes, log_spots, initial=0)
    return np.asarray(integrals - integrals[..., len(log_spots) // 2, None])


def _per_path(amounts: Array, shares: Array, log_spots: Array, spreads: Array) -> Array:
    """Each group's amounts at the knots, over the shares of the paths that are there, and smoothed across spots."""
    shares, gaps = np.maximum(shares, _LEAST_SHARE), np.diff(log_spots)
    couplings = np.pad(spreads[:, None] * (shares[:, :-1] + shares[:, 1:]) / (4 * gaps**2), ((0, 0), (0, 1)))
    bands = [(shares + couplings + np.roll(couplings, 1, axis=1)).ravel(), -couplings.ravel()]
    return np.asarray(solveh_banded(bands, amounts.T, lower=True, check_finite=False).T)


def _between(values: Table, knot: Value, share: Value) -> Value:
    below, above = (values[knot + k] for k in (0, 1))
    return below + share * (above - below)


def _trace(paths: Paths, weights: tuple[_Weights | None, ...], settings: SweepSettings) -> Program:
    driver, dynamics, zero = Driver(paths), paths.dynamics, lift(0.0)
    before, terms, shares = driver.transition(Stepper(dynamics)).before, [], []
    with driver.time.body() as step:
        for index, (asset, own) in enumerate(zip(dynamics.assets, weights, strict=True)):
            if own is None or not isinstance(asset.diffusion, LeveragedDiffusion):
                continue
            spot, log_spot = dynamics.spots(before.x)[index], dynamics.coordinate.log_ratio(before.x[index])
            start = StepStart(step, zero, zero, spot, log_spot, before.factors[index], zero, (), Shifts(), index)
            knot, share, excess = asset.diffusion.excess_variance(start)
            row, densities = group() * own.per_group + knot, [driver.draws.weight]
            terms.append(_between(own.values, row, share) * excess)
            if own.integrals is not None:
                discount = dynamics.numeraire.off_curve(before.rates, 0.0)
                terms[-1] = discount * (terms[-1] + before.rates[0] * _between(own.integrals, row, share))
                densities = [driver.draws.weight * discount * each for each in (excess + 1.0, 1.0)]
            for number, density in enumerate(densities):
                first = own.first_share + own.per_group * number + knot
                shares += [
                    driver.time.accumulate(first + k, density * part).id for k, part in enumerate((1.0 - share, share))
                ]
    worth = driver.draws.weight * driver.time.sum(total(terms))
    return compile_program(
        [Output(zero.id)], paths.precision, shares, gradient_of(worth, "pathwise", dynamics, settings)
    )
