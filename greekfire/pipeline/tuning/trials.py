"""Where the ranking of estimators is in doubt, a pilot tries them, and variance times cost decides.

Its paths are its own, so the choice biases nothing. Cost is a count of instructions, so every backend chooses alike.
"""

import math
from typing import NamedTuple

import numpy as np

from greekfire.core.settings import Greek, GreekMethod, MethodName
from greekfire.estimators.catalogue import ESTIMATORS
from greekfire.pipeline.job import Job
from greekfire.pipeline.lower import BIAS_OF
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import GroupMeans
from greekfire.simulation.execution import Runner
from greekfire.simulation.sampling.design import Design

_GROUPS = 64
_GROUP_SIZES = (32, 256)  # the least and the most
_SHARE_OF_RUN = 64  # each trial takes about one part in so many of the run's paths
_LEAST_PATHS = 1 << 13  # Below this, the trials would cost more than the run.
_OWN_KERNEL_GAIN = 4.0  # An estimator that no other Greek uses adds its whole cost, so it must gain this much more.

Methods = dict[Greek, GreekMethod]


class _Trial(NamedTuple):
    methods: Methods
    work: dict[str, float]  # for each figure, the logarithm of variance times cost


def with_best_estimators(job: Job, runner: Runner) -> Job:
    rivals = job.trade.rivals() if job.design.paths >= _LEAST_PATHS else None
    if not rivals:
        return job
    plan, first = job.trade.plan, job.trade.own_methods
    entries: dict[MethodName, Methods] = {}
    for greek, methods in rivals.items():
        for method in methods:
            entries.setdefault(method.name, {})[greek] = method
    line_ups = [first | own for name, own in entries.items() if not _is_outdone(job, name, entries)]
    design = _pilot_design(job.design)
    incumbent, *others = (_try(plan, methods, design, runner) for methods in (first, *line_ups))

    def gain(trial: _Trial, greek: Greek) -> float:
        """As a logarithm, averaged over the assets, and less the first choice's head start."""
        if trial.methods[greek] == first[greek]:
            return 0.0
        gains = [incumbent.work[name] - trial.work[name] for name, each in job.trade.greek_of.items() if each == greek]
        mean = sum(gains) / len(gains) - math.log(job.trade.estimators[greek].head_start())
        return -math.inf if math.isnan(mean) else mean

    trials = [incumbent, *others]
    overall = max(trials, key=lambda trial: sum(gain(trial, greek) for greek in rivals))
    chosen = dict(overall.methods)
    for greek in rivals:
        best = max(trials, key=lambda trial: gain(trial, greek))
        if gain(best, greek) - gain(overall, greek) > math.log(_OWN_KERNEL_GAIN):
            chosen[greek] = best.methods[greek]
    return job if chosen == first else Job.of([plan.with_methods(chosen)], job.design, paths=job.paths)


def _is_outdone(job: Job, name: MethodName, entries: dict[MethodName, Methods]) -> bool:
    traits = next(iter(job.trade.estimators.values())).valuation.traits
    better = ESTIMATORS[name].outdone_by(traits)
    return better in entries and entries[name].keys() <= entries[better].keys()


def _pilot_design(design: Design) -> Design:
    """Strata are fitted to the run's own groups, so the pilot does without."""
    least, most = _GROUP_SIZES
    size = min(max(1 << (design.paths // (_GROUPS * _SHARE_OF_RUN)).bit_length() >> 1, least), most)
    return design._replace(groups=_GROUPS, group_size=size, purpose="trial", strata=None)


@np.errstate(all="ignore")
def _try(plan: Plan, methods: Methods, design: Design, runner: Runner) -> _Trial:
    plan = plan._replace(pricing=plan.pricing._replace(sensitivities=False, buckets=None))
    job = Job.of([plan.with_methods(methods)], design)
    (means,) = job.means(job.run(runner), runner)
    cost = job.path_cost()
    work = {name: float(np.log(_squared_error(means, name) * cost)) for name in job.trade.greek_of}
    # An estimator that shows no variance has met no jump yet, so nothing is known of it.
    return _Trial(methods, {name: each if math.isfinite(each) else math.nan for name, each in work.items()})


def _squared_error(means: GroupMeans, name: str) -> float:
    bias = means[BIAS_OF + name].mean() if BIAS_OF + name in means else 0.0
    return float(means[name].var() / (_GROUPS - 1) + bias * bias)
