"""Fits each followed trade's value at each node, backward in time, on paths of their own."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from greekfire.analytics.exposure.books import Position
from greekfire.analytics.exposure.netting import Nodes
from greekfire.analytics.exposure.regression import Fit, Sample, fit
from greekfire.analytics.exposure.visits import NONE, Itinerary, Replay, Visits, joined, visit
from greekfire.core.blas import single_threaded_blas
from greekfire.core.params import Lowered, table
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.kernel.checkpoints import checkpoint
from greekfire.kernel.loops import Loop, Once
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import Table, lift, member
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import Paths
from greekfire.simulation.sampling.design import Design

GROUP = 512  # Each path of a group has accumulators of its own.
_FIRST_FEATURE = (
    3  # A node's columns are what is fixed until the next, the shock until then, the discount and features.
)
_MOST_NUMBERS = 1 << 22  # that one run brings back
# A node's target is the next node's fitted value, plus a share of what that missed. With none, neighbouring fits err
# alike, which a margin period needs. With some, their errors do not pile up from node to node.
_CLOSE_NODES, _SHARE_OF_RESIDUAL = 0.07, 0.5


class Grade(NamedTuple):
    """Which of the paths a fit takes, and how."""

    half: int | None = None
    is_rough: bool = False


class _Later(NamedTuple):
    """What a node leaves for the one before, by path and in today's money."""

    targets: Array | float
    cash: Array | float  # all that is fixed after it


class _Columns(Lowered):
    """By visit, where a run keeps what it finds."""

    is_kept: Table
    of_state: Table
    of_period: Table


def _trace(paths: Paths, visits: Visits, columns: _Columns) -> Program:
    replay = Replay(paths)
    seen, lane = visit(visits, replay, "visits"), member() & (GROUP - 1)
    sums = [Once().accumulate(lane, replay.draws.weight)]
    first = columns.of_period[seen.number] * GROUP + lane
    sums += [seen.loop.accumulate(first + k * GROUP, each) for k, each in enumerate([seen.fixed, seen.shock])]
    with seen.loop.body():
        kept = Loop("kept", columns.is_kept[seen.number])
    first = columns.of_state[seen.number] * GROUP + lane
    sums += [kept.accumulate(first + k * GROUP, each) for k, each in enumerate([seen.discount, *seen.features])]
    return compile_program([Output(lift(0.0).id)], paths.precision, [each.id for each in sums])


class Fitter:
    """For trades of one kind. A kernel finds their states and payments, and the host solves the small regressions."""

    def __init__(self, paths: Paths, design: Design, nodes: Nodes, runner: Runner) -> None:
        self._paths, self._design, self._nodes, self._runner = paths, design, nodes, runner

    def fits(
        self, positions: Sequence[Position], itineraries: Sequence[Itinerary], features: int, grades: Sequence[Grade]
    ) -> Iterator[list[list[Fit]]]:
        """For each trade in turn: by grade, a fit for each node until it expires."""
        counts = [int(each.is_valued.sum()) for each in itineraries]
        wanted = [(row, node) for row, own in enumerate(counts) for node in reversed(range(own))]
        at_once, half = (
            max(_MOST_NUMBERS // (self._design.paths * (features + _FIRST_FEATURE)), 1),
            self._design.paths // 2,
        )
        samples = (
            sample
            for first in range(0, len(wanted), at_once)
            for sample in self._sample(positions, itineraries, wanted[first : first + at_once], features)
        )
        gaps = np.diff(self._nodes.times, prepend=0.0)
        parts = [
            slice(None) if each.half is None else slice(each.half * half, (each.half + 1) * half) for each in grades
        ]
        for own in counts:
            fits: list[list[Fit]] = [[] for _ in grades]
            later = [_Later(0.0, 0.0)] * len(grades)
            for node in reversed(range(own)):
                checkpoint()
                weights, columns = next(samples)
                share = _SHARE_OF_RESIDUAL if gaps[node] > _CLOSE_NODES else 0.0
                for k, (grade, part) in enumerate(zip(grades, parts, strict=True)):
                    found, later[k] = _fit_node(columns[:, part], weights[part], later[k], share, grade)
                    fits[k].insert(0, found)
            yield fits

    def _sample(
        self, positions: Sequence[Position], itineraries: Sequence[Itinerary], wanted: list[tuple[int, int]], width: int
    ) -> Iterator[tuple[Array, Array]]:
        """For each trade and node: the paths' weights, and their columns."""
        rows, width = slice(wanted[0][0], wanted[-1][0] + 1), width + _FIRST_FEATURE
        firsts = np.ones((rows.stop - rows.start, len(self._nodes.times) + 1), np.intp)  # 1 and 2 take the rest.
        for number, (row, node) in enumerate(wanted):
            firsts[row - rows.start, node] = 3 + number * width
        whole = joined(itineraries[rows])
        owners = np.append(np.repeat(np.arange(len(firsts)), [len(each.kinds) for each in itineraries[rows]]), 0)
        states = firsts[owners, np.where(whole.is_valued, whole.nodes, NONE)]
        by_visit = states > 1, states + 2, firsts[owners, whole.periods]
        columns = _Columns(*(table(each, "integer") for each in by_visit))
        visits = Visits.of(positions[rows], itineraries[rows], self._nodes)
        program, params = trace_once(_trace, self._paths, visits, columns)
        means = self._runner.group_means(program, params.values, self._design, (3 + len(wanted) * width) * GROUP)
        found = means[:, 1:].reshape(len(means), -1, GROUP).swapaxes(0, 1).reshape(-1, self._design.paths)
        found *= GROUP
        if not np.isfinite(found[3:].sum()):  # The run that measures will say so.
            found = np.nan_to_num(found, posinf=0.0, neginf=0.0)
        return ((found[0], each) for each in found[3:].reshape(len(wanted), width, -1))


def _fit_node(columns: Array, weights: Array, later: _Later, share: float, grade: Grade) -> tuple[Fit, _Later]:
    fixed, shocks, discounts = columns[:_FIRST_FEATURE]
    targets, cash = fixed + later.targets, fixed + later.cash
    alive = slice(None) if discounts.all() else np.flatnonzero(discounts)
    with single_threaded_blas(), np.errstate(all="ignore"):
        sample = Sample(
            columns[_FIRST_FEATURE:, alive], targets[alive] / discounts[alive], shocks[alive], weights[alive]
        )
        found, fitted, residuals = fit(sample, cash[alive] / discounts[alive], is_rough=grade.is_rough)
    targets[alive] = discounts[alive] * (fitted + share * residuals)
    return found, _Later(targets, cash)
