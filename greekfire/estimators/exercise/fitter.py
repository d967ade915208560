"""Fits a problem's exercise rule when it is first needed, on paths independent of those that price it."""

from dataclasses import replace

import numpy as np

from greekfire.core.blas import single_threaded_blas
from greekfire.core.params import real, table
from greekfire.core.shifts import Bump, Shifts
from greekfire.core.timeline import Array
from greekfire.estimators.exercise.history import History, Recorder, Shape
from greekfire.estimators.exercise.nodes import Nodes, node_places
from greekfire.estimators.exercise.policies import Dual, RuleFollower
from greekfire.estimators.exercise.regression import NO_RIGHT, Fit, regress
from greekfire.estimators.exercise.regressors import Regressors
from greekfire.estimators.exercise.rule import Cells, Region, Rule, Scaling
from greekfire.products.base import ExerciseTerms
from greekfire.simulation.execution import Execution, Runner
from greekfire.simulation.problem import Problem

_HEDGES_FOR_DUAL = 64  # An upper bound is the tighter, the more often its hedge changes.
_HEDGES = 32
_PATHS = 1 << 13
_PATHS_WITH_FEATURES = 1 << 15
_PATHS_WITH_CASH = 1 << 16  # A coupon or a barrier makes jumps that no hedge takes out.


class RuleFitter:
    """It fits on its own problem's timeline. The rule then serves any timeline that has the contract's dates."""

    def __init__(self, problem: Problem, terms: ExerciseTerms, seed: int) -> None:
        self.terms = terms
        self.is_near_boundary = False  # of exercise today; known once the rule is fitted
        self._problem = problem
        self._seed = seed
        self._runner: Runner | None = None
        self._rules: dict[tuple[Bump, ...], Rule] = {}

    def run_on(self, runner: Runner) -> None:
        """Until this is called, it draws its paths in this process."""
        self._runner = runner.without_deadline()

    def follower(self, problem: Problem, *, hedges_weights: bool = False) -> RuleFollower:
        return RuleFollower(self._rule(problem, ()), hedges_weights=hedges_weights)

    def hedged_follower(self, problem: Problem, bumps: tuple[Bump, ...]) -> RuleFollower:
        """The best rule moves with the volatility, and that matters to a second derivative. It ignores today's spot."""
        if not self._problem.model.is_noiseless:
            bumps = tuple(bump for bump in bumps if bump.kind == "volatility")
        return RuleFollower(self._rule(problem, bumps), hedges_worth=True)

    def dual(self, problem: Problem) -> Dual:
        """Waiting a step loses at most the income on what exercise receives, and the cost of what it gives."""
        sign, strike = self.terms.vanilla or (0.0, 0.0)
        model, times = problem.model, problem.timeline.times
        interest = np.maximum(-sign * model.discounting.increments(times), 0)
        income = np.max([sign * model.typical_income(asset, times) for asset in range(len(model.assets))], axis=0)
        is_continuous = self.terms.dates is None and not model.is_noiseless
        in_cash, in_level = (is_continuous * np.expm1(np.append(0, each)) for each in (interest, np.maximum(income, 0)))
        return Dual(self._rule(problem, ()), table(strike * in_cash), table(in_level))

    def _rule(self, problem: Problem, bumps: tuple[Bump, ...]) -> Rule:
        if bumps not in self._rules:
            self._rules[bumps] = self._fit(bumps)
        rule = self._rules[bumps]
        if problem.timeline is self._problem.timeline:
            return rule
        return replace(rule, nodes=Nodes.of(self._node_times(), problem))

    def _node_times(self) -> Array:
        hedges = _HEDGES_FOR_DUAL if self.terms.by_holder else _HEDGES
        return self._problem.timeline.times[node_places(self._problem, self.terms.dates, hedges)]

    @single_threaded_blas()
    def _fit(self, bumps: tuple[Bump, ...]) -> Rule:
        problem, node_times = self._problem, self._node_times()
        regressors = Regressors.of(problem, self.terms)
        runner = self._runner or Runner(Execution(), Execution().backend("auto"))
        recorder = Recorder(problem, self.terms, regressors, node_times, self._seed)
        history = recorder.draw(runner, Shifts.of(bumps), _paths_wanted)
        intensity = min((asset.jumps.intensity for asset in problem.model.assets if asset.jumps), default=0.0)
        jumps_per_node = intensity * problem.contract.expiry / (len(node_times) - 1)
        fit = regress(history, jumps_per_node, is_vanilla=self.terms.vanilla is not None)
        if not bumps:
            self.is_near_boundary = self._is_near_boundary(history, fit)
        return Rule(
            regressors=regressors,
            nodes=Nodes.of(node_times, problem),
            features=fit.features.numbers,
            scaling=Scaling(table(fit.features.means), table(fit.features.inverse_spreads)),
            cells=Cells(*map(table, (fit.band_starts, fit.starts, fit.centres, fit.inverse_radii, fit.coefficients))),
            cell_count=fit.starts.shape[1],
            cells_per_band=fit.cells_per_band,
            region=None if fit.region is None else Region(*map(table, fit.region)),
            least_continuation=real(fit.least_continuation),
            shocks=history.shocks.shape[1],
            jump_shocks=history.jump_shocks.shape[1],
            used_today=None if fit.used_today[0] == NO_RIGHT else int(fit.used_today[0]),
        )

    def _is_near_boundary(self, history: History, fit: Fit) -> bool:
        problem, levels = self._problem, history.levels[0, 0]
        move = problem.model.typical_volatility(problem.contract.expiry) * np.sqrt(problem.timeline.lengths[0])
        nearby = fit.used_today[np.abs(levels - levels[0]) <= 2 * move * abs(levels[0])]
        return bool((nearby != nearby[0]).any())


def _paths_wanted(shape: Shape) -> int:
    if shape.cash:
        return _PATHS_WITH_CASH
    return _PATHS_WITH_FEATURES if shape.features or shape.jump_shocks else _PATHS
