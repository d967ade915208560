"""Bias correction: a run's trades are priced again on its coarser timelines, and extrapolated."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.estimators.richardson import extrapolate
from greekfire.pipeline.job import Job
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Units

J = TypeVar("J", bound=Job)


def coarser_jobs(job: J, make_job: Callable[[list[Plan]], J]) -> Iterator[J]:
    """The coarsest first, with the estimators of the finest, so that their noise mostly cancels."""
    if job.trades[0].plan.discretisation.pace is None:
        return
    plans = [trade.plan.with_methods(trade.methods) for trade in job.trades]
    for timeline in plans[0].discretisation.timelines()[:-1]:
        try:
            yield make_job([plan.on(timeline) for plan in plans])
        except Refusal:
            if len(plans) > 1:
                raise
            yield make_job([plans[0].with_methods({}).on(timeline)])  # Some estimators need short steps.


@np.errstate(all="ignore")
def corrected(runs: Sequence[Units], order: float | None) -> tuple[Units, float]:
    """The figures in continuous time, for as many groups as the last run has, and the bias left in the price."""
    *coarser, finest = runs
    if not coarser or order is None:
        return finest, 0.0
    figures = {}
    for name, units in finest.items():
        changes = [fine[name][: len(units)] - coarse[name][: len(units)] for coarse, fine in pairwise(runs)]
        figures[name] = extrapolate(units, changes, order)
    residual = figures["price"].residual if "price" in figures else 0.0
    return {name: each.units for name, each in figures.items()}, residual
