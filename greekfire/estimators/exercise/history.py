"""The paths that a rule is fitted on. The backend draws them, and returns what each did at the nodes."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.core.errors import Refusal
from greekfire.core.params import count, real
from greekfire.core.shifts import Shifts
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.estimators.exercise.nodes import Nodes
from greekfire.estimators.exercise.regressors import Regressors
from greekfire.estimators.exercise.shocks import Noise, jump_shocks_of
from greekfire.kernel.functions import where
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import Value, group, is_constant, lift, member
from greekfire.products.base import ExerciseTerms
from greekfire.simulation.claim import Claim, lower_claim
from greekfire.simulation.driver import Driver
from greekfire.simulation.execution import Runner
from greekfire.simulation.exercise import Decision, ExercisePolicy, PolicyState
from greekfire.simulation.ledger import Account, Ledger
from greekfire.simulation.paths import Paths, lower_paths
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.stepping import PathState, Stepper, Transition

Stored = NDArray[np.float32]
NOT_DUE = 1e30  # stands for the value of a right that is not due: so much to the issuer, and minus that to the holder
_GROUP = 32  # Each path of a group has accumulators of its own.
_PATHS_UNIT = 256  # so that cells share the paths equally
_LEAST_PATHS = 768
_MOST_NUMBERS = 1 << 25
_MOST_PATH_STEPS = 1 << 28
_NUMBERS_AT_ONCE = 1 << 21


class History(NamedTuple):
    """By node, column and path. Cash, survival and shocks run from the node before, for a contract alive then."""

    levels: Stored
    cash: Stored  # in today's money; no column if there is never any
    survival: Stored  # no column if only a right can end the contract
    goes_on: Stored  # no column unless the payoff can stop itself
    values: Stored  # of each right
    features: Stored
    shocks: Stored
    jump_shocks: Stored
    settlements: Array  # by path, what is paid after the last node, in today's money
    discounts: Array  # by node
    by_issuer: tuple[bool, ...]  # for each right


class Shape(NamedTuple):
    """The columns of each of a History's arrays."""

    levels: int
    cash: int
    survival: int
    goes_on: int
    values: int
    features: int
    shocks: int
    jump_shocks: int


class _Recording(NamedTuple):
    program: Program
    shape: Shape
    by_issuer: tuple[bool, ...]


class _Scatter(NamedTuple):
    """All paths but the first start away from the spot and toward any strike, so that the rule is known around both."""

    centre: Value
    common: Value
    own: Value


class Recorder(NamedTuple):
    problem: Problem
    terms: ExerciseTerms
    regressors: Regressors
    node_times: Array
    seed: int

    def draw(self, runner: Runner, shifts: Shifts, paths_wanted: Callable[[Shape], int]) -> History:
        problem, nodes = self.problem, len(self.node_times)
        design = Design(1, _GROUP, self.seed, "philox", "box_muller")
        paths, claim = lower_paths(problem, design), lower_claim(problem, problem.payoffs, problem.today.level)
        parts = (claim, self.regressors, Nodes.of(self.node_times, problem), self._scatter(paths), shifts, count(nodes))
        (program, shape, by_issuer), _ = trace_once(_trace, paths, *parts)
        width = sum(shape)
        total = self._affordable(nodes * width, paths_wanted(shape))
        stored, settlements = np.empty((nodes, width, total), np.float32), np.empty(total)
        at_once = max(_NUMBERS_AT_ONCE // (nodes * width * _GROUP), 2) * _GROUP
        for first in range(0, total, at_once):
            batch = slice(first, min(first + at_once, total))
            design = design._replace(groups=(batch.stop - first) // _GROUP, purpose=f"policy {first}")
            _, params = trace_once(_trace, paths.sampled_by(design, problem.timeline), *parts)
            means = runner.group_means(program, params.values, design, nodes + (1 + nodes * width) * _GROUP)
            discounts, own = means[0, 1 : 1 + nodes], means[:, 1 + nodes :].reshape(design.groups, -1, _GROUP)
            settlements[batch] = own[:, 0].ravel() * _GROUP
            by_group = stored[:, :, batch].reshape(nodes, width, design.groups, _GROUP)
            with np.errstate(over="ignore"):
                np.multiply(own[:, 1:].reshape(-1, nodes, width, _GROUP).transpose(1, 2, 0, 3), _GROUP, out=by_group)
        if not np.isfinite(stored).all():  # The run that prices will say so, if it matters.
            np.nan_to_num(stored, copy=False, posinf=NOT_DUE, neginf=-NOT_DUE)
        return History._make(
            [*np.split(stored, np.cumsum(shape[:-1]), axis=1), np.nan_to_num(settlements), discounts, by_issuer]
        )

    def _scatter(self, paths: Paths) -> _Scatter:
        move = paths.dynamics.typical_volatility * math.sqrt(self.problem.contract.expiry)
        level, strike = self.problem.today.spot, self.terms.vanilla[1] if self.terms.vanilla else 0.0
        distance = math.log(strike / level) if min(strike, level) > 0 else 0.0
        distance = min(max(distance, -6 * move), 6 * move)
        return _Scatter(real(distance / 2), real(abs(distance) / 4), real(0.2 * min(move, 1)))

    def _affordable(self, numbers_per_path: int, wanted: int) -> int:
        steps = self.problem.steps * len(self.problem.model.assets)
        paths = min(wanted, _MOST_NUMBERS // numbers_per_path, _MOST_PATH_STEPS // steps) // _PATHS_UNIT * _PATHS_UNIT
        if paths < _LEAST_PATHS:
            raise Refusal(
                ("contract", "exercise") if self.terms.vanilla else ("contract",),
                "an exercise rule is fitted on stored paths, and these have too many steps and exercise dates to be "
                "stored; send fewer",
            )
        return paths


@dataclass(frozen=True)
class _ScatteredStepper(Stepper):
    log_moves: tuple[Value, ...] = ()

    def start(self) -> PathState:
        state, coordinate = super().start(), self.dynamics.coordinate
        logs = [coordinate.log_ratio(x) + move for x, move in zip(state.x, self.log_moves, strict=True)]
        return state._replace(x=tuple(map(coordinate.of_log, logs)))


class _Witness(ExercisePolicy):
    """It uses no right, and notes each decision with the noise that led to it."""

    nodes: Nodes
    regressors: Regressors
    no_noise: Noise
    seen: list[tuple[Decision, Noise]]

    def start(self) -> PolicyState:
        return self.no_noise

    def decide(self, state: PolicyState, decision: Decision) -> tuple[PolicyState, list[Value]]:
        noise = Noise(*state).added(decision, self.nodes, self.regressors)
        self.seen.append((decision, noise))
        return noise.restarted(decision, self.nodes.is_node(decision)), [lift(0.0)] * len(decision.rights)


def _trace(
    paths: Paths, claim: Claim, regressors: Regressors, nodes: Nodes, scatter: _Scatter, shifts: Shifts, rows: Value
) -> _Recording:
    driver, (leg,), assets = Driver(paths), claim.legs, len(paths.dynamics.assets)
    common, *own = driver.draws.auxiliary("scatter", assets + 1).first(lift(0, "integer"))
    is_first = (member() | group()).equals(0)
    moves = [where(is_first, 0.0, scatter.centre + scatter.common * common + scatter.own * z) for z in own]
    stepper = _ScatteredStepper(replace(paths.dynamics, shifts=shifts), log_moves=tuple(moves))
    jump_shocks = len(jump_shocks_of(driver.transition(stepper)))
    witness = _Witness(nodes, regressors, Noise.none(assets, jump_shocks), [])
    ledger = Ledger(replace(claim, policy=witness), leg, stepper.dynamics)

    def afresh(account: Account, is_node: Value) -> Account:
        """Each node starts with a live contract, so that paths that have ended still teach the rule."""
        if leg.payoff.stops_itself:
            account = account._replace(state=(*account.state[:-1], where(is_node, 1.0, account.state[-1])))
        return account._replace(cash=where(is_node, 0.0, account.cash), survival=where(is_node, 1.0, account.survival))

    def advance(account: Account, transition: Transition) -> Account:
        return afresh(ledger.advance(account, transition), nodes.ends.at(transition.draws.step))

    always = lift(1, "flag")
    start = afresh(ledger.open(stepper.start()), always)
    _, last, final = driver.fold(stepper, leg, start, advance)
    settlement = ledger.settle(afresh(final, always), last)
    today, later = witness.seen
    ledger.advance(start, last)  # From a fresh start, what is never paid is plainly zero.
    fresh, _ = witness.seen[-1]
    has_cash, has_survival = not is_constant(fresh.cash, 0), not is_constant(fresh.survival, 1)

    def columns(decision: Decision, noise: Noise) -> list[list[Value]]:
        return [
            [decision.observation.sampled_level],
            [decision.cash] * has_cash,
            [decision.survival] * has_survival,
            [decision.goes_on] * leg.payoff.stops_itself,
            [where(each.is_due, each.value, NOT_DUE if each.by_issuer else -NOT_DUE) for each in decision.rights],
            regressors.features(decision),
            noise.shocks(decision, regressors),
            list(noise.sums.jumps),
        ]

    def record(decision: Decision, noise: Noise) -> list[Value]:
        """The accumulators hold each node's discount, each path's settlement, and then the rest."""
        loop, values = nodes.if_node(decision), list(itertools.chain(*columns(decision, noise)))
        node = nodes.rows[decision.steps_taken]
        first = rows + member() + (1 + node * len(values)) * _GROUP
        kept = [loop.accumulate(first + k * _GROUP, value) for k, value in enumerate(values)]
        return [*kept, loop.accumulate(node, decision.discount)]

    kept = [*record(*today), nodes.if_node(today[0]).accumulate(rows + member(), settlement)]
    with driver.time.body():
        kept += record(*later)
    program = compile_program([Output(lift(0.0).id)], accumulators=[each.id for each in kept])
    return _Recording(program, Shape(*map(len, columns(*later))), tuple(each.by_issuer for each in fresh.rights))
