"""The observed level between two dates, as a Brownian bridge in a suitable coordinate."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from greekfire.kernel.functions import at_least, at_most, exp, log, maximum, normal_cdf, sqrt, stop_gradient, total
from greekfire.kernel.value import Value, lift
from greekfire.models.coordinates import LEAST_RATIO, Coordinate, Spot
from greekfire.models.dynamics import Dynamics
from greekfire.models.law import Law
from greekfire.simulation.claim import Claim

LEAST_VARIANCE = 1e-18
_NEWTON_STEPS = 6
_SOFTNESS = 0.05


class Span(NamedTuple):
    """One step of the level's diffusion. `start` and `end` are points: see `LevelBridge`."""

    start: Value
    end: Value
    variance: Value
    drift: Value
    is_proportional: bool = False  # its deviation grows with the point, where a bridge takes it to be constant
    variance_slope: Value | None = None  # against the point, of a stochastic variance that moves with the spot
    mean_end: Value | None = None  # given that variance's path

    def variance_towards(self, point: Value) -> Value:
        """With the mean of the volatility here and at that point, as Lamperti's transform measures a distance.

        It takes the mean end for the true one, so that the chance of a crossing stays exponential in the true one.
        """
        if self.variance_slope is None or self.mean_end is None:
            return self.variance
        rise = self.variance_slope * (point - 0.5 * (self.start + self.mean_end))
        there = self.variance + rise
        kept_positive = 0.5 * (there + sqrt(there * there + _SOFTNESS * rise * rise))
        deviation = 0.5 * (sqrt(self.variance) + sqrt(at_least(kept_positive, LEAST_VARIANCE)))
        return deviation * deviation

    def mirrored(self, side: int) -> "Span":
        return Span(side * self.start, side * self.end, self.variance, side * self.drift)


class LevelBridge:
    """Maps the assets' state to the level that a product observes, and back.

    A point is a level in the coordinate where it is closest to a Brownian motion.

    For one asset that is the scheme's coordinate. A level made of several assets is its own coordinate.
    """

    def __init__(self, claim: Claim, dynamics: Dynamics) -> None:
        level = claim.level
        self.dynamics = dynamics
        self._claim, self._level = claim, level
        self._sharpness = claim.leadership_sharpness
        self._in_logs = level.compares_logs and dynamics.coordinate.is_log
        self.coordinate: Coordinate = dynamics.coordinate if level.is_single else Spot()
        self.multiple = level.factors[0] if level.is_single else lift(1.0)
        self.size = self.multiple * dynamics.references[0] if level.is_single else level.typical_size

    def of_spot(self, asset: int) -> "LevelBridge":
        """That of one asset's own spot. It takes only that asset's coordinate and law."""
        spot = replace(self._level, weight_params=None, is_single=True, compares_logs=False, has_short=False)
        alone = replace(self.dynamics, assets=(self.dynamics.assets[asset],))
        return LevelBridge(replace(self._claim, level=spot), alone)

    def coordinate_of(self, level: Value) -> Value:
        return self.coordinate.of(level / self.size)

    def level_of(self, point: Value) -> Value:
        return self.size * self.coordinate.ratio(point)

    def log_level_of(self, point: Value) -> Value:
        return log(self.size) + self.coordinate.log_ratio(point)

    def unit(self, point: Value) -> Value:
        """How far the level moves when its point moves by one."""
        return self.level_of(point) if self.coordinate.is_log else self.size

    def of_assets(self, coordinates: Sequence[Value]) -> Value:
        if self._in_logs:
            return self._level.relative(self.dynamics.references, coordinates)
        return coordinates[0] if self._level.is_single else self.level(coordinates) / self.size

    def level(self, coordinates: Sequence[Value]) -> Value:
        if self._level.is_single or self._in_logs:
            return self.level_of(self.of_assets(coordinates))
        return self._level.of(self.dynamics.spots(coordinates))

    def ends(self, before: Sequence[Value], after: Sequence[Value]) -> Span:
        """For a leg that looks at nothing between dates. A basket's variance has a term for each pair of assets."""
        return Span(self.of_assets(before), self.of_assets(after), variance=lift(math.nan), drift=lift(math.nan))

    def span(self, before: Sequence[Value], after: Sequence[Value], laws: Sequence[Law]) -> Span:
        # How the point moves with each log spot, or for the worst or best would if that asset led.
        if self._level.is_single:
            exposures = [self.coordinate.unit(before[0])]
        else:
            exposures = [part / self.size for part in self._level.parts(self.dynamics.spots(before))]
        convexity = 0.0 if self.coordinate.is_log else 0.5
        pairs = list(zip(exposures, laws, strict=True))
        drifts = [exposure * (law.drift + convexity * law.variance) for exposure, law in pairs]
        variances = [exposure * exposure * law.variance for exposure, law in pairs]
        start = self.of_assets(before)
        if len(laws) == 1:
            variance, drift = variances[0], drifts[0]
        elif self._level.is_linear:
            correlation = self.dynamics.whole_correlation or self.dynamics.correlation
            variance = correlation.variance_of([exposure * sqrt(law.variance) for exposure, law in pairs])
            drift = total(drifts)
        else:
            # The step before has this kink as its end. Marking it here too would bar gamma, for today's sake alone.
            start = reduce(at_least if self._level.side > 0 else at_most, exposures)
            shares = self._leadership(exposures, start)
            variance = total(share * each for share, each in zip(shares, variances, strict=True))
            drift = total(share * each for share, each in zip(shares, drifts, strict=True))
        # Euler's scheme is one whose deviation is constant over a step, so its bridge stays the plain one.
        is_proportional = not self.coordinate.is_log and not self._level.has_short and self.dynamics.scheme != "euler"
        span = Span(start, self.of_assets(after), at_least(variance, LEAST_VARIANCE), drift, is_proportional)
        if self.coordinate.is_log and (slope := laws[0].variance_slope) is not None:
            return span._replace(variance_slope=slope, mean_end=start + laws[0].growth)
        return span

    def _leadership(self, points: Sequence[Value], best: Value) -> list[Value]:
        """Each asset's share of the step. It passes over smoothly, since a path's derivative would miss a jump."""
        weights = [exp(self._sharpness * (point - stop_gradient(best))) for point in points]
        return [weight / total(weights) for weight in weights]


def exponential(z: Value) -> Value:
    """A standard exponential from a standard normal."""
    return -log(at_least(normal_cdf(z), LEAST_RATIO))


def highest(span: Span, draw: Value, *, newton: bool = False) -> Value:
    """The bridge's maximum m, given a standard exponential: the root of 2 (m - start) (m - end) = variance * draw."""
    area = 0.5 * span.variance * draw
    if not newton:
        half_move = 0.5 * (span.end - span.start)
        return span.start + half_move + sqrt(half_move * half_move + area)
    top = maximum(span.start, span.end) + sqrt(area + LEAST_VARIANCE)
    for remaining in range(_NEWTON_STEPS, 0, -1):
        # At the root, two more steps carry the first and the second derivative, so earlier ones need none.
        top = stop_gradient(top) if remaining == 2 else top
        top -= ((top - span.start) * (top - span.end) - area) / at_least(2.0 * top - span.start - span.end, 1e-12)
    return top


def continuity_shift(span: Span) -> Value:
    """How far Broadie, Glasserman and Kou move a barrier so that checks on the grid stand for continuous ones."""
    return 0.5825971579390107 * sqrt(span.variance)
