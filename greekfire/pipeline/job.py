"""Trades lowered onto their paths, ready to run."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from greekfire.core.params import Params, Spec, count, split
from greekfire.core.rows import Rows
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.estimators.importance import PILOT_GROUP_SIZE, Probe
from greekfire.estimators.sensitivities import Sensitivities
from greekfire.kernel.checkpoints import checkpoint
from greekfire.models.market import Market
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.compile import Block, compile_alone, compile_book
from greekfire.pipeline.lower import LoweredTrade, group_means
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import GroupMeans
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import Paths, lower_paths
from greekfire.simulation.sampling.design import Design

_SHAPES_PER_KERNEL = 8  # More would only make it slow to compile.
_SENSITIVITY_BUMP = 0.01


class Shapes:
    """The Specs of a book's trades. Every kernel takes them all, so that the book's runs need the same few kernels."""

    def __init__(self) -> None:
        self._seen: dict[Spec, dict[Spec, Params]] = {}

    def add(self, paths: Paths, trades: Sequence[LoweredTrade]) -> list[Params]:
        """All those on paths of this Spec so far, in the order first seen."""
        seen = self._seen.setdefault(split(paths).spec, {})
        for params in (split(trade.trade_outputs) for trade in trades):
            seen.setdefault(params.spec, params)
        return list(seen.values())


class Sample(NamedTuple):
    """What a run found for one trade."""

    columns: Array  # the mean of each of its columns in each group
    is_certain: bool  # No random number bears on its price.
    has_gradient: bool = False  # The adjoint's sums follow its own columns.


class Job:
    """Lowered trades and their paths.

    With `shapes`, the trades are the rows of a book's kernels. Without, there is one, which has its own kernel.
    """

    def __init__(self, paths: Paths, design: Design, trades: Sequence[LoweredTrade], shapes: Shapes | None) -> None:
        self.paths, self.design, self.trades, self.shapes = paths, design, trades, shapes
        self.sensitivities = None
        if (plan := trades[0].plan).pricing.sensitivities:
            self.sensitivities = Sensitivities(plan.problem, paths.dynamics, design.groups)

    @classmethod
    def of(
        cls, plans: Sequence[Plan], design: Design, shapes: Shapes | None = None, paths: Paths | None = None
    ) -> Self:
        """The plans are on one timeline. `paths` are given if they are lowered already."""
        problem, trades = plans[0].problem, []
        paths = paths or lower_paths(problem, design, problem.timeline.count if shapes else None)
        for plan in plans:
            checkpoint()
            trades.append(LoweredTrade(plan, paths, design))
        return cls(paths, design, trades, shapes)

    @property
    def trade(self) -> LoweredTrade:
        (only,) = self.trades
        return only

    def sampled_by(self, design: Design) -> Self:
        """The same trades and estimators, on paths drawn in another way."""
        job = copy.copy(self)
        job.design = design
        job.paths = self.paths.sampled_by(design, self.trades[0].plan.problem.timeline)
        return job

    def run(self, runner: Runner, report: Callable[[Array], None] | None = None) -> list[Sample]:
        """`report` sees a lone trade's finished groups now and then."""
        if self.shapes:
            found = dict(self._run_rows(self.shapes.add(self.paths, self.trades), runner))
            return [found[index] for index in range(len(found))]
        gradient_starts = self.sensitivities.gradient_starts if self.sensitivities else None
        (program, (is_certain,), has_gradient), params = trace_once(
            compile_alone, self.paths, self.trade.trade_outputs, gradient_starts
        )
        accumulators = self.sensitivities.table_entries if self.sensitivities and has_gradient else 0
        columns = runner.group_means(program, params.values, self.design, accumulators, report)
        return [Sample(columns, is_certain, has_gradient)]

    def means(self, samples: Sequence[Sample], runner: Runner, *, may_bump: bool = True) -> list[GroupMeans]:
        """Those of each trade's figures, and of its sensitivities. With no adjoint, those take bumped runs."""
        found = group_means(self.trades, [sample.columns for sample in samples])
        if self.sensitivities:
            ((columns, _, has_gradient),) = samples
            if has_gradient:
                found[0] |= self.sensitivities.group_means(columns[:, len(self.trade.trade_outputs.columns) :])
            elif may_bump:
                found[0] |= self._bumped_sensitivities(self.sensitivities, len(columns), runner.without_deadline())
        return found

    def probe(self, runner: Runner) -> Probe:
        def near(centres: Array, spreads: Array) -> tuple[Array, Array]:
            pilot = copy.copy(self)
            pilot.design = self.design._replace(groups=len(centres), group_size=PILOT_GROUP_SIZE)
            pilot.paths = replace(self.paths, sampler=self.paths.sampler.probing(self.design.seed, centres, spreads))
            pairs = zip(self.trades, pilot.run(runner), strict=True)
            first, second = np.array([sample.columns[:, trade.pilot_columns] for trade, sample in pairs]).T
            return first, second

        return near

    def path_cost(self) -> int:
        """Roughly, the instructions that a lone trade's path takes. It is the same for every backend."""
        compiled, params = trace_once(compile_alone, self.paths, self.trade.trade_outputs, None)
        return compiled.program.bind(params.values, 0).path_cost

    def _run_rows(self, shapes: list[Params], runner: Runner) -> Iterator[tuple[int, Sample]]:
        by_spec: dict[Spec, dict[int, Params]] = {}
        for index, trade in enumerate(self.trades):
            params = split(trade.trade_outputs)
            by_spec.setdefault(params.spec, {})[index] = params
        for first in range(0, len(shapes), _SHAPES_PER_KERNEL):
            blocks, columns, used = [], {}, 0
            for number, shape in enumerate(shapes[first : first + _SHAPES_PER_KERNEL]):
                rows = by_spec.get(shape.spec, {})
                blocks.append(Block(Rows.of(shape, list(rows.values())), count(used)))
                for index in rows:
                    width = len(self.trades[index].trade_outputs.columns)
                    columns[index] = number, slice(used, used + width)
                    used += width
            if columns:
                compiled, params = trace_once(compile_book, self.paths, tuple(blocks))
                sums = runner.group_means(compiled.program, params.values, self.design, used)[:, 1:]
                for index, (number, own) in columns.items():
                    yield index, Sample(sums[:, own], compiled.is_certain[number])

    def _bumped_sensitivities(self, sensitivities: Sensitivities, groups: int, runner: Runner) -> GroupMeans:
        sensitivities.check_bumps()
        plan, design = self.trade.plan.price_only(), self.design._replace(groups=groups)

        def prices(market: Market) -> Array:
            bumped = Job.of([plan._replace(problem=plan.problem._replace(model=MarketModel(market)))], design)
            return bumped.trade.uncontrolled_price(bumped.run(runner)[0].columns)

        market = plan.problem.model.market
        return {number.name: number.difference(market, _SENSITIVITY_BUMP, prices) for number in sensitivities.numbers}
