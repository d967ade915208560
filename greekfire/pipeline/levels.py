"""Differences between two timelines on the same Brownian paths: multilevel runs, and estimates of time-step bias."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core.timeline import SAME_DATE, Array, Timeline
from greekfire.pipeline.job import Job, Sample, Shapes
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import GroupMeans
from greekfire.simulation.execution import Runner
from greekfire.simulation.sampling.design import Design

_PROBE_GROUPS = 64
_PROBE_SHARE = 64


class Level(NamedTuple):
    """The figures on a fine timeline, less those on a coarse one if there is one."""

    coarse: Timeline | None
    fine: Timeline
    design: Design

    def jobs(self, plans: Sequence[Plan], shapes: Shapes | None = None) -> list[Job]:
        """The fine one first. Every time of the coarse timeline is an anchor, so both share the path there."""
        shared_times = (self.coarse or self.fine).times[1:] - SAME_DATE
        return [
            Job.of(
                [plan.on(timeline) for plan in plans],
                self.design._replace(anchors=np.searchsorted(timeline.times, shared_times)),
                shapes,
            )
            for timeline in (self.fine, self.coarse)
            if timeline
        ]


def run_level(jobs: Sequence[Job], runner: Runner) -> tuple[list[Sample], list[GroupMeans]]:
    """By trade: the fine job's samples, and the difference."""
    samples = jobs[0].run(runner)
    means = jobs[0].means(samples, runner)
    for coarse in jobs[1:]:
        means = [_less(*pair) for pair in zip(means, coarse.means(coarse.run(runner), runner), strict=True)]
    return samples, means


def run_levels(
    plan: Plan, levels: Sequence[Level], runner: Runner
) -> tuple[Job, list[Sample], list[list[GroupMeans]], Array]:
    """Giles's telescoping sum. Every level has the same number of groups, so their means simply add up.

    It gives the finest job and its samples, the sum up to each timeline that a bias correction wants, and by group an
    estimate of the price's time-step bias.
    """
    sums: list[GroupMeans] = []
    for level in levels:
        jobs = level.jobs([plan])
        samples, (change,) = run_level(jobs, runner)
        sums.append({name: means + sums[-1][name] for name, means in change.items()} if sums else change)
    bias = -change["price"] / (2 ** (plan.discretisation.weak_order or 1) - 1)
    return jobs[0], samples, [[each] for each in (sums if plan.discretisation.step_density else sums[-1:])], bias


def probe_bias(job: Job, runner: Runner) -> list[Array | None]:
    """By trade and group: the price's time-step bias, unless that is corrected, from a short run on halved steps."""
    plans = [trade.plan for trade in job.trades]
    orders = [plan.discretisation.weak_order for plan in plans]
    if not any(orders) or plans[0].fitter or plans[0].discretisation.step_density:
        return [None] * len(plans)
    plans, timeline = [_plain(plan) for plan in plans], plans[0].problem.timeline
    size = min(max(job.design.paths // (_PROBE_SHARE * _PROBE_GROUPS) // 32, 1), 64) * 32
    design = plans[0].design(_PROBE_GROUPS, size, "bias")
    design = design._replace(importance=job.design.importance, mixture=job.design.mixture)
    knots = plans[0].problem.model.turning_points()  # Equal steps can miss a short spell of high volatility altogether.
    finer = Timeline.of(timeline.horizon, 1, [timeline.dates], [timeline.times, *knots]).halved()
    _, changes = run_level(Level(timeline, finer, design).jobs(plans, job.shapes), runner)
    return [-each["price"] / (1 - 2**-order) if order else None for each, order in zip(changes, orders, strict=True)]


def _plain(plan: Plan) -> Plan:
    parity = tuple(name for name in plan.sampling.reductions if name == "parity")
    sampling = plan.sampling._replace(generator="philox", normals="box_muller", reductions=parity)
    return plan.price_only()._replace(sampling=sampling)


def _less(means: GroupMeans, others: GroupMeans) -> GroupMeans:
    return {name: own - others[name] for name, own in means.items()}
