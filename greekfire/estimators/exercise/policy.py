"""Fits a problem's exercise rule when a trace first needs it, on paths independent of those that price it."""

from dataclasses import replace

import numpy as np

from greekfire.core.blas import single_threaded_blas
from greekfire.core.curves import curve_of
from greekfire.core.timeline import SAME_DATE, Array
from greekfire.estimators.exercise.history import draw_history
from greekfire.estimators.exercise.regression import regress
from greekfire.estimators.exercise.rule import Rule, Terms
from greekfire.models.model import Bumps, is_noiseless, typical_level
from greekfire.simulation.scene import Problem


class Policy:
    def __init__(self, problem: Problem, seed: int, bumps: Bumps = (), *, hedges: bool = False) -> None:
        self._problem, self._seed, self._bumps, self.hedges = replace(problem, policy=None), seed, bumps, hedges
        self._rules: dict[Bumps, Rule] = {}

    def for_differences(self, bumps: Bumps) -> "Policy":
        """The best rule moves with the volatility, and that matters to a second derivative. It ignores today's spot."""
        if not is_noiseless(self._problem.market):
            bumps = tuple(bump for bump in bumps if bump[0] == "volatility")
        policy = Policy(self._problem, self._seed, bumps, hedges=True)
        policy._rules = self._rules
        return policy

    def rule(self, terms: Terms) -> Rule:
        if self._bumps not in self._rules:
            self._rules[self._bumps] = self._fit(terms)
        return self._rules[self._bumps]

    @property
    def fitted(self) -> Rule:
        """The rule on the market as it is, once a trace has used it."""
        return self._rules[()]

    @single_threaded_blas()
    def _fit(self, terms: Terms) -> Rule:
        market, grid = self._problem.market, self._problem.grid
        history, allowances = draw_history(self._problem, terms, self._seed, self._bumps), self._allowances(terms)
        is_due = np.ones(grid.count + 1, bool)
        if terms.dates is not None:
            is_due = np.append(terms.dates[0] <= SAME_DATE, grid.marks(terms.dates))
        jumps = market.jumps.intensity * grid.expiry / grid.count if market.jumps else 0.0
        cells, exercised = regress(history, terms, is_due, jumps)
        levels = history.levels[0]
        move = max(typical_level(asset, grid.expiry) for asset in market.underlyings) * np.sqrt(grid.lengths[0])
        nearby = exercised[np.abs(levels - levels[0]) <= 2 * move * abs(levels[0])]
        return Rule(
            cells,
            shocks=history.shocks.shape[1],
            jump_shocks=history.jump_shocks.shape[1],
            allowances=allowances * (terms.dates is None and not is_noiseless(market)),
            exercises_today=bool(exercised[0]),
            is_near_boundary=bool(nearby.any() and not nearby.all()),
        )

    def _allowances(self, terms: Terms) -> Array:
        """Waiting a step loses at most the income on what exercise receives, and the cost of what it gives."""
        market, times = self._problem.market, self._problem.grid.times
        interest = np.maximum(-terms.sign * curve_of(market.rate).increments(times), 0)
        yields = [terms.sign * curve_of(asset.dividend_yield).increments(times) for asset in market.underlyings]
        by_step = np.expm1([interest, np.max([*yields, 0 * interest], axis=0)]).T * [terms.strike, 1]
        return np.vstack([[0.0, 0.0], by_step])
