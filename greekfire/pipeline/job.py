"""Trades lowered onto their paths, ready to run."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from greekfire.core.params import Params, Spec, count, split
from greekfire.core.rows import Rows
from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.estimators.buckets import BucketDerivatives, with_discounts_by_date
from greekfire.estimators.importance import PILOT_GROUP_SIZE, Probe
from greekfire.estimators.leverage_response import with_leverage_response
from greekfire.estimators.market_gradient import MarketDerivatives, Sweep
from greekfire.estimators.sensitivities import Sensitivities
from greekfire.kernel.checkpoints import checkpoint
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.compile import Block, compile_alone, compile_book
from greekfire.pipeline.lower import BIAS_OF, LoweredTrade, group_means
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import GroupMeans
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import Paths, lower_paths
from greekfire.simulation.sampling.design import Design

_SHAPES_PER_KERNEL = 8  # More would only make it slow to compile.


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
    sweep: Sweep | None = None  # With one, the adjoint's sums follow its own columns.


class Job:
    """Lowered trades and their paths.

    With `shapes`, the trades are the rows of a book's kernels. Without, there is one, which has its own kernel.
    """

    def __init__(self, paths: Paths, design: Design, trades: Sequence[LoweredTrade], shapes: Shapes | None) -> None:
        self.paths, self.design, self.trades, self.shapes = paths, design, trades, shapes
        self.derivatives: MarketDerivatives | None = None
        if (plan := trades[0].plan).pricing.buckets:
            self.derivatives = BucketDerivatives(plan.problem, paths.dynamics, design.groups, plan.pricing.buckets)
        elif plan.pricing.sensitivities:
            self.derivatives = Sensitivities(plan.problem, paths.dynamics, design.groups)

    @classmethod
    def of(
        cls, plans: Sequence[Plan], design: Design, shapes: Shapes | None = None, paths: Paths | None = None
    ) -> Self:
        """The plans are on one timeline. `paths` are given if they are lowered already."""
        if plans[0].pricing.buckets:
            plans = [plan._replace(problem=with_discounts_by_date(plan.problem)) for plan in plans]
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
        settings = self.derivatives.settings if self.derivatives else None
        (program, (is_certain,), sweep), params = trace_once(
            compile_alone, self.paths, self.trade.trade_outputs, settings
        )
        accumulators = self.derivatives.table_entries if self.derivatives and sweep else 0
        columns = runner.group_means(program, params.values, self.design, accumulators, report)
        return [Sample(columns, is_certain, sweep)]

    def means(self, samples: Sequence[Sample], runner: Runner, *, may_bump: bool = True) -> list[GroupMeans]:
        """Those of each trade's figures, and of its derivatives. With no adjoint, those take bumped runs."""
        found = group_means(self.trades, [sample.columns for sample in samples])
        if derivatives := self.derivatives:
            ((columns, _, sweep),), runner = samples, runner.without_deadline()
            design = self.design._replace(groups=len(columns))
            if sweep:
                gradients = columns[:, len(self.trade.trade_outputs.columns) :]
                found[0] |= self._swept(derivatives, gradients, design, runner)
            elif may_bump:
                found[0] |= derivatives.by_bumps(partial(self._prices_under, design, runner))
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

    def _swept(self, derivatives: MarketDerivatives, gradients: Array, design: Design, runner: Runner) -> GroupMeans:
        gradients, biases = with_leverage_response(gradients, derivatives, self.paths, design, runner)
        if biases is None:
            return derivatives.group_means(gradients)
        both = derivatives.group_means(np.concatenate([gradients, biases]))
        means = {name: each[: len(gradients)] for name, each in both.items()}
        return means | {BIAS_OF + name: each[len(gradients) :] for name, each in both.items()}

    def _prices_under(self, design: Design, runner: Runner, model: MarketModel) -> Array:
        plan = self.trade.plan.price_only()
        bumped = Job.of([plan._replace(problem=plan.problem._replace(model=model))], design)
        return bumped.trade.uncontrolled_price(bumped.run(runner)[0].columns)
