"""The states that a rule's paths start from. A kernel takes them from one node to a later one."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greekfire.core.params import count, real, table
from greekfire.core.timeline import Array, Indices
from greekfire.core.tracing import trace_once
from greekfire.estimators.exercise.regressors import Regressors
from greekfire.estimators.exercise.shocks import Noise, jump_shocks_of
from greekfire.estimators.exercise.stretch import Stretch, StretchDriver, state_of
from greekfire.kernel.functions import select
from greekfire.kernel.loops import Once
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import Table, Value, group, lift, member
from greekfire.products.base import ExerciseTerms
from greekfire.simulation.execution import Runner
from greekfire.simulation.exercise import Decision, ExercisePolicy, PolicyState
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.stepping import PathState

NOT_DUE = 1e30  # stands for the value of a right that is not due: so much to the issuer, and minus that to the holder
GROUP = 32  # Each path of a group has accumulators of its own.


class Snapshot(NamedTuple):
    """Some paths on one node, with a column for each. Ended contracts go on, so that they still teach the rule."""

    time_index: int  # in the timeline's times
    discount: float  # by today's curve
    levels: Array
    goes_on: Array  # 0 where the payoff stops itself on this node
    values: Array  # a row for each right
    features: Array
    state: Array


class Shape(NamedTuple):
    by_issuer: tuple[bool, ...]  # for each right
    features: int
    state: int
    shocks: int
    jump_shocks: int


class _Scatter(NamedTuple):
    """Spreads the starting spots of a fit's paths.

    All paths but the first start away from the spot and toward any strike, so that the rule is known around both.
    """

    centre: Value
    common: Value
    own: Value


class _Start(NamedTuple):
    is_today: Value  # If so, there is no state yet, and no step is taken.
    state: Table  # by number and path
    paths: Value


class Snapshots:
    def __init__(
        self, problem: Problem, terms: ExerciseTerms, stretch: Stretch, regressors: Regressors, seed: int
    ) -> None:
        self._timeline, self._stretch, self._seed = problem.timeline, stretch, seed
        self._parts = regressors, _scatter(problem, terms, stretch)
        (_, self.shape), _ = trace_once(_trace, *self._arguments(None, 0, self._design(GROUP, 0)))

    def forward(self, runner: Runner, time_indices: Indices, paths: int) -> Iterator[Snapshot]:
        """One at each of the time indices, of which the first is today."""
        snapshot = None
        for time_index in time_indices:
            snapshot = self._advanced(runner, snapshot, time_index, paths)
            yield snapshot

    def backward(self, runner: Runner, time_indices: Indices, paths: int) -> Iterator[Snapshot]:
        """The same, the last first. Halving the way keeps only as many snapshots as their count has binary digits."""

        def back_to(first: Snapshot, later: Indices) -> Iterator[Snapshot]:
            while len(later):
                middle = len(later) // 2
                yield from back_to(self._advanced(runner, first, later[middle], paths), later[middle + 1 :])
                later = later[:middle]
            yield first

        return back_to(self._advanced(runner, None, 0, paths), time_indices[1:])

    def _design(self, paths: int, time_index: int) -> Design:
        return Design(
            paths // GROUP, GROUP, self._seed, "philox", "box_muller", purpose=f"snapshot {time_index} {paths}"
        )

    def _arguments(self, earlier: Snapshot | None, time_index: int, design: Design) -> tuple[object, ...]:
        stretch = self._stretch.between(earlier.time_index if earlier else 0, time_index, design, self._timeline)
        if earlier:
            return stretch, *self._parts, _Start(count(0), table(earlier.state), count(design.paths))
        return stretch, *self._parts, _Start(count(1), table(lambda: self._no_state(design)), count(design.paths))

    def _no_state(self, design: Design) -> Array:
        return np.zeros(self.shape.state * design.paths)

    def _advanced(self, runner: Runner, earlier: Snapshot | None, time_index: int, paths: int) -> Snapshot:
        design = self._design(paths, time_index)
        (program, shape), params = trace_once(_trace, *self._arguments(earlier, time_index, design))
        ends = np.cumsum([1, 1, len(shape.by_issuer), shape.features, shape.state])
        means = runner.group_means(program, params.values, design, int(ends[-1]) * GROUP)
        rows = (means[:, 1:].reshape(design.groups, -1, GROUP).transpose(1, 0, 2) * GROUP).reshape(-1, paths)
        if not np.abs(rows).max() <= NOT_DUE:  # The run that prices will say so, if it matters.
            rows = np.nan_to_num(rows).clip(-NOT_DUE, NOT_DUE)
        (levels,), (goes_on,), values, features, state = np.split(rows, ends[:-1])
        return Snapshot(int(time_index), float(means[0, 0]), levels, goes_on, values, features, state)


def _scatter(problem: Problem, terms: ExerciseTerms, stretch: Stretch) -> _Scatter:
    move = stretch.paths.dynamics.typical_volatility * math.sqrt(problem.contract.expiry)
    level, strike = problem.today.spot, terms.vanilla[1] if terms.vanilla else 0.0
    distance = math.log(strike / level) if min(strike, level) > 0 else 0.0
    distance = min(max(distance, -6 * move), 6 * move)
    return _Scatter(real(distance / 2), real(abs(distance) / 4), real(0.2 * min(move, 1)))


class _Witness(ExercisePolicy):
    """An exercise policy that uses no right, and records each decision."""

    seen: list[Decision]

    def decide(self, state: PolicyState, decision: Decision) -> tuple[PolicyState, list[Value]]:
        self.seen.append(decision)
        return state, [lift(0.0)] * len(decision.rights)


def _scattered(driver: StretchDriver, scatter: _Scatter) -> PathState:
    today, coordinate = driver.stepper.start(), driver.stepper.dynamics.coordinate
    common, *own = driver.draws.auxiliary("scatter", len(today.x) + 1).first(lift(0, "integer"))
    is_first = (member() | group()).equals(0)
    moves = [select(is_first, 0.0, scatter.centre + scatter.common * common + scatter.own * z) for z in own]
    logs = [coordinate.log_ratio(x) + move for x, move in zip(today.x, moves, strict=True)]
    return today._replace(x=tuple(map(coordinate.of_log, logs)))


def _columns(decision: Decision, regressors: Regressors, state: Sequence[Value]) -> list[Value]:
    values = [select(each.is_due, each.value, NOT_DUE if each.by_issuer else -NOT_DUE) for each in decision.rights]
    return [decision.observation.sampled_level, decision.goes_on, *values, *regressors.features(decision), *state]


def _trace(stretch: Stretch, regressors: Regressors, scatter: _Scatter, start: _Start) -> tuple[Program, Shape]:
    witness = _Witness([])
    driver = StretchDriver(stretch, replace(stretch.claim, policy=witness))
    scattered = _scattered(driver, scatter)
    first_state = state_of(scattered, driver.ledger.open(scattered))
    today = witness.seen[-1]

    lane = member() & (GROUP - 1)
    path = group() * GROUP + lane
    state = [start.state[start.paths * k + path] for k in range(len(first_state))]
    before_last, last, _ = driver.follow(*driver.resumed(state), revives=True)
    last_state = state_of(last.after, driver.ledger.advance(before_last, last))
    later = witness.seen[-1]

    is_today, once, starts = start.is_today.equals(1), Once(), itertools.count(0, GROUP)
    pairs = zip(_columns(today, regressors, first_state), _columns(later, regressors, last_state), strict=True)
    kept = [once.accumulate(lane + next(starts), select(is_today, *pair)).id for pair in pairs]
    discount = select(is_today, today.discount, later.dynamics.curve_discount(last.draws.step))
    program = compile_program([Output(discount.id)], accumulators=kept)
    jump_shocks = len(jump_shocks_of(last))
    shocks = len(Noise.none(regressors, jump_shocks).shocks(later, regressors))
    by_issuer = tuple(each.by_issuer for each in later.rights)
    return program, Shape(by_issuer, len(regressors.features(later)), len(state), shocks, jump_shocks)
