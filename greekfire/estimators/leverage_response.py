"""How a fitted leverage answers a move of the market, for every move at once.

The fit makes E[v | spot] equal a table M, so w(t, spot) (v / M - 1) has a mean of 0 for any weights w, on any market.
Add that to a payoff, with weights that cancel the gradient of the sum to M. The sum's gradient with M held is then the
payoff's with M fitted again: w is the Lagrange multiplier of the fit. The weights change that gradient in turn, though
by much less each time, so a few sweeps settle them. Each group of paths finds its own, and the groups stay independent.
"""

import numpy as np
from scipy.linalg import solveh_banded

from greekfire.core.params import Lowered, count, table
from greekfire.core.scenarios import Shifts
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.estimators.market_gradient import MarketDerivatives, SweepSettings, gradient_of
from greekfire.kernel.functions import total
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import Table, Value, group, lift
from greekfire.models.law import LeveragedDiffusion, StepStart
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


def with_leverage_response(
    gradients: Array, derivatives: MarketDerivatives, paths: Paths, design: Design, runner: Runner
) -> tuple[Array, Array | None]:
    """`gradients` has a row for each group, and holds each fit fixed. The second result is as large as the bias."""
    diffusions = [asset.diffusion for asset in paths.dynamics.assets]
    tables = {index: each.table() for index, each in enumerate(diffusions) if isinstance(each, LeveragedDiffusion)}
    if not tables:
        return gradients, None
    timeline, width = derivatives.problem.timeline, gradients.shape[1]
    sizes = [values.size for _, values in tables.values()]
    starts = dict(zip(tables, np.cumsum([0, *sizes]).tolist(), strict=False))
    plain = Design(design.groups, 0, design.seed, design.generator, design.normals, anchors=design.anchors)

    def sweep(weights: dict[int, Array], number: int, group_size: int) -> Array:
        own = plain._replace(group_size=group_size, purpose=f"leverage response {number}")
        lowered = tuple(
            _Weights(table(weights[k]), count(tables[k][1].size), count(derivatives.table_entries + starts[k]))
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
        latest = sweep(weights, number, max(design.group_size // divisor, _LEAST_GROUP))[:, :width]
        gradients = gradients + latest
    return gradients, _LEFT_OVER * latest


def _per_path(amounts: Array, shares: Array, log_spots: Array, spreads: Array) -> Array:
    """Each group's amounts at the knots, over the shares of the paths that are there, and smoothed across spots."""
    shares, gaps = np.maximum(shares, _LEAST_SHARE), np.diff(log_spots)
    couplings = np.pad(spreads[:, None] * (shares[:, :-1] + shares[:, 1:]) / (4 * gaps**2), ((0, 0), (0, 1)))
    bands = [(shares + couplings + np.roll(couplings, 1, axis=1)).ravel(), -couplings.ravel()]
    return np.asarray(solveh_banded(bands, amounts.T, lower=True, check_finite=False).T)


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
            below, above = (own.values[group() * own.per_group + knot + k] for k in (0, 1))
            terms.append((below + share * (above - below)) * excess)
            for k, part in enumerate((1.0 - share, share)):
                shares.append(driver.time.accumulate(own.first_share + knot + k, driver.draws.weight * part).id)
    worth = driver.draws.weight * driver.time.sum(total(terms))
    return compile_program(
        [Output(zero.id)], paths.precision, shares, gradient_of(worth, "pathwise", dynamics, settings)
    )
