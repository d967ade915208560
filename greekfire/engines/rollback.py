"""Solves the pricing equation backward from expiry, on one mesh.

Values are discounted to today, so the equation has only a diffusion and a drift. They are held by payoff, scenario and
node. Each step is one factorisation for each scenario, and two solves for a whole strip of strikes and all its Greeks.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from greekfire.core.scenarios import Scenario
from greekfire.core.timeline import SAME_DATE, Array, Flags, Timeline
from greekfire.engines.adjoint import RecordedStep, Stage, sweep
from greekfire.engines.mesh import cell_shares, interpolation
from greekfire.engines.tridiagonal import Factors
from greekfire.formulas.setting import side_of
from greekfire.kernel.checkpoints import checkpoint
from greekfire.models.market_model import AssetModel
from greekfire.products.grid_terms import GridTerms

# Alexander's (1977) two-stage implicit scheme is of the second order, and damps what Crank and Nicolson's would ring.
_STAGE = 1 - math.sqrt(0.5)
_WEIGHTS_AT_ONCE = 1 << 19


class Mesh(NamedTuple):
    spots: Array
    levels: Array  # what the contract observes at each of those spots
    timeline: Timeline
    inside: Array  # 1 between the barriers, a half on one, and 0 beyond


class Solution(NamedTuple):
    """The values after rolling back, by payoff, scenario and node."""

    values: Array
    is_exercised: Flags  # over the first step


class Rollback:
    def __init__(
        self, asset: AssetModel, mesh: Mesh, scenarios: Sequence[Scenario], times: Array, discounts: Array
    ) -> None:
        """`times` are the timeline's in each scenario, and `discounts` are to the payment of what is fixed at each."""
        self._asset, self._mesh, self._scenarios, self._times = asset, mesh, scenarios, times
        self._forwards, self._log_spots = [asset.forwards(each) for each in scenarios], np.log(mesh.spots)
        self._discounts = discounts.T[:, :, None]
        self._diffusion, self._drift = -_STAGE * _differences(mesh.spots)[:, :, None]
        self._dividends: dict[int, tuple[float, float]] = {}  # by time: the share of the spot that is kept, and cash
        for paid in asset.dividends:
            for step in mesh.timeline.steps_ending_on(np.array([paid.time])).tolist():
                kept, cash = self._dividends.get(step + 1, (1.0, 0.0))
                self._dividends[step + 1] = kept * (1 - (paid.fraction or 0.0)), cash + (paid.amount or 0.0)

    def solve(self, payoffs: Sequence[GridTerms], record: list[RecordedStep] | None = None) -> Solution:
        """The payoffs have the same events. Each step is added to the `record`, for `gradient`."""
        mesh, events, discounts = self._mesh, payoffs[0].events, self._discounts
        timeline, knock_out = mesh.timeline, events.knock_out
        may_exercise = np.append(False, timeline.marks(np.array(events.exercise_dates)))
        is_observed = np.append(False, timeline.marks(np.array((knock_out and knock_out.dates) or ())))
        start, end = knock_out.window if knock_out and knock_out.dates is None else (math.inf, math.inf)
        is_watched = (start < timeline.midpoints) & (timeline.midpoints < end)
        is_observed |= (start - SAME_DATE <= timeline.times) & (timeline.times <= end + SAME_DATE)
        is_out, rebates = mesh.inside < 1, np.array([each.rebate for each in payoffs])[:, None, None]
        gains = np.array([exercise_gain(each, mesh.levels) for each in payoffs])[:, None]

        values = np.array([_final(each, mesh.levels) for each in payoffs])[:, None] * discounts[-1]
        side, staged = events.american_side, discounts[1:] - _STAGE * np.diff(discounts, axis=0)
        for step, solvers in self._solvers(is_watched, self._directions(side)):
            date, at_end, carries, stages = step + 1, values, list[Callable[[Array], Array]](), []
            if may_exercise[date] and date < timeline.count:
                values = _exercised(values, gains * discounts[date], mesh.levels, carries)
            is_watched_after = date < timeline.count and is_watched[date]
            if is_observed[date] and not is_watched_after:
                values = mesh.inside * values + (1 - mesh.inside) * rebates * discounts[date]
                carries.append(partial(np.multiply, mesh.inside))
            if date in self._dividends:
                kept, cash = self._dividends[date]
                before_dividend = partial(self._before_dividend, kept=kept, cash=cash, is_watched=is_watched_after)
                values = before_dividend(values)
                carries.append(partial(_transposed, before_dividend))
                if side:
                    values = _exercised(values, gains * discounts[date], mesh.levels, carries)
            if is_watched[step]:
                values = np.where(is_out, rebates * discounts[date], values)
                carries.append(partial(np.multiply, ~is_out))

            solved = values
            for discount in (staged[step], discounts[step]):
                known = values.copy() if solved is values else values + (1 / _STAGE - 1) * (solved - values)
                if is_watched[step]:
                    known[..., is_out] = rebates * discount
                floor = (gains, discount[None]) if side else None
                solved = reduce(np.maximum, [solve(known, floor) for solve in solvers])
                if record is not None:
                    is_exercised = bool(side) & (solved <= gains * discount)
                    stages.append(Stage(solved, is_exercised | (is_watched[step] & is_out)))
            if record is not None:
                record.append(RecordedStep(at_end, carries, values, stages))
            values = solved
        return Solution(values, values <= gains * discounts[0] + 1e-13 * np.abs(values))

    def gradient(self, record: list[RecordedStep], weights: Array) -> tuple[Array, Array, Array]:
        """Of the values that `weights` read today, in the first scenario. Each result has a last axis for the payoffs.

        They are to the local volatility by step and node, to the growth over each step, and to the log of the discount
        factor of each of the timeline's times.
        """
        times, stencils = self._times[0], np.array([self._diffusion[:, 0], self._drift[:, 0]])
        volatilities = self._volatilities(0, times)
        found = sweep(record[::-1], weights, self._bands(0, times, volatilities), stencils, _STAGE)
        to_volatilities = 2 * volatilities[..., None] * found.to_variances
        to_volatilities -= (self._asset.quanto_drag or 0.0) * found.to_growths
        cash = np.zeros((len(times), len(weights)))
        cash[:-1] = found.cash[:, 0] + _STAGE * found.cash[:, 1]
        cash[1:] += (1 - _STAGE) * found.cash[:, 1] + found.cash[:, 2]
        return to_volatilities * np.diff(times)[:, None, None], found.to_growths.sum(axis=1), cash

    def _directions(self, side: int) -> tuple[int, ...]:
        """A put is exercised below some spot, and a call above. Negative rates can make that a band with two edges."""
        has_negative_rate = (np.diff(self._discounts, axis=0) > 0).any()
        return (-1, 1) if side and has_negative_rate else (side or 1,)

    def _before_dividend(self, values: Array, kept: float, cash: float, *, is_watched: bool) -> Array:
        inside = self._mesh.inside
        alive = np.flatnonzero(inside) if is_watched else np.arange(len(inside))
        spots, values = self._mesh.spots[alive], values[..., alive]
        after = np.maximum(self._mesh.spots * kept - cash, 0.0)
        indices, weights = interpolation(spots, np.clip(after, spots[0], spots[-1]), 4)
        found = (values[..., indices] * weights).sum(axis=-1)
        if is_watched and inside[0] < 1:  # A drop past the barrier is a hit.
            return np.asarray(found)
        slopes = (values[..., 1:2] - values[..., :1]) / (spots[1] - spots[0])
        return np.asarray(found + slopes * np.minimum(after - spots[0], 0.0))

    def _solvers(
        self, is_watched: Flags, directions: Sequence[int]
    ) -> Iterator[tuple[int, list[Callable[..., Array]]]]:
        """For each step from the last to the first, what solves its stages by eliminating in each direction."""
        at_once = max(_WEIGHTS_AT_ONCE // (len(self._scenarios) * len(self._mesh.spots)), 1)
        for end in range(len(is_watched), 0, -at_once):
            start = max(end - at_once, 0)
            bands = np.empty((2, end - start, len(self._scenarios), len(self._mesh.spots)))
            for scenario, times in enumerate(self._times[:, start : end + 1]):
                bands[:, :, scenario] = self._bands(scenario, times, self._volatilities(scenario, times))
            if is_watched[start:end].any():
                bands *= ~(is_watched[start:end, None, None] & (self._mesh.inside < 1))
            factors = [Factors.of(bands[0], bands[1], direction) for direction in directions]
            for step in reversed(range(start, end)):
                checkpoint()
                yield step, [partial(each.solve, step - start) for each in factors]

    def _volatilities(self, scenario: int, times: Array) -> Array:
        middles, shift = (times[1:] + times[:-1]) / 2, self._scenarios[scenario].size("volatility")
        return self._asset.volatility.local_volatilities(self._forwards[scenario], middles, self._log_spots, shift)

    def _bands(self, scenario: int, times: Array, volatilities: Array) -> Array:
        """Of a stage's matrix, by step and node: the weights of the node below and of the node above."""
        asset, lengths = self._asset, np.diff(times)[:, None]
        growth = np.diff(np.log(self._forwards[scenario].gross(times)))[:, None]
        if asset.quanto_drag:
            growth = growth - asset.quanto_drag * volatilities * lengths
        return np.asarray(volatilities**2 * lengths * self._diffusion + growth * self._drift)


def _exercised(values: Array, gains: Array, levels: Array, carries: list[Callable[[Array], Array]]) -> Array:
    shares, parts = cell_shares(gains - values, levels)
    carries.append(partial(np.multiply, 1 - shares))
    return values + parts


def _transposed(linear: Callable[[Array], Array], weights: Array) -> Array:
    return np.asarray(weights @ linear(np.eye(weights.shape[-1])).T)


def _differences(spots: Array) -> Array:
    """The weights of the nodes below and above, in S^2 V'' / 2 and in S V'. They are exact for a straight line.

    The value is taken to be straight at the two ends, which leaves only the drift there.
    """
    gaps = np.diff(spots)
    down, up, inner = gaps[:-1], gaps[1:], spots[1:-1]
    diffusion, drift = weights = np.zeros((2, 2, len(spots)))
    diffusion[:, 1:-1] = inner**2 / (np.array([down, up]) * (down + up))
    drift[:, 1:-1] = inner * np.array([-up / down, down / up]) / (down + up)
    drift[1, 0], drift[0, -1] = spots[0] / gaps[0], -spots[-1] / gaps[-1]
    return weights


def _final(payoff: GridTerms, levels: Array) -> Array:
    values = np.full_like(levels, payoff.cash)
    for weight, option in payoff.options:
        chance, vanilla = cell_shares(side_of(option.option) * (levels - option.strike), levels)
        vanillas, cash = option.as_vanillas_and_cash()
        values += weight * (vanillas * vanilla + cash * chance)
    return values


def exercise_gain(payoff: GridTerms, levels: Array) -> Array:
    """What exercise pays, which is negative out of the money."""
    return sum((w * side_of(option.option) * (levels - option.strike) for w, option in payoff.options), 0 * levels)
