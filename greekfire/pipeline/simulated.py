"""Values the trades that share a run, by what was chosen for them when they were prepared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from greekfire.core.figure_arrays import FigureArray
from greekfire.core.scenarios import Scenario
from greekfire.core.settings import Greek, GreekMethod
from greekfire.core.timeline import Array, Flags, Timeline
from greekfire.engines.base import none_found
from greekfire.estimators.leverage import ParticleFit
from greekfire.estimators.matching import match_paths, match_shocks
from greekfire.kernel.checkpoints import checkpoint
from greekfire.models.market import Market, spot_move
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.correction import corrected
from greekfire.pipeline.job import Job, Sample, Shapes
from greekfire.pipeline.levels import Level, probe_bias, run_levels
from greekfire.pipeline.lower import group_means
from greekfire.pipeline.notices import Findings
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import GroupMeans, Outcomes, Outdated, Watch
from greekfire.pipeline.report import report
from greekfire.pipeline.tuning.layout import LEAST_GROUPS, Layout
from greekfire.pipeline.upper_bound import dual_bound
from greekfire.simulation.execution import Execution, OutOfTime, Runner
from greekfire.simulation.sampling.design import Design

Methods = dict[Greek, GreekMethod]


@dataclass(frozen=True)
class SimulatedBatch:
    market: Market  # that it was prepared on, as it was sent
    plans: dict[int, Plan]  # Each names its estimators.
    layout: Layout
    design: Design
    shapes: Shapes | None = None  # None for a trade that has its paths and its kernel to itself
    # For a bias correction, the coarsest first, with other estimators where a trade's own need short steps.
    coarser: tuple[tuple[Timeline, Methods | None], ...] = ()
    levels: tuple[Level, ...] = ()  # under multilevel, in place of the design and of those
    # What the flaws of an exercise rule or a leverage add to the error: by trade, cause and figure.
    fit_errors: Mapping[int, Mapping[str, Mapping[str, float]]] = field(default_factory=dict)

    @property
    def indices(self) -> list[int]:
        return list(self.plans)

    @property
    def paths(self) -> int:
        return self.layout.paths

    @property
    def size(self) -> int:
        plan = next(iter(self.plans.values()))
        return 8 * plan.problem.timeline.count + (plan.fitter.size if plan.fitter else 0)

    def grid(self, index: int) -> dict[str, object]:
        grid, asked = self.plans[index].discretisation, self.plans[index].pricing.simulation
        if not (self.plans[index].problem.payoffs and (grid.weak_order or grid.steps > 1)):
            return {}
        return {"steps": grid.steps, "bias_correction": grid.bias_correction, "extra_dates": asked.extra_dates}

    def value(self, indices: list[int], market: Market, execution: Execution, watch: Watch) -> Outcomes:
        asked = next(iter(self.plans.values())).pricing.simulation
        model, move = MarketModel.of(market, ParticleFit(execution, asked.backend)), spot_move(self.market, market)
        outcomes, plans = Outcomes(), {}
        for index in indices:
            try:
                plans[index] = self.plans[index].moved_to(model, move)
            except Outdated as outdated:
                outcomes[index] = outdated
        if plans:
            runner = Runner(execution, execution.backend(asked.backend), watch.deadline)
            for index, findings in zip(plans, self._simulate(list(plans.values()), runner, watch), strict=True):
                checkpoint()
                figures = findings.figures
                for cause, sizes in self.fit_errors.get(index, {}).items():
                    figures |= {
                        name: figures[name].with_biases(**{cause: sizes[name]}) for name in figures.keys() & sizes
                    }
                outcomes[index] = report(findings, runner.backend)
        return outcomes

    def in_scenarios(
        self, indices: list[int], market: Market, scenarios: Sequence[Scenario], execution: Execution
    ) -> tuple[FigureArray, Flags]:
        return none_found(len(scenarios), len(indices))

    def _simulate(self, plans: list[Plan], runner: Runner, watch: Watch) -> list[Findings]:
        orders, layout = [plan.discretisation.weak_order for plan in plans], self.layout
        if self.levels:
            job, samples, runs, bias = run_levels(plans[0], self.levels, runner)
            biases: list[Array | None] = [bias]
        else:
            job, samples, runs = self._run_timelines(plans, runner, watch)
            biases = probe_bias(job, runner.without_deadline())
            if (groups := len(samples[0].columns)) < layout.groups:
                layout = Layout(groups, layout.group_size, is_implied=False)
        found = [
            Findings(job, trade, layout, figures, sample.is_certain, sample.sweep, bias)
            for trade, sample, figures, bias in zip(job.trades, samples, corrected(runs, orders), biases, strict=True)
        ]
        if not plans[0].fitter:
            return found
        bound = dual_bound(plans[0], layout.paths, [means["price"] for (means,) in runs], runner.without_deadline())
        return [found[0]._replace(upper_bound=bound)]

    def _run_timelines(
        self, plans: list[Plan], runner: Runner, watch: Watch
    ) -> tuple[Job, list[Sample], list[list[GroupMeans]]]:
        """The finest timeline's job and samples, and every timeline's means. One design's paths serve them all."""
        runs = []
        for timeline, methods in self.coarser:
            job = self._job([plan.with_methods(methods) if methods else plan for plan in plans], timeline, runner)
            runs.append(job.means(job.run(runner), runner))
        job = self._job(plans, plans[0].problem.timeline, runner)
        try:
            samples = job.run(runner, partial(self._report_so_far, job, runs, watch) if watch.report else None)
        except OutOfTime as late:
            if len(late.means) < LEAST_GROUPS or job.derivatives:
                raise
            samples = [Sample(late.means, is_certain=False)]
        return job, samples, [*runs, job.means(samples, runner)]

    def _job(self, plans: list[Plan], timeline: Timeline, runner: Runner) -> Job:
        """Matching is measured on the run's own paths, step by step, so each timeline needs a first pass."""
        plans, design = [plan.on(timeline) for plan in plans], self.design
        for name, match in (("moment_matching", match_shocks), ("path_matching", match_paths)):
            if name in plans[0].sampling.reductions:
                design = match(plans[0].problem, design, runner.without_deadline())
        return Job.of(plans, design, self.shapes)

    def _report_so_far(self, job: Job, coarser: list[list[GroupMeans]], watch: Watch, columns: Array) -> None:
        if watch.report and len(columns) > 2 and np.isfinite(columns).all():
            (figures,) = corrected(
                [*coarser, group_means(job.trades, [columns])], [job.trade.plan.discretisation.weak_order]
            )
            watch.report(figures, len(columns) * self.layout.group_size, self.layout.paths)
