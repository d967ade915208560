"""A run of a given number of paths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from greekfire.core.statistics import Summary, summarise, widened
from greekfire.core.timeline import Array
from greekfire.models.market import Market
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.correction import coarser_jobs, corrected
from greekfire.pipeline.fit import fitted_job, matched
from greekfire.pipeline.job import Job, LoneJob
from greekfire.pipeline.layout import LEAST_GROUPS, Layout, lay_out
from greekfire.pipeline.lower import LoweredTrade
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Units
from greekfire.simulation.execution import OutOfTime, Runner

Report = Callable[[Units, int, int], None]  # the units so far, their paths, and the paths in all
_SENSITIVITY_BUMP = 0.01
_FLAW_OF_RULE = 0.0015  # of a Greek: the typical miss, against finite differences on a mesh
_FLAW_OF_RULE_IN_RHO = 0.005  # It rests on the time of exercise, which the price hardly feels.


@dataclass
class Outcome:
    """One trade's."""

    job: Job  # the finest, under multilevel
    place: int  # of the trade in the job
    layout: Layout
    units: Units
    seconds: float
    sensitivities: Units = field(default_factory=dict)
    sensitivities_are_bumped: bool = False
    sensitivities_left_out: tuple[str, ...] = ()
    bias: Array | None = None  # by group, an estimate of the price's time-step bias, where that is not corrected
    correction: Array | None = None  # by group, what extrapolation added to the price on the finest timeline
    residual: float = 0.0  # the bias that a correction leaves in the price, which is in its error
    _summaries: dict[str, Summary] = field(default_factory=dict)

    @property
    def trade(self) -> LoweredTrade:
        return self.job.trades[self.place]

    @property
    def summaries(self) -> dict[str, Summary]:
        """Of each figure. Ask only once the units are final."""
        if not self._summaries:
            self._summaries = summarise(self.units | self.sensitivities)
        return self._summaries


def summarise_together(outcomes: Sequence[Outcome]) -> None:
    """Works out their summaries, which is quicker than one by one. They have equally many groups."""
    figures = {(number, name): units for number, each in enumerate(outcomes) for name, units in each.units.items()}
    for (number, name), summary in summarise(figures).items() if figures else ():
        outcomes[number]._summaries[name] = summary


def run_alone(plan: Plan, runner: Runner, paths: int, replicates: int | None, report: Report | None) -> Outcome:
    layout = lay_out(paths, replicates, plan.sampling, is_wide=plan.pricing.sensitivities)
    job = fitted_job(plan, plan.design(layout.groups, layout.group_size), runner.without_deadline())

    coarser = [_run(each, layout, runner, None) for each in coarser_jobs(job, partial(_alike, job, runner))]
    groups = min((each.layout.groups for each in coarser), default=layout.groups)
    if groups < layout.groups:
        raise OutOfTime(np.zeros(0))
    order = plan.discretisation.weak_order

    def so_far(means: Array) -> None:
        if report and len(means) > 2:
            units, _ = corrected([*(each.units for each in coarser), job.trade.units(means)], order)
            report(units, len(means) * layout.group_size, layout.paths)

    outcome = _run(job, layout, runner, so_far if report else None)
    if coarser:
        runs, finest = [*coarser, outcome], outcome.units["price"]
        outcome.units, residuals = corrected([each.units for each in runs], order)
        outcome.residual = residuals["price"]
        outcome.sensitivities, _ = corrected([each.sensitivities for each in runs], order)
        outcome.correction = outcome.units["price"] - finest
        outcome.seconds = sum(each.seconds for each in runs)
    if plan.fitter and not plan.fitter.is_used_today:
        _allow_for_rule(outcome)
    return outcome


def _allow_for_rule(outcome: Outcome) -> None:
    """A derivative that holds each path's exercise date is exact for the best rule alone."""
    trade = outcome.trade
    for name, greek in trade.greek_of.items():
        if trade.estimators[greek].holds_exercise_dates:
            share = _FLAW_OF_RULE_IN_RHO if greek == "rho" else _FLAW_OF_RULE
            outcome.units[name] = widened(outcome.units[name], share * outcome.units[name].mean())
    for name, units in outcome.sensitivities.items():
        outcome.sensitivities[name] = widened(units, _FLAW_OF_RULE * units.mean())


def _alike(job: LoneJob, runner: Runner, plans: list[Plan]) -> LoneJob:
    """The job's design on another timeline. Only what was matched step by step must be measured again."""
    (plan,), design = plans, job.design._replace(moments=None, growth_corrections=None)
    return LoneJob(plan, matched(plan, design, runner.without_deadline()))


def _run(job: LoneJob, layout: Layout, runner: Runner, report: Callable[[Array], None] | None) -> Outcome:
    try:
        (means,) = job.means(runner, report)
    except OutOfTime as late:
        if len(late.means) < LEAST_GROUPS:
            raise
        means = late.means
        layout = Layout(len(means), layout.group_size, is_implied=False)
    return outcome_of(job, layout, means, runner)


def outcome_of(job: LoneJob, layout: Layout, means: Array, runner: Runner) -> Outcome:
    outcome = Outcome(job, 0, layout, job.trade.units(means), runner.seconds)
    if job.sensitivities:
        outcome.sensitivities_left_out = job.sensitivities.left_out
        outcome.sensitivities_are_bumped = not job.has_gradient
        if job.has_gradient:
            outcome.sensitivities = job.sensitivities.units(means[:, len(job.trade.position.columns) :])
        else:
            outcome.sensitivities = _bumped_sensitivities(job, len(means), runner.without_deadline())
    return outcome


def _bumped_sensitivities(job: LoneJob, groups: int, runner: Runner) -> Units:
    assert job.sensitivities is not None
    plan, design = job.trade.plan.price_only(), job.design._replace(groups=groups)

    def prices(market: Market) -> Array:
        bumped = LoneJob(plan._replace(problem=plan.problem._replace(model=MarketModel(market))), design)
        return bumped.trade.uncontrolled_price(bumped.means(runner)[0])

    market = plan.problem.model.market
    return {number.name: number.difference(market, _SENSITIVITY_BUMP, prices) for number in job.sensitivities.numbers}
