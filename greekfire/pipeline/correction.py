"""Bias correction: a run's trades are priced again on its coarser timelines, and extrapolated."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.core.timeline import Array
from greekfire.estimators.richardson import extrapolate
from greekfire.pipeline.job import Job
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Units

K = TypeVar("K")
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
def corrected(runs: Sequence[Mapping[K, Array]], order: float | None) -> tuple[dict[K, Array], dict[K, float]]:
    """The figures in continuous time, for as many groups as the last run has, and the bias that is left in each."""
    *coarser, finest = runs
    if not (coarser and finest) or order is None:
        return dict(finest), dict.fromkeys(finest, 0.0)
    groups = len(next(iter(finest.values())))
    tables = np.array([[run[name][:groups] for name in finest] for run in runs])
    units, residuals = extrapolate(tables[-1], list(np.diff(tables, axis=0)), order)
    return dict(zip(finest, units, strict=True)), dict(zip(finest, residuals.tolist(), strict=True))


def corrected_together(runs: Sequence[Sequence[Units]], orders: Sequence[float | None]) -> list[tuple[Units, float]]:
    """The same for each of many trades, with the bias left in its price. It is quicker than one by one."""
    found = [(units, 0.0) for units in runs[-1]]
    for order in set(orders) if len(runs) > 1 else ():
        places = [place for place, own in enumerate(orders) if own == order]
        joined = [{(place, name): each for place in places for name, each in run[place].items()} for run in runs]
        units, residuals = corrected(joined, order)
        for place in places:
            found[place] = {name: units[place, name] for name in runs[-1][place]}, residuals[place, "price"]
    return found
