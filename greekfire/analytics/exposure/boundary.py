"""A call's or a put's boundary of exercise, from finite differences.

A price is flat in the rule near the best one, and an exposure is not: what is exercised early is exposure no longer. So
where a grid can give the rule, it takes the place of one fitted to paths.
"""

import copy
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from greekfire.core.params import table
from greekfire.core.scenarios import TODAY
from greekfire.core.timeline import SAME_DATE, Array, Indices, Timeline
from greekfire.engines.adjoint import RecordedStep
from greekfire.engines.grid import Spread
from greekfire.engines.rollback import Mesh, Rollback, exercise_gain
from greekfire.kernel.functions import select
from greekfire.kernel.value import Table, Value
from greekfire.models.market_model import MarketModel
from greekfire.products.grid_terms import Events
from greekfire.simulation.exercise import Decision, ExercisePolicy, PolicyState
from greekfire.simulation.problem import Problem

_FAR = 1e30
_REACH, _FOCUS, _SPOTS = 9.0, 1.5, 500  # The first two are in deviations of the log spot.
_LEAST_STEPS = 100


class Boundary(ExercisePolicy):
    """By steps taken, the levels between which to exercise."""

    lows: Table
    highs: Table

    def decide(self, state: PolicyState, decision: Decision) -> tuple[PolicyState, list[Value]]:
        (right,), level, step = decision.rights, decision.observation.sampled_level, decision.steps_taken
        is_within = (level > self.lows[step]) & (level < self.highs[step])
        return state, [select(right.is_due & is_within & (right.value > 0.0), 1.0, 0.0)]


class _Alone(NamedTuple):
    model: MarketModel  # of the one asset that a contract observes
    multiple: float


def has_boundary(problem: Problem) -> bool:
    terms, alone = problem.contract.exercise_terms(), _alone(problem)
    if not (alone and terms and terms.vanilla and problem.contract.suits_a_grid) or problem.model.short_rate:
        return False
    (asset,) = alone.model.assets
    if asset.jumps or asset.exchange_rate or not asset.volatility.is_local:
        return False
    last = problem.payoffs[0].grid_terms(problem.contract.expiry).events.expiry
    return last > SAME_DATE and not Spread.of(alone.model, last).objection()


def boundary(problem: Problem) -> Boundary:
    """The best rule for a holder who can exercise only on the timeline's times."""
    alone, contract = _alone(problem), problem.contract
    assert alone is not None
    terms = problem.payoffs[0].grid_terms(contract.expiry)
    expiry, times = terms.events.expiry, problem.timeline.times[: problem.steps + 1]
    dates = np.array(terms.events.exercise_dates or times)
    timeline = Timeline.of(expiry, _LEAST_STEPS, [dates, alone.model.dividend_dates(expiry)])
    timeline = timeline.halved() if len(dates) > _LEAST_STEPS / 2 else timeline

    spread = Spread.of(alone.model, expiry)
    focus, ends = _FOCUS * spread.deviation, np.array([spread.lowest, spread.highest])
    centre, ends = math.log(alone.model.spots[0]), ends + _REACH * spread.deviation * np.array([-1, 1])
    first, last = np.arcsinh((ends - centre) / focus)
    spots = np.exp(centre + focus * np.sinh(np.linspace(first, last, _SPOTS)))
    mesh, record = Mesh(spots, alone.multiple * spots, timeline, np.ones(_SPOTS)), list[RecordedStep]()
    discounts = alone.model.discounts(contract.payment_times(timeline.times), TODAY)
    rollback = Rollback(alone.model.assets[0], mesh, [TODAY], timeline.times[None], discounts[None])
    today = rollback.solve([terms._replace(events=Events(expiry, exercise_dates=tuple(dates)))], record).values
    held = np.array([today, *(each.at_end for each in reversed(record))])[:, 0, 0]

    rows = timeline.times.searchsorted(times - SAME_DATE).clip(max=timeline.count)
    lows, highs = _ranges(exercise_gain(terms, mesh.levels) * discounts[rows, None] - held[rows], mesh.levels)
    is_last = rows == timeline.count
    return Boundary(table(np.where(is_last, -_FAR, lows)), table(np.where(is_last, _FAR, highs)))


def _ranges(advantages: Array, levels: Array) -> tuple[Array, Array]:
    """For each row, the ends of the one range where it is positive. At an end of the mesh, that goes on."""
    is_better, rows = advantages > 0, np.arange(len(advantages))

    def edge(inner: Indices, outward: int) -> Array:
        outer = (inner + outward).clip(0, len(levels) - 1)
        here, there = advantages[rows, inner], advantages[rows, outer]
        share = here / np.where(here > there, here - there, np.inf)
        return np.where(
            outer == inner, outward * _FAR, levels[inner] + share.clip(0, 1) * (levels[outer] - levels[inner])
        )

    lows, highs = edge(is_better.argmax(axis=1), -1), edge(len(levels) - 1 - is_better[:, ::-1].argmax(axis=1), 1)
    return np.where(is_better.any(axis=1), lows, _FAR), highs


def _alone(problem: Problem) -> _Alone | None:
    level = problem.today.level
    used = np.flatnonzero(level.weights).tolist()
    if not (level.is_linear and len(used) == 1 and level.weights[used[0]] > 0):
        return None
    return _Alone(_of_one_asset(problem.model, used[0]), float(level.weights[used[0]]))


@lru_cache(64)
def _of_one_asset(model: MarketModel, asset: int) -> MarketModel:
    alone = copy.copy(model)
    alone.assets = model.assets[asset : asset + 1]
    return alone
