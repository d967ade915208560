"""Measures how far the flaws of a fitted leverage move each figure.

A rougher fit has a quarter of the paths, drawn afresh, and half the steps. On Sobol points that nearly triples
its noise, and it quadruples the bias that extrapolation leaves. Either way its figures differ from the fine one's, on
common paths, by about three times the fine one's error.
"""

import math
from dataclasses import replace

import numpy as np

from greekfire.core.statistics import clear_of_noise
from greekfire.estimators.leverage import ParticleFit
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.job import Job
from greekfire.pipeline.pricing import GroupMeans
from greekfire.pipeline.simulated import SimulatedBatch
from greekfire.pipeline.tuning.rule_errors import LEAST_PATHS, probe_design
from greekfire.simulation.execution import Runner

_ROUGH_FITS = 3
_RATIO = 3.0


def with_leverage_errors(batch: SimulatedBatch, runner: Runner) -> SimulatedBatch:
    plans = list(batch.plans.values())
    model, backend = plans[0].problem.model, plans[0].pricing.simulation.backend
    if not any(asset.is_fitted for asset in model.assets) or batch.layout.paths < LEAST_PATHS:
        return batch
    timeline, methods = batch.coarser[0] if batch.coarser else (plans[0].problem.timeline, None)
    plans = [(plan.with_methods(methods) if methods else plan).on(timeline) for plan in plans]
    design = plans[0].design(1, batch.layout.paths) if batch.levels else batch.design

    def means_under(own: MarketModel) -> list[GroupMeans]:
        moved = [plan._replace(problem=plan.problem._replace(model=own)) for plan in plans]
        job = Job.of(moved, probe_design(design, "leverage errors"), batch.shapes)
        return job.means(job.run(runner), runner)

    fine, errors = means_under(model), {index: dict(batch.fit_errors.get(index, {})) for index in batch.plans}
    for number in range(1, _ROUGH_FITS + 1):
        rough = means_under(MarketModel(model.market, ParticleFit(runner.execution, backend, number)))
        for by_cause, own, other in zip(errors.values(), fine, rough, strict=True):
            flaws = clear_of_noise(np.array([other[name] - own[name] for name in own]))
            # Each fit is a cause of its own, so that a hedge cancels its error.
            sizes = flaws / (_RATIO * math.sqrt(_ROUGH_FITS))
            by_cause[f"leverage {number}"] = dict(zip(own, np.nan_to_num(sizes).tolist(), strict=True))
    return replace(batch, fit_errors=errors)
