"""Lognormal jumps at Poisson times."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from scipy import special

from greekfire.core.errors import Refusal
from greekfire.core.params import Lowered, count, real, table
from greekfire.core.scalars import Number
from greekfire.core.schema import Schema
from greekfire.core.timeline import Timeline
from greekfire.formulas.setting import JumpLaw
from greekfire.kernel.functions import differential, exp, log, select, sqrt, stop_gradient
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value
from greekfire.models.law import Law

_NEGLIGIBLE = 1e-13
_MOST_THRESHOLDS = 5_000_000
_LEAST_INTENSITY = 1e-5


class Jumps(Schema):
    """Lognormal jumps. The drift compensates for them, so the forward is unchanged."""

    intensity: Annotated[float, Number(0, 100)]
    """Jumps a year."""
    mean: Annotated[float, Number(-5, 2, "it is the mean of the log jump, so -10% is about -0.1", percent=True)]
    """The mean of the log jump."""
    volatility: Annotated[float, Number(0, 2, "it is a fraction, so 20% is 0.2", percent=True)]
    """The standard deviation of the log jump."""

    def law(self) -> JumpLaw:
        return JumpLaw(self.intensity, self.mean, self.volatility)

    def undefined_sensitivities(self) -> tuple[str, ...]:
        return ("intensity",) if self.intensity <= _LEAST_INTENSITY else ()

    def lower(self, timeline: Timeline, *, are_separate: bool, is_only_asset: bool = True) -> "JumpProcess":
        spans = np.diff([0.0, *timeline.midpoints[1:], timeline.horizon]) if are_separate else timeline.lengths
        expected = self.intensity * spans
        # Weighted by their size, large jumps matter further into the tail of the count.
        heaviest = expected.max() * max(1.0, 1 + self.law().mean_move)
        counts = np.arange(int(min(heaviest + 10 * np.sqrt(heaviest) + 20, _MOST_THRESHOLDS)))
        counts = counts[: max(1, np.count_nonzero(special.pdtrc(counts, heaviest) > _NEGLIGIBLE))]
        if len(counts) * timeline.count > _MOST_THRESHOLDS:
            raise Refusal(("market", "jumps", "intensity"), "there are too many jumps for this many steps; send fewer")
        return JumpProcess(
            intensity=real(self.intensity, market_input=True),
            mean=real(self.mean, market_input=True),
            deviation=real(self.volatility, market_input=True),
            spans=table(spans),
            most=count(len(counts)),
            thresholds=table(lambda: -special.ndtri(special.pdtrc(counts, expected[:, None]))),
            are_separate=are_separate,
            has_own_noise=are_separate or not is_only_asset,
        )


class JumpProcess(Lowered):
    """Lognormal jumps, lowered onto a timeline.

    Given their count, a step's jumps are Gaussian and can join its law.

    If they `are_separate`, they come after the diffusion instead, so that a bridge sees none. Each jump then takes
    place on the time nearest to it, which leaves an error of second order in the step.
    """

    intensity: Value
    mean: Value
    deviation: Value
    spans: Table
    most: Value
    thresholds: Table  # by step, the normal above which there is one more jump
    are_separate: bool
    has_own_noise: bool  # for their sizes. The diffusion's would carry its correlation with other assets into them.

    @property
    def normals(self) -> int:
        return 2 if self.has_own_noise else 1

    def add(self, law: Law, index: Value, length: Value, elapsed: Value, normals: Sequence[Value]) -> tuple[Law, Value]:
        """The law with jumps, and the log of how much likelier the count becomes as the intensity or today moves."""
        counting, intensity = Loop("jumps", self.most), self.intensity
        jumps = counting.sum(select(normals[0] > self.thresholds[index * self.most + counting.index], 1.0, 0.0))
        span = self.spans[index]
        expected = intensity * span
        log_weight = differential(jumps * log(intensity / stop_gradient(intensity)) - expected)
        log_weight += jumps * log(1.0 - elapsed / span) + intensity * elapsed
        mean_size = exp(self.mean + 0.5 * self.deviation * self.deviation) - 1.0
        compensation = intensity * mean_size * length
        size = normals[1] if self.has_own_noise else law.noise
        shocks = jumps - expected + intensity * elapsed, sqrt(jumps) * size, jumps * (size * size - 1.0)
        law = law._replace(growth=law.growth - compensation, drift=law.drift - compensation, jump_shocks=shocks)
        if self.has_own_noise:
            jump = jumps * self.mean + sqrt(jumps) * self.deviation * size
            law = law._replace(log_jump=jump) if self.are_separate else law._replace(growth=law.growth + jump)
            return law, log_weight
        deviation = sqrt(law.deviation * law.deviation + jumps * (self.deviation * self.deviation))
        return law._replace(growth=law.growth + jumps * self.mean, deviation=deviation), log_weight
