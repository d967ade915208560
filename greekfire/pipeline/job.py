"""Lowered trades on their paths, ready to run: one alone, or many that share the paths."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from greekfire.core.params import Params, Spec, count, split
from greekfire.core.rows import Rows
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.estimators.importance import PILOT_GROUP_SIZE, Probe
from greekfire.estimators.sensitivities import Sensitivities
from greekfire.pipeline.compile import Block, compile_alone, compile_book
from greekfire.pipeline.lower import LoweredTrade
from greekfire.pipeline.plan import Plan
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import Paths, lower_paths
from greekfire.simulation.sampling.design import Design

_SHAPES_PER_KERNEL = 8  # More would only make it slow to compile.


class Job(ABC):
    paths: Paths
    design: Design
    trades: Sequence[LoweredTrade]
    is_certain: list[bool]  # once run: for each trade, whether no random number bears on its price

    @abstractmethod
    def means(self, runner: Runner) -> list[Array]:
        """For each trade, the mean of each of its columns in each group."""

    def sampled_by(self, design: Design) -> Self:
        """The same trades and estimators, on paths drawn in another way."""
        job = copy.copy(self)
        job.design = design
        job.paths = self.paths.sampled_by(design, self.trades[0].plan.problem.timeline)
        return job

    def probe(self, runner: Runner) -> Probe:
        def near(centres: Array, spreads: Array) -> tuple[Array, Array]:
            pilot = copy.copy(self)
            pilot.design = self.design._replace(groups=len(centres), group_size=PILOT_GROUP_SIZE)
            pilot.paths = replace(self.paths, sampler=self.paths.sampler.probing(self.design.seed, centres, spreads))
            moments = [
                means[:, trade.pilot_columns] for trade, means in zip(self.trades, pilot.means(runner), strict=True)
            ]
            first, second = np.array(moments).T
            return first, second

        return near


class LoneJob(Job):
    def __init__(self, plan: Plan, design: Design, paths: Paths | None = None) -> None:
        self.paths = paths or lower_paths(plan.problem, design)
        self.design = design
        self.trade = LoweredTrade(plan, self.paths, design)
        self.trades = [self.trade]
        self.sensitivities = None
        if plan.pricing.sensitivities:
            self.sensitivities = Sensitivities(plan.problem, self.paths.dynamics, design.groups)
        self.has_gradient = False

    def means(self, runner: Runner, report: Callable[[Array], None] | None = None) -> list[Array]:
        places = self.sensitivities.places if self.sensitivities else None
        (program, is_certain, self.has_gradient), params = trace_once(
            compile_alone, self.paths, self.trade.position, places
        )
        self.is_certain = list(is_certain)
        accumulators = self.sensitivities.table_entries if self.sensitivities and self.has_gradient else 0
        return [runner.group_means(program, params.values, self.design, accumulators, report)]

    def path_cost(self) -> int:
        """Roughly, the instructions that a path takes. It is the same for every backend."""
        compiled, params = trace_once(compile_alone, self.paths, self.trade.position, None)
        return compiled.program.bind(params.values, 0).path_cost


class Shapes:
    """The Specs of a book's positions. Every run takes them all, so that the runs need the same few kernels."""

    def __init__(self) -> None:
        self._seen: dict[Spec, dict[Spec, Params]] = {}

    def add(self, paths: Paths, trades: Sequence[LoweredTrade]) -> list[Params]:
        """All those on paths of this Spec so far, in the order first seen."""
        seen = self._seen.setdefault(split(paths).spec, {})
        for params in (split(trade.position) for trade in trades):
            seen.setdefault(params.spec, params)
        return list(seen.values())


class SharedJob(Job):
    def __init__(self, paths: Paths, design: Design, trades: Sequence[LoweredTrade], shapes: Shapes) -> None:
        self.paths = paths
        self.design = design
        self.trades = trades
        self.shapes = shapes
        self._rows: dict[Spec, dict[int, Params]] = {}  # by the trade's place
        for place, trade in enumerate(trades):
            params = split(trade.position)
            self._rows.setdefault(params.spec, {})[place] = params

    @classmethod
    def of(cls, plans: Sequence[Plan], design: Design, shapes: Shapes) -> "SharedJob":
        """For plans on one timeline, whose estimators all leave the path alone."""
        paths = shared_paths(plans, design)
        return cls(paths, design, [LoweredTrade(plan, paths, design) for plan in plans], shapes)

    def means(self, runner: Runner) -> list[Array]:
        found = {place: result for shapes in self._kernels() for place, result in self._run(shapes, runner)}
        self.is_certain = [found[place][1] for place in range(len(found))]
        return [found[place][0] for place in range(len(found))]

    def _kernels(self) -> Iterator[list[Params]]:
        shapes = self.shapes.add(self.paths, self.trades)
        for first in range(0, len(shapes), _SHAPES_PER_KERNEL):
            together = shapes[first : first + _SHAPES_PER_KERNEL]
            if any(shape.spec in self._rows for shape in together):
                yield together

    def _run(self, shapes: list[Params], runner: Runner) -> Iterator[tuple[int, tuple[Array, bool]]]:
        blocks, columns, used = [], {}, 0
        for number, shape in enumerate(shapes):
            rows = self._rows.get(shape.spec, {})
            blocks.append(Block(Rows.of(shape, list(rows.values())), count(used)))
            for place in rows:
                width = len(self.trades[place].position.columns)
                columns[place] = number, slice(used, used + width)
                used += width
        compiled, params = trace_once(compile_book, self.paths, tuple(blocks))
        sums = runner.group_means(compiled.program, params.values, self.design, used)[:, 1:]
        for place, (number, own) in columns.items():
            yield place, (sums[:, own], compiled.is_certain[number])


def shared_paths(plans: Sequence[Plan], design: Design) -> Paths:
    problem = plans[0].problem
    return lower_paths(problem, design, problem.timeline.count)
