"""Lognormal jumps at Poisson times."""

import numpy as np
from scipy import special

from greekfire.core.errors import Refusal
from greekfire.core.timeline import Grid
from greekfire.kernel.functions import exp, freeze, log, nudge, sqrt, where
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value, whole
from greekfire.models.law import Law, Parameters
from greekfire.models.market import Jumps

_NEGLIGIBLE = 1e-13
_MOST_THRESHOLDS = 5_000_000


class JumpProcess:
    """Given their count, a step's jumps are Gaussian and can join its law.

    If `separate`, they come after the diffusion instead, so that a bridge sees none. Each jump then takes place on the
    grid date nearest to it, which leaves an error of second order in the step.
    """

    def __init__(self, quote: Jumps, grid: Grid, parameters: Parameters, *, separate: bool) -> None:
        self.factors = 2 if separate else 1
        self._intensity, self._mean = parameters.number(quote.intensity), parameters.number(quote.mean)
        self._deviation = parameters.number(quote.volatility)
        spans = np.diff([0.0, *grid.midpoints[1:], grid.expiry]) if separate else grid.lengths
        self._spans = Table(spans)
        expected = quote.intensity * spans
        # Weighted by their size, large jumps matter further into the tail of the count.
        heaviest = expected.max() * max(1.0, np.exp(quote.mean + quote.volatility**2 / 2))
        counts = np.arange(int(min(heaviest + 10 * np.sqrt(heaviest) + 20, _MOST_THRESHOLDS)))
        counts = counts[: max(1, np.count_nonzero(special.pdtrc(counts, heaviest) > _NEGLIGIBLE))]
        if len(counts) * grid.count > _MOST_THRESHOLDS:
            raise Refusal(("market", "jumps", "intensity"), "there are too many jumps for this many steps; send fewer")
        self._most = whole(len(counts))
        self._thresholds = Table(lambda: -special.ndtri(special.pdtrc(counts, expected[:, None])))

    def add(self, law: Law, index: Value, length: Value, elapsed: Value, normals: list[Value]) -> tuple[Law, Value]:
        """The law with jumps, and the log of how much likelier the count becomes as the intensity or today moves."""
        counting = Loop("jumps", self._most)
        count = counting.sum(where(normals[0] > self._thresholds[index * self._most + counting.index], 1.0, 0.0))
        span, intensity = self._spans[index], self._intensity
        expected = intensity * span
        log_weight = nudge(count * log(intensity / freeze(intensity)) - expected)
        log_weight += count * log(1.0 - elapsed / span) + intensity * elapsed
        mean_size = exp(self._mean + 0.5 * self._deviation * self._deviation) - 1.0
        compensation = self._intensity * mean_size * length
        size = normals[1] if self.factors == 2 else law.noise
        shocks = count - expected + intensity * elapsed, sqrt(count) * size, count * (size * size - 1.0)
        law = law._replace(growth=law.growth - compensation, drift=law.drift - compensation, jump_shocks=shocks)
        if self.factors == 2:
            return law._replace(log_jump=count * self._mean + sqrt(count) * self._deviation * normals[1]), log_weight
        deviation = sqrt(law.deviation * law.deviation + count * (self._deviation * self._deviation))
        return law._replace(growth=law.growth + count * self._mean, deviation=deviation), log_weight
