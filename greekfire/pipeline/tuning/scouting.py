"""The pilot that looks for drifts toward a far tail. Each path has accumulators of its own, so the host sees it."""

import numpy as np

from greekfire.core.timeline import Array
from greekfire.core.tracing import trace_once
from greekfire.estimators.mixture_search import best_mixture
from greekfire.estimators.path_pricer import PathPricer
from greekfire.kernel.loops import Once
from greekfire.kernel.program import Output, Program, compile_program
from greekfire.kernel.value import member
from greekfire.pipeline.job import Job
from greekfire.simulation.claim import Claim
from greekfire.simulation.driver import Driver
from greekfire.simulation.execution import Runner
from greekfire.simulation.paths import Paths
from greekfire.simulation.sampling.design import Design, DriftMixture

_GROUP = 32  # paths
_GAIN = 1.5  # A mixture takes some of Sobol's gain, so it must be this much better than a shift.
# But where earlier dates matter too, a far shift has rare and heavy weights that a pilot seldom sees.
_FAR = 2.5
_GAIN_OVER_SUSPECT = 0.4


def scouted_mixture(job: Job, shift: float, runner: Runner) -> DriftMixture | None:
    """None unless they do better than that shift of the end point."""
    plan = job.trade.plan
    timeline = plan.problem.timeline.coarsest  # A drift is fixed by times, so it serves the finer timelines too.
    coarse = (
        job if timeline.count == plan.problem.timeline.count else Job.of([plan.price_only().on(timeline)], job.design)
    )
    claim = coarse.trade.trade_outputs.claims[0]

    def scout(mixture: DriftMixture, round: int) -> tuple[Array, Array]:
        paths, seed = len(mixture.drifts), job.design.seed
        design = Design(
            paths // _GROUP, _GROUP, seed, "philox", "box_muller", purpose=f"routes {round}", mixture=mixture
        )
        (program, width), params = trace_once(_compile, coarse.paths.sampled_by(design, timeline), claim)
        means = runner.group_means(program, params.values, design, width * _GROUP)
        found = _GROUP * means[:, 1:].reshape(paths, width)
        return found[:, 0], found[:, 1 : 1 + mixture.drifts[0].size]

    # The shift acts on the first draw, which decides the end point or else a weighted sum of the path.
    weights = job.design.principal_direction
    shifted = np.sqrt(timeline.lengths)
    if weights is not None and timeline.count > 1:
        later_weights = np.repeat(np.cumsum(weights[::-1])[::-1], timeline.count // len(weights))
        shifted *= later_weights * -np.copysign(1.0, later_weights @ timeline.lengths)
    shifted /= np.linalg.norm(shifted) or 1.0
    is_suspect = weights is None and len(timeline.dates) > 1 and abs(shift) > _FAR
    least_gain = _GAIN_OVER_SUSPECT if is_suspect else _GAIN
    return best_mixture(scout, timeline, job.paths.sampler.factors, shifted, shift, least_gain)


def _compile(paths: Paths, claim: Claim) -> tuple[Program, int]:
    driver = Driver(paths)
    values = [PathPricer(driver, claim).cash(), *driver.draws.period_normals]
    once, first = Once(), (member() & (_GROUP - 1)) * len(values)
    kept = [once.accumulate(first + column, value).id for column, value in enumerate(values)]
    return compile_program([Output(values[0].id)], paths.precision, kept), len(values)
