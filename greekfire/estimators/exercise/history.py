"""The paths that a rule is fitted on. NumPy draws them, so every backend then follows the very same rule."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.core.observation import State
from greekfire.core.params import real
from greekfire.core.shifts import Bump, Shifts
from greekfire.core.tracing import trace_once
from greekfire.estimators.exercise.regression import History
from greekfire.estimators.exercise.regressors import Regressors
from greekfire.estimators.exercise.rule import CELLS
from greekfire.estimators.valuer import Valuer
from greekfire.kernel.functions import where
from greekfire.kernel.interpreter import Interpreter
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import Value, lift, member
from greekfire.simulation.claim import Claim, lower_claim
from greekfire.simulation.driver import Driver
from greekfire.simulation.exercise import Decision, ExercisePolicy
from greekfire.simulation.paths import Paths, lower_paths
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.stepping import PathState, Stepper

_CHUNK = 4096
_PATHS = 2 * _CHUNK
_PATHS_WITH_FEATURES = 6 * _CHUNK
_MOST_NUMBERS = 1 << 25


class _Recorder(ExercisePolicy):
    decisions: list[Decision]

    def decide(self, state: State, decision: Decision) -> tuple[State, Value]:
        self.decisions.append(decision)
        return state, lift(0.0)


class _Scatter(NamedTuple):
    """All paths but the first start away from the spot and toward the strike, so that the rule is known around both."""

    centre: Value
    common: Value
    own: Value


@dataclass(frozen=True)
class _ScatteredStepper(Stepper):
    log_moves: tuple[Value, ...] = ()

    def start(self) -> PathState:
        state, coordinate = super().start(), self.dynamics.coordinate
        logs = [coordinate.log_ratio(x) + move for x, move in zip(state.x, self.log_moves, strict=True)]
        return state._replace(x=tuple(map(coordinate.of_log, logs)))


class _Recording(NamedTuple):
    program: Program
    sizes: tuple[int, ...]  # of History's arrays, on one date of one path


def draw_history(
    problem: Problem, regressors: Regressors, strike: float, seed: int, bumps: tuple[Bump, ...]
) -> History:
    paths = lower_paths(problem, Design(1, _PATHS, seed, "philox", "box_muller", purpose="policy"))
    claim = lower_claim(problem, problem.payoffs, problem.today.level)
    scatter = _scatter(paths, claim, strike, problem.contract.expiry)
    (program, sizes), params = trace_once(_trace, paths, claim, regressors, scatter, Shifts.of(bumps))
    _, _, features, _, jump_shocks = sizes
    dates, width = problem.steps + 1, sum(sizes)
    count = _affordable(dates * (width - 1), _PATHS_WITH_FEATURES if features or jump_shocks else _PATHS)
    arguments = program.bind(params.values)
    table = np.zeros((dates * width, count), np.float32)
    discounts = [1.0]
    for first in range(0, count, _CHUNK):
        members = np.arange(first, min(first + _CHUNK, count), dtype=np.uint32)
        part = table[:, first : first + _CHUNK]

        def keep(row: int, amount: float, part: np.ndarray = part) -> None:
            if row:
                part[row] = amount
            else:
                discounts.append(float(amount))

        todays = Interpreter(program.kernel, arguments, np.zeros_like(members), members, keep).run()
        for row, values in enumerate(todays):
            part[row] = values
    by_date = np.nan_to_num(table, copy=False).reshape(dates, width, count)
    levels, gains, *others = np.split(by_date, np.cumsum(sizes[:-1]), axis=1)
    return History(np.array(discounts[:dates]), levels[:, 0], gains[:, 0], *others)


def _scatter(paths: Paths, claim: Claim, strike: float, expiry: float) -> _Scatter:
    move, level = paths.dynamics.typical_volatility * math.sqrt(expiry), claim.level.today
    distance = math.log(strike / level) if min(strike, level) > 0 else 0.0
    distance = min(max(distance, -6 * move), 6 * move)
    return _Scatter(real(distance / 2), real(abs(distance) / 4), real(0.2 * min(move, 1)))


def _trace(paths: Paths, claim: Claim, regressors: Regressors, scatter: _Scatter, shifts: Shifts) -> _Recording:
    driver, recorder, (leg,) = Driver(paths), _Recorder([]), claim.legs
    common, *own = driver.draws.auxiliary("scatter", len(paths.dynamics.assets) + 1).first(lift(0, "integer"))
    moves = [where(member().equals(0), 0.0, scatter.centre + scatter.common * common + scatter.own * z) for z in own]
    stepper = _ScatteredStepper(replace(paths.dynamics, shifts=shifts), log_moves=tuple(moves))
    Valuer(driver, replace(claim, policy=recorder)).follow(leg, stepper)

    def parts(decision: Decision) -> list[tuple[Value, ...]]:
        level, gain = decision.observation.sampled_level, decision.right.value
        return [(level,), (gain,), regressors.features(decision), *regressors.shocks(decision)]

    today, later = recorder.decisions
    columns = [value for part in parts(later) for value in part]
    kept = [driver.time.accumulate(later.steps_taken * len(columns) + k, value).id for k, value in enumerate(columns)]
    kept.append(driver.time.accumulate(lift(0, "integer"), later.discount).id)
    program = compile_program([Output(value.id) for part in parts(today) for value in part], accumulators=kept)
    return _Recording(program, tuple(map(len, parts(later))))


def _affordable(numbers_per_path: int, wanted: int) -> int:
    paths = min(wanted, _MOST_NUMBERS // numbers_per_path // CELLS * CELLS)
    if paths < wanted // 8:
        raise Refusal(
            ("contract", "exercise"),
            f"an exercise rule is fitted on stored paths, and these are {wanted / 8 / max(paths, 1):.1f} times as many "
            "steps and dates as can be stored; send fewer",
        )
    return paths
