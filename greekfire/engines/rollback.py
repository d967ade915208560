"""Solves the pricing equation backward from expiry, on one mesh.

Values are discounted to today, so the equation has only a diffusion and a drift. They are held by payoff, scenario and
node. The scenarios' tridiagonal systems stand end to end and the payoffs are their right-hand sides, so each step is
one factorisation and two solves for a whole strip of strikes and all its Greeks.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from greekfire.core.scenarios import Scenario
from greekfire.core.timeline import SAME_DATE, Array, Flags, Timeline
from greekfire.engines.mesh import cell_shares, interpolation
from greekfire.formulas.setting import side_of
from greekfire.kernel.checkpoints import checkpoint
from greekfire.models.market_model import AssetModel
from greekfire.products.grid_terms import GridTerms

# Alexander's (1977) two-stage implicit scheme is of the second order, and damps what Crank and Nicolson's would ring.
_STAGE = 1 - math.sqrt(0.5)
_STEPS_AT_ONCE = 64


class Mesh(NamedTuple):
    spots: Array
    levels: Array  # what the contract observes at each of those spots
    timeline: Timeline
    inside: Array  # 1 between the barriers, a half on one, and 0 beyond


class Solution(NamedTuple):
    """The values after rolling back, by payoff, scenario and node."""

    values: Array
    is_exercised: Flags  # over the first step


class _Matrix:
    """The tridiagonal matrix of an implicit stage. Its bands have a row for each scenario."""

    def __init__(self, below: Array, diagonal: Array, above: Array) -> None:
        self._bands = below, diagonal, above
        self._factors = lapack.dgttrf(below.ravel()[1:], diagonal.ravel(), above.ravel()[:-1])[:-1]

    def solve(self, known: Array) -> Array:
        """It overwrites `known`."""
        solved = lapack.dgttrs(*self._factors, known.reshape(len(known), -1).T, overwrite_b=True)[0]
        return np.asarray(solved.T.reshape(known.shape))

    def log_decays(self, sweep: int) -> Array:
        """How a value that is held up at one node fades from node to node: upward for 1, or downward for -1."""
        toward, diagonal, away = (band[:, ::-sweep] for band in self._bands[::sweep])
        # Transposed, the matrix needs no swap of rows, so these are the plain elimination's pivots.
        pivots = lapack.dgttrf(toward.ravel()[:-1], diagonal.ravel(), away.ravel()[1:])[1].reshape(diagonal.shape)
        return np.asarray(np.log(np.maximum(-toward / pivots, 1e-20))[:, ::-1].cumsum(axis=1))


def _held_above(floor: Array, free: Array, sweeps: Sequence[int], decays: Sequence[Array]) -> Array:
    """The stage's solution when it may not fall below the floor, from the `free` one that may.

    This is Brennan and Schwartz's (1977) substitution. Each node gains the most that exercise at any one node would
    add, faded over the distance between them, which is a running maximum.
    """
    shortfalls, held = np.log(np.maximum(floor - free, 1e-100)), floor
    for sweep, fading in zip(sweeps, decays, strict=True):
        best = np.maximum.accumulate(shortfalls[..., ::sweep] - fading, axis=-1)
        held = np.maximum(held, free + np.exp(best + fading)[..., ::sweep])
    return held


class Rollback:
    def __init__(
        self, asset: AssetModel, mesh: Mesh, scenarios: Sequence[Scenario], times: Array, discounts: Array
    ) -> None:
        """`times` are the timeline's in each scenario, and `discounts` are to the payment of what is fixed at each."""
        self._asset, self._mesh, self._scenarios, self._times = asset, mesh, scenarios, times
        self._discounts = discounts.T[:, :, None]
        self._dividends: dict[int, tuple[float, float]] = {}  # by time: the share of the spot that is kept, and cash
        for paid in asset.dividends:
            for step in mesh.timeline.steps_ending_on(np.array([paid.time])).tolist():
                kept, cash = self._dividends.get(step + 1, (1.0, 0.0))
                self._dividends[step + 1] = kept * (1 - (paid.fraction or 0.0)), cash + (paid.amount or 0.0)

    def solve(self, payoffs: Sequence[GridTerms]) -> Solution:
        """The payoffs have the same events."""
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
        sweeps = self._sweeps(events.american_side) if events.american_side else ()
        for step, matrix in self._matrices(is_watched):
            date = step + 1
            if may_exercise[date] and date < timeline.count:
                values += cell_shares(gains * discounts[date] - values, mesh.levels)[1]
            is_watched_after = date < timeline.count and is_watched[date]
            if is_observed[date] and not is_watched_after:
                values = mesh.inside * values + (1 - mesh.inside) * rebates * discounts[date]
            if date in self._dividends:
                values = self._before_dividend(values, *self._dividends[date], is_watched=is_watched_after)
                if sweeps:
                    values += cell_shares(gains * discounts[date] - values, mesh.levels)[1]
            if is_watched[step]:
                values[..., is_out] = rebates * discounts[date]

            known, decays = values.copy(), [matrix.log_decays(sweep) for sweep in sweeps]
            for reach in (_STAGE, 1.0):
                discount = discounts[date] + reach * (discounts[step] - discounts[date])
                if is_watched[step]:
                    known[..., is_out] = rebates * discount
                solved = matrix.solve(known)
                if sweeps:
                    solved = _held_above(gains * discount, solved, sweeps, decays)
                known = values + (1 / _STAGE - 1) * (solved - values)
            values = solved
        return Solution(values, values <= gains * discounts[0] + 1e-13 * np.abs(values))

    def _sweeps(self, side: int) -> tuple[int, ...]:
        """A put is exercised below some spot, and a call above. Negative rates can make that a band with two edges."""
        asset = self._asset
        has_negative = (np.diff(self._discounts, axis=0) > 0).any() or asset.dividend_yield.forwards.min() < 0
        return (-1, 1) if has_negative else (-side,)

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

    def _matrices(self, is_watched: Flags) -> Iterator[tuple[int, _Matrix]]:
        """Each step's, factorised, from the last step to the first."""
        for end in range(len(is_watched), 0, -_STEPS_AT_ONCE):
            steps = slice(max(end - _STEPS_AT_ONCE, 0), end)
            pairs = zip(self._scenarios, self._times[:, steps.start : end + 1], strict=True)
            bands = np.stack([self._generator(*pair) for pair in pairs], axis=2)
            bands *= -_STAGE * ~(is_watched[steps, None, None] & (self._mesh.inside < 1))
            below, above = bands
            diagonal = 1 - below - above
            for row in reversed(range(len(diagonal))):
                checkpoint()
                yield steps.start + row, _Matrix(below[row], diagonal[row], above[row])

    def _generator(self, scenario: Scenario, times: Array) -> Array:
        """By step and node, the weights of the node below and of the node above. They are exact for a straight line.

        The value is taken to be straight at the two ends, which leaves only the drift there.
        """
        asset, spots, lengths = self._asset, self._mesh.spots, np.diff(times)[:, None]
        forwards = asset.forwards(scenario)
        volatilities = asset.volatility.local_volatilities(
            forwards, (times[1:] + times[:-1]) / 2, np.log(spots), scenario.size("volatility")
        )
        growth = np.diff(np.log(forwards.gross(times)))[:, None] - (asset.quanto_drag or 0.0) * volatilities * lengths
        drift, variance = growth * spots, (volatilities * spots) ** 2 * lengths
        gaps = np.diff(spots)
        down, up, weights = gaps[:-1], gaps[1:], np.zeros((2, *drift.shape))
        weights[0, :, 1:-1] = (variance[:, 1:-1] - drift[:, 1:-1] * up) / (down * (down + up))
        weights[1, :, 1:-1] = (variance[:, 1:-1] + drift[:, 1:-1] * down) / (up * (down + up))
        weights[1, :, 0], weights[0, :, -1] = drift[:, 0] / gaps[0], -drift[:, -1] / gaps[-1]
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
