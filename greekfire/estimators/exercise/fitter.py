"""Fits a problem's exercise rule when it is first needed, on paths independent of those that price it."""

from dataclasses import replace

import numpy as np

from greekfire.core.blas import single_threaded_blas
from greekfire.core.params import array_of, real, table
from greekfire.core.scenarios import TODAY, Scenario, Shifts
from greekfire.core.timeline import Timeline
from greekfire.estimators.exercise.induction import FINE, Fitted, Induction, Roughness
from greekfire.estimators.exercise.nodes import Nodes, Schedule
from greekfire.estimators.exercise.policies import Dual, RuleFollower
from greekfire.estimators.exercise.rule import Rule
from greekfire.products.base import ExerciseTerms
from greekfire.simulation.execution import Runner
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.design import Design

_HEDGES_FOR_DUAL = 64  # An upper bound is the tighter, the more often its hedge changes.
_HEDGES = 32
# The fit takes up to a quarter as many paths as the run, since a noisy price hides what a better rule would gain.
_LEAST_PATHS, _MOST_PATHS = 1 << 12, 1 << 15
PATHS_FOR_BEST_RULE = 4 * _MOST_PATHS
_PATHS_PER_FIT = 1 << 8  # A longer fit has more dates, too.
_LEAST_FITS = 16
_LEAST_FITS_AT_ANY_TIME = 64  # With fewer, the boundary's steps in time bias delta by more than a short run's error.
_MANY_DATES = 40
_FITS_FOR_SCRIPT = 128  # Its amounts may change from each date to the next.


class RuleFitter:
    """Fits and keeps one trade's exercise rule.

    A rule for rights on dates is fitted on the problem's own timeline, and serves any other that has those dates.

    Where every step is a chance to exercise, the best rule depends on the steps, so each timeline gets its own.
    """

    def __init__(self, problem: Problem, terms: ExerciseTerms, seed: int, roughness: Roughness = FINE) -> None:
        self.terms = terms
        self._problem = problem
        self._seed = seed
        self._roughness = roughness
        self._runner: Runner | None = None
        self._most_paths = _LEAST_PATHS
        self._fitted: dict[tuple[int, int, Scenario], Fitted] = {}

    def run_on(self, runner: Runner, paths: int = 0) -> None:
        """For a run of so many paths."""
        self._runner = runner.without_deadline()
        self._most_paths = min(max(1 << paths.bit_length() >> 3, _LEAST_PATHS), _MOST_PATHS)

    def other(self, number: int, roughness: Roughness, timeline: Timeline | None = None) -> "RuleFitter":
        """One that fits on paths of its own, which differ for each number, and perhaps on another timeline."""
        problem = self._problem._replace(timeline=timeline) if timeline else self._problem
        fitter = RuleFitter(problem, self.terms, (self._seed + number) % 2**64, roughness)
        fitter._runner, fitter._most_paths = self._runner, self._most_paths
        return fitter

    def freeze(self) -> None:
        """Every rule that the run needs has been fitted. They serve nearby markets too, and any request."""
        self._runner = None
        self._fitted = {key: fitted for key, fitted in self._fitted.items() if key[0] == self._most_paths}

    @property
    def size(self) -> int:
        """How many numbers its rules hold."""
        return sum(array_of(each.rule.cells.coefficients).size for each in self._fitted.values())

    @property
    def is_used_today(self) -> bool:
        return self._fit(self._problem, TODAY).rule.used_today is not None

    @property
    def is_near_boundary(self) -> bool:
        """Of exercise today."""
        return self._fit(self._problem, TODAY).is_near_boundary

    def follower(self, problem: Problem, *, hedges_weights: bool = False) -> RuleFollower:
        return RuleFollower(self._rule(problem, TODAY), hedges_weights=hedges_weights)

    def hedged_follower(self, problem: Problem, scenario: Scenario) -> RuleFollower:
        """The best rule moves with the volatility, and that matters to a second derivative. It ignores today's spot."""
        if not self._problem.model.is_noiseless:
            scenario = scenario.only("volatility")
        return RuleFollower(self._rule(problem, scenario), hedges_worth=True)

    def dual(self, problem: Problem) -> Dual:
        """Waiting a step loses at most the income on what exercise receives, and the cost of what it gives."""
        sign, strike = self.terms.vanilla or (0.0, 0.0)
        model, times = problem.model, problem.timeline.times
        interest = -sign * model.discounting.increments(times)
        income = np.max([sign * model.typical_income(asset, times) for asset in range(len(model.assets))], axis=0)
        if not problem.today.level.is_single:  # On one asset, each may be set against the other.
            interest, income = np.maximum(interest, 0), np.maximum(income, 0)
        waits = self.terms.dates is None and not model.is_noiseless
        in_cash, in_level = (waits * np.expm1(np.append(0, each)) for each in (interest, income))
        return Dual(
            self._rule(problem, TODAY), table(abs(strike) * in_cash), table(in_level), real(-sign * strike * waits)
        )

    def _rule(self, problem: Problem, scenario: Scenario) -> Rule:
        rule = self._fit(self._problem, scenario).rule
        if problem.timeline is self._problem.timeline:
            return rule
        if self.terms.dates is not None:
            return replace(rule, nodes=Nodes.of(self._schedule(self._problem), problem))
        # Were a coarser timeline to decide otherwise today, its Greeks would be too far off to extrapolate from.
        own = self._fit(self._problem._replace(timeline=problem.timeline), scenario).rule
        return replace(own, used_today=rule.used_today)

    def _schedule(self, problem: Problem) -> Schedule:
        hedges = _HEDGES_FOR_DUAL if self.terms.by_holder else _HEDGES
        is_smooth = self.terms.vanilla and not problem.model.is_noiseless
        least = _LEAST_FITS_AT_ANY_TIME if self.terms.dates is None else _LEAST_FITS
        fits = max(self._most_paths // _PATHS_PER_FIT, least) if is_smooth else _FITS_FOR_SCRIPT
        dates = 0 if self.terms.dates is None else len(self.terms.dates)
        if is_smooth and dates > _MANY_DATES and problem.model.is_lognormal:
            fits = min(fits // 2, dates // 3)  # Its rule is one level, which hardly moves from one date to the next.
        return Schedule.of(problem, self.terms.dates, hedges, fits)

    def _fit(self, problem: Problem, scenario: Scenario) -> Fitted:
        key = self._most_paths, problem.steps, scenario
        if key not in self._fitted:
            assert self._runner is not None, "a rule was wanted that no preparation fitted"
            design = Design(1, self._most_paths, self._seed, "philox", "box_muller", antithetic=True)
            shifts, schedule = Shifts.of(scenario, problem.model.spots), self._schedule(problem)
            with single_threaded_blas():
                self._fitted[key] = Induction(
                    problem, self.terms, schedule, shifts, design, self._runner, self._roughness
                ).run()
        return self._fitted[key]
