"""Longstaff and Schwartz's regression, backward from node to node."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greekfire.core.params import count, real, table
from greekfire.core.scenarios import Shifts
from greekfire.core.timeline import SAME_DATE, Array, Indices
from greekfire.estimators.exercise.equations import Equations, Starts, sum_equations
from greekfire.estimators.exercise.features import Features, choose_features
from greekfire.estimators.exercise.nodes import Nodes, Schedule
from greekfire.estimators.exercise.regression import (
    NO_RIGHT,
    Grid,
    NodeFit,
    Solver,
    Split,
    best_region,
    exercised,
    split,
)
from greekfire.estimators.exercise.regressors import Regressors
from greekfire.estimators.exercise.rule import Cells, Region, Rule, Scaling
from greekfire.estimators.exercise.snapshots import GROUP, NOT_DUE, Snapshot, Snapshots
from greekfire.estimators.exercise.stretch import Stretch
from greekfire.products.base import ExerciseTerms
from greekfire.simulation.claim import lower_claim
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import lower_paths
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.design import Design

_PATHS_FOR_REGION = 1 << 13
_MOST_STATES = 1 << 13
_PATHS_PER_SURVEYED = 16


class Fitted(NamedTuple):
    rule: Rule
    is_near_boundary: bool  # of exercise today


class Roughness(NamedTuple):
    """The factors by which a fit takes less than it could."""

    fewer_paths: int = 1
    fewer_cells: int = 1


FINE = Roughness()


class Induction:
    def __init__(
        self,
        problem: Problem,
        terms: ExerciseTerms,
        schedule: Schedule,
        shifts: Shifts,
        design: Design,
        runner: Runner,
        roughness: Roughness,
    ) -> None:
        """The design has the most paths that the fit may take, in antithetic pairs."""
        self._problem, self._terms, self._schedule, self._runner = problem, terms, schedule, runner
        self._regressors = Regressors.of(problem, terms)
        self._nodes = Nodes.of(schedule, problem)
        claim = lower_claim(problem, problem.payoffs, problem.today.level)
        self._stretch = Stretch(lower_paths(problem, design), claim, shifts, count(0))
        self._snapshots = Snapshots(problem, terms, self._stretch, self._regressors, design.seed)
        self._shape = shape = self._snapshots.shape

        features, time_indices = Features(), schedule.fitted_time_indices
        if shape.features:
            survey = self._snapshots.forward(runner, time_indices, max(design.paths // _PATHS_PER_SURVEYED, GROUP))
            features = choose_features(survey, time_indices[len(time_indices) // 2])
        self._has_region = terms.vanilla is not None and not features.numbers
        paths = min(design.paths, _PATHS_FOR_REGION) if self._has_region and not shape.jump_shocks else design.paths
        self._whole_grid = grid = Grid.of(features, shape, paths)
        self._states = min(paths // 2, _MOST_STATES) // roughness.fewer_paths
        paths //= roughness.fewer_paths
        # A cell with too few paths for its coefficients would make a rule that is useless, and not just rougher.
        cells = min(grid.cells // roughness.fewer_cells, Grid.of(features, shape, paths).cells)
        self._grid = grid = grid._replace(cells=max(cells, grid.bands))
        self._design = design._replace(groups=grid.cells, group_size=paths // grid.cells)
        self._least_continuation = 0.0  # unless the holder may have to pay, one who never exercises gets that much

    def run(self) -> Fitted:
        grid, design, time_indices = self._grid, self._design, self._schedule.fitted_time_indices
        solver = Solver(
            grid, 2 * self._shape.jump_shocks, self._jumps_per_node() * design.group_size, design.group_size
        )
        hedges = [*np.diff(self._schedule.fitted) - 1, 0]
        fits: list[NodeFit] = []  # from the latest that was fitted until expiry
        for snapshot in self._snapshots.backward(self._runner, time_indices, self._states):
            states, fit = split(snapshot, grid)
            equations = self._equations(snapshot, states, len(time_indices) - len(fits), fits[0] if fits else fit)
            if equations.holder_may_pay:
                self._least_continuation = -NOT_DUE / 2
            fit = fit._replace(coefficients=solver.solve(equations.products, hedges.pop()))
            if self._has_region:
                low, high = self._region(snapshot.time_index, states, fit)
                fit = fit._replace(low=low, high=high)
            fits.insert(0, fit)
        return self._with_today(self._rule(fits, self._nodes), states, fits[0])

    def _region(self, time_index: int, states: Split, fit: NodeFit) -> tuple[float, float]:
        """The levels between which a call or a put is exercised, if it is in the money."""
        problem, model, (side, strike) = self._problem, self._problem.model, self._terms.vanilla or (0.0, 0.0)
        time = problem.timeline.times[time_index]
        last = problem.contract.expiry if self._terms.dates is None else self._terms.dates[-1]
        if time > last - SAME_DATE:  # An edge between two sampled levels would miss the strike, and so bias delta.
            return -NOT_DUE, NOT_DUE
        advantages = states.values[0] - states.continuation(fit.coefficients, self._least_continuation)
        has_forward = problem.today.level.is_single and not (model.has_quanto or model.short_rate or model.is_noiseless)
        if has_forward and not (problem.contract.pays_late() or (model.dividend_dates(last) > time - SAME_DATE).any()):
            # Waiting gets at least a forward to the last chance. Deep in the money, noise would hide that.
            times = np.array([time, last])
            income, interest = (-np.expm1(-each.increments(times)) for each in (model.income(0), model.discounting))
            advantages = np.minimum(advantages, side * (states.levels * income - strike * interest))
        return best_region(states.levels.ravel(), advantages.ravel())

    def _equations(self, snapshot: Snapshot, states: Split, next_fit: int, later: NodeFit) -> Equations:
        """Until the next fitted node, the paths go by its rule."""
        timeline, time_indices, fitted = (
            self._problem.timeline,
            self._schedule.time_indices,
            self._schedule.fitted_time_indices,
        )
        last = fitted[min(next_fit, len(fitted) - 1)]
        design = self._design._replace(purpose=f"policy {snapshot.time_index}")
        starts = Starts(
            state=tuple(map(table, snapshot.state[:, states.members])),
            coordinates=table(states.coordinates),
            features=tuple(map(table, states.features)),
            root_weights=table(states.root_weights()),
            per_cell=count(states.members.shape[1]),
            time=real(timeline.times[snapshot.time_index]),
            inverse_discount=real(1 / snapshot.discount),
            next_node=count(
                time_indices[min(int(time_indices.searchsorted(snapshot.time_index)) + 1, len(time_indices) - 1)]
            ),
        )
        rule = self._rule([later], replace(self._nodes, rows=table(np.zeros(last + 1), "integer")))
        stretch = self._stretch.between(snapshot.time_index, last, design, timeline)
        return sum_equations(self._runner, stretch, rule, starts, design)

    def _rule(self, fits: Sequence[NodeFit], nodes: Nodes) -> Rule:
        # A rougher fit's cells are repeated, so that its rule runs in the same kernels.
        grid, copies = self._whole_grid, self._whole_grid.cells // self._grid.cells
        means, inverse_spreads, *cells, lows, highs = (np.array(each) for each in zip(*fits, strict=True))
        return Rule(
            regressors=self._regressors,
            nodes=nodes,
            features=self._grid.features,
            scaling=Scaling(table(means), table(inverse_spreads)),
            cells=Cells(*(table(each.repeat(copies, axis=1)) for each in cells)),
            cell_count=grid.cells,
            cells_per_band=grid.cells // grid.bands,
            region=Region(table(lows), table(highs)) if self._has_region else None,
            least_continuation=real(self._least_continuation),
            shocks=self._shape.shocks,
            jump_shocks=self._shape.jump_shocks,
            used_today=None,
        )

    def _with_today(self, rule: Rule, states: Split, fit: NodeFit) -> Fitted:
        """The first state is today's own, and the others lie around it."""
        problem, levels, is_own = self._problem, states.levels, states.members == 0
        continuation: Array = states.continuation(fit.coefficients, self._least_continuation)
        if self._has_region:
            continuation = np.where((levels > fit.low) & (levels < fit.high), 0.0, np.inf)
        used: Indices = exercised(states.values, self._shape.by_issuer, continuation)
        (own,), (level,) = used[is_own], levels[is_own]
        move = problem.model.typical_volatility(problem.contract.expiry) * np.sqrt(problem.timeline.lengths[0])
        nearby = used[np.abs(levels - level) <= 2 * move * abs(level)]
        return Fitted(replace(rule, used_today=None if own == NO_RIGHT else int(own)), bool((nearby != own).any()))

    def _jumps_per_node(self) -> float:
        problem = self._problem
        intensity = min((asset.jumps.intensity for asset in problem.model.assets if asset.jumps), default=0.0)
        return intensity * problem.contract.expiry / (len(self._schedule.time_indices) - 1)
