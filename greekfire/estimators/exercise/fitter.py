"""Fits a problem's exercise rule when it is first needed, on paths independent of those that price it."""

import numpy as np

from greekfire.core.blas import single_threaded_blas
from greekfire.core.params import table
from greekfire.core.shifts import Bump
from greekfire.core.timeline import SAME_DATE
from greekfire.estimators.exercise.history import draw_history
from greekfire.estimators.exercise.policies import Dual, RuleFollower
from greekfire.estimators.exercise.regression import regress
from greekfire.estimators.exercise.regressors import Regressors
from greekfire.estimators.exercise.rule import Rule
from greekfire.products.base import ExerciseTerms
from greekfire.simulation.problem import Problem


class RuleFitter:
    def __init__(self, problem: Problem, terms: ExerciseTerms, seed: int) -> None:
        self._problem = problem
        self._terms = terms
        self._seed = seed
        self._rules: dict[tuple[Bump, ...], Rule] = {}
        self.is_near_boundary = False  # of exercise today; known once the rule is fitted

    def follower(self) -> RuleFollower:
        return RuleFollower(self._rule(()), hedges=False)

    def hedged_follower(self, bumps: tuple[Bump, ...]) -> RuleFollower:
        """The best rule moves with the volatility, and that matters to a second derivative. It ignores today's spot."""
        if not self._problem.model.is_noiseless:
            bumps = tuple(bump for bump in bumps if bump.kind == "volatility")
        return RuleFollower(self._rule(bumps), hedges=True)

    def dual(self) -> Dual:
        """Waiting a step loses at most the income on what exercise receives, and the cost of what it gives."""
        model, terms, times = self._problem.model, self._terms, self._problem.timeline.times
        sign, strike = terms.vanilla or (0.0, 0.0)
        interest = np.maximum(-sign * model.rate.increments(times), 0)
        income = np.max([sign * asset.dividend_yield.increments(times) for asset in model.assets], axis=0)
        is_continuous = terms.dates is None and not model.is_noiseless
        in_cash, in_level = (is_continuous * np.expm1(np.append(0, each)) for each in (interest, np.maximum(income, 0)))
        return Dual(self._rule(()), table(strike * in_cash), table(in_level))

    def _rule(self, bumps: tuple[Bump, ...]) -> Rule:
        if bumps not in self._rules:
            self._rules[bumps] = self._fit(bumps)
        return self._rules[bumps]

    @single_threaded_blas()
    def _fit(self, bumps: tuple[Bump, ...]) -> Rule:
        problem, dates, expiry = self._problem, self._terms.dates, self._problem.contract.expiry
        regressors = Regressors.of(problem.model, expiry)
        history = draw_history(problem, regressors, (self._terms.vanilla or (0, 0))[1], self._seed, bumps)
        is_due = np.ones(problem.steps + 1, bool)
        if dates is not None:
            is_due = np.append(dates[0] <= SAME_DATE, problem.timeline.marks(dates)[: problem.steps])
        jumps = problem.model.assets[0].jumps
        cells, exercised = regress(history, is_due, jumps.intensity * expiry / problem.steps if jumps else 0.0)
        if not bumps:
            levels = history.levels[0]
            move = problem.model.typical_volatility(expiry) * np.sqrt(problem.timeline.lengths[0])
            nearby = exercised[np.abs(levels - levels[0]) <= 2 * move * abs(levels[0])]
            self.is_near_boundary = bool(nearby.any() and not nearby.all())
        return Rule.of(regressors, cells, history.shocks.shape[1], history.jump_shocks.shape[1], bool(exercised[0]))
