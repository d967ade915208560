"""Measures how far a fitted exercise rule's flaws move each derivative.

A derivative that holds each path's exercise date is exact for the best rule alone, and is off in proportion to the
error in the boundary. That error comes from the fit's paths, its cells and its time steps. A rule that is fitted on
other paths with less of one of these has more of it, and on common paths their derivatives differ accordingly.
"""

import numpy as np

from greekfire.core.statistics import clear_of_noise
from greekfire.core.timeline import Timeline
from greekfire.estimators.exercise.induction import FINE, Roughness
from greekfire.pipeline.job import Job, Sample
from greekfire.pipeline.plan import Plan
from greekfire.simulation.execution import Runner
from greekfire.simulation.sampling.design import Design

LEAST_PATHS = 1 << 12  # With fewer, the run's noise hides the flaw.
_GROUPS = 32
_SHARE_OF_PATHS = 8
_GROUP_SIZES = (1 << 8, 1 << 12)  # the least and the most
# Each other rule, with the typical size of its difference over that of the flaw that it shows.
_FEWER_PATHS = Roughness(fewer_paths=4), 3.0
_FEWER_CELLS = Roughness(fewer_paths=2, fewer_cells=2), 3.0
_FEWER_STEPS = FINE, 1.2


def probe_design(design: Design, purpose: str) -> Design:
    """For a short run on paths of its own."""
    size = int(np.clip(1 << (design.paths // (_GROUPS * _SHARE_OF_PATHS)).bit_length() >> 1, *_GROUP_SIZES))
    return design._replace(groups=_GROUPS, group_size=size, purpose=purpose, strata=None)


def rule_errors(plan: Plan, design: Design, coarser: Timeline | None, runner: Runner) -> dict[str, float]:
    """By figure. `coarser` is the next timeline of a bias correction, if there is one."""
    fitter = plan.fitter
    if fitter is None or fitter.is_used_today or design.paths < LEAST_PATHS:
        return {}
    trade = Job.of([plan], design).trade
    greeks = tuple(greek for greek, each in trade.estimators.items() if each.holds_exercise_dates)
    if not (greeks or plan.pricing.needs_gradient):
        return {}
    design = probe_design(design, "rule errors")
    # Where every step is a chance to exercise each timeline has its own rule, and the correction sees to their steps.
    timeline = None if fitter.terms.dates is None else coarser
    (first, first_ratio), (second, second_ratio) = _FEWER_STEPS if timeline else _FEWER_PATHS, _FEWER_CELLS
    fitters = fitter, fitter.other(1, first, timeline), fitter.other(2, second)
    jobs = [Job.of([plan._replace(fitter=each)], design) for each in fitters]
    samples = [job.run(runner)[0] for job in jobs]
    # Taken as one run, they share their controls' coefficients and the host's part of the sensitivities.
    joined = Sample(np.concatenate([sample.columns for sample in samples]), False, samples[0].sweep)
    (means,) = jobs[0].means([joined], runner, may_bump=False)
    names = [name for name, greek in trade.greek_of.items() if greek in greeks]
    names += jobs[0].derivatives.names if jobs[0].derivatives and joined.sweep else []
    errors = {}
    for name in names:
        own, *others = means[name].reshape(len(jobs), _GROUPS)
        flaws = clear_of_noise(np.array(others) - own) / (first_ratio, second_ratio)
        errors[name] = float(np.copysign(np.hypot(*flaws), flaws.sum()))
    return errors
