"""The paths that a rule is fitted on. NumPy draws them, so every backend then follows the very same rule."""

import math

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.estimators.exercise.regression import History
from greekfire.estimators.exercise.rule import CELLS, Terms
from greekfire.kernel.functions import where
from greekfire.kernel.graph import tracing
from greekfire.kernel.interpreter import Interpreter
from greekfire.kernel.program import Output, compile_program
from greekfire.kernel.value import Value, lift, member, number
from greekfire.models.model import Bumps, Model
from greekfire.products.payoff import EVERY_STEP, Date, Payoff, State
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.scene import Problem, Scene
from greekfire.simulation.walk import Walk

_CHUNK = 4096
_PATHS = 2 * _CHUNK
_PATHS_WITH_FEATURES = 6 * _CHUNK
_MOST_NUMBERS = 1 << 25


class _Recorder(Payoff):
    schedules, sees_live_spot = (EVERY_STEP,), True

    def __init__(self) -> None:
        self.dates: list[Date] = []

    def observe(self, state: State, date: Date) -> tuple[State, float]:
        self.dates.append(date)
        return state, 0.0


class _ScatteredWalk(Walk):
    """All paths but the first start away from the spot and toward the strike, so that the rule is known around both."""

    def __init__(self, scene: Scene, payoff: Payoff, model: Model, strike: float) -> None:
        super().__init__(scene, payoff, model)
        move = max(volatility.typical for volatility in model.volatilities) * math.sqrt(self.grid.expiry)
        distance = math.log(strike / scene.level.today) if min(strike, scene.level.today) > 0 else 0.0
        distance = min(max(distance, -6 * move), 6 * move)
        self._centre, self._own = number(distance / 2), number(0.2 * min(move, 1))
        self._common = number(abs(distance) / 4)

    def origin(self) -> tuple[tuple[Value, ...], tuple[tuple[Value, ...], ...]]:
        (x, hidden), coordinate = super().origin(), self.model.coordinate
        common, *own = self.scene.draws.rows(1, len(x) + 1).first(lift(0, "word"))
        moves = [where(member().equals(0), 0.0, self._centre + self._common * common + self._own * z) for z in own]
        logs = [coordinate.log_ratio(each) + move for each, move in zip(x, moves, strict=True)]
        return tuple(map(coordinate.of_log, logs)), hidden


def draw_history(problem: Problem, terms: Terms, seed: int, bumps: Bumps) -> History:
    with tracing():
        scene, recorder = Scene(problem, Design(1, _PATHS, seed, "philox", "box_muller", purpose="policy")), _Recorder()
        _ScatteredWalk(scene, recorder, scene.model.bumped(bumps), terms.strike).value()
        today, later = recorder.dates
        features, shocks, jump_shocks = later.outlook
        opening = [today.sampled_level, *today.outlook.features]
        columns = [later.sampled_level, *features, *shocks, *jump_shocks]
        tallies = [scene.time.tally(later.turn * len(columns) + k, value).id for k, value in enumerate(columns)]
        tallies.append(scene.time.tally(lift(0, "word"), later.discount).id)
        program = compile_program([Output(value.id) for value in opening], tallies=tallies)
    turns = problem.grid.count + 1
    paths = _affordable(turns * len(columns), _PATHS_WITH_FEATURES if features or jump_shocks else _PATHS)
    table, arguments, discounts = np.zeros((turns * len(columns), paths), np.float32), program.bind(scene.inputs), [1.0]
    for first in range(0, paths, _CHUNK):
        members = np.arange(first, min(first + _CHUNK, paths), dtype=np.uint32)
        part = table[:, first : first + _CHUNK]

        def keep(row: int, amount: float, part: np.ndarray = part) -> None:
            if row:
                part[row] = amount
            else:
                discounts.append(float(amount))

        for row, values in enumerate(
            Interpreter(program.kernel, arguments, np.zeros_like(members), members, keep).run()
        ):
            part[row] = values
    sizes = np.cumsum([1, len(features), len(shocks)])
    levels, *others = np.split(np.nan_to_num(table, copy=False).reshape(turns, len(columns), paths), sizes, axis=1)
    return History(np.array(discounts[:turns]), levels[:, 0], *others)


def _affordable(numbers_per_path: int, wanted: int) -> int:
    paths = min(wanted, _MOST_NUMBERS // numbers_per_path // CELLS * CELLS)
    if paths < wanted // 8:
        raise Refusal(
            ("contract", "exercise"),
            f"an exercise rule is fitted on stored paths, and these are {wanted / 8 / max(paths, 1):.1f} times as many "
            "steps and dates as can be stored; send fewer",
        )
    return paths
