"""A corridor's effect over one step: the chance of staying inside, and the timing of a hit."""

from typing import NamedTuple

from greekfire.core.settings import Crossing
from greekfire.kernel.functions import at_least, at_most, exp, maximum, minimum, normal_cdf, sqrt, total, where
from greekfire.kernel.value import Operand, Value, lift
from greekfire.models.law import Law
from greekfire.products.payoff import Corridor
from greekfire.products.piecewise import FAR, Piecewise
from greekfire.products.primitives import above, positive
from greekfire.simulation.observer import Observer, Span, continuity_shift, exponential, highest

# Between two walls the series of images is cut after this many each way. The rest is below 4e-11 while a step's
# variance is at most this share of the squared width.
_REFLECTIONS = 2
MOST_VARIANCE_PER_SQUARED_WIDTH = 1 / 3


class Image(NamedTuple):
    """A term of a bridge's survival: sign * exp(rate * (final distance from the near wall + offset))."""

    sign: float
    rate: Operand
    offset: Operand


class Walls:
    def __init__(self, corridor: Corridor, observer: Observer, crossing: Crossing | None, *, is_noiseless: bool):
        self.corridor, self._observer, self._is_noiseless = corridor, observer, is_noiseless
        self.is_continuous = corridor.dates is None
        self._crossing = crossing if self.is_continuous and not is_noiseless else "none"
        self.is_bridged = self._crossing in ("bridge", "sampled", "newton")
        self._levels = {side: wall for side, wall in ((1, corridor.lower), (-1, corridor.upper)) if wall is not None}
        self._side = next(iter(self._levels))  # of the near wall, which distances are measured from

    def _places(self, span: Span | None) -> dict[int, Value]:
        shift = continuity_shift(span) if span and self._crossing == "shift" else 0.0
        return {side: self._observer.place_of(wall) + side * shift for side, wall in self._levels.items()}

    def inside(self, place: Value, span: Span | None = None) -> Value:
        inside = lift(1.0)
        for side, wall in self._places(span).items():
            inside *= above(place - wall if side > 0 else wall - place, self._observer.unit(wall))
        return inside

    def survival(self, span: Span, landed: Value, draw: Value | None) -> Value:
        """Given the step's ends, and where a jump or dividend then left the level. `draw` samples the extremum."""
        if not self.is_bridged:
            return self.inside(landed, span) * (self.inside(span.end, span) if self._checks_both(span, landed) else 1.0)
        after_jump = self.inside(landed) if self._checks_both(span, landed) else 1.0
        if draw is not None and self._crossing != "bridge":
            towards = -self._side
            nearest = towards * highest(
                self._facing(span).mirrored(towards), exponential(draw), newton=self._crossing == "newton"
            )
            return self.inside(nearest) * after_jump
        near, width = self._near_wall()
        distance, unit = self._side * (span.end - near), self._observer.unit(near)
        return (
            self.bridge(
                span, positive(distance, unit) - (positive(distance - width, unit) if width is not None else 0.0)
            )
            * after_jump
        )

    def _checks_both(self, span: Span, landed: Value) -> bool:
        return self.is_continuous and landed.id != span.end.id

    def _facing(self, span: Span) -> Span:
        """The span with the variance that holds between its start and a lone wall, which cuts the bridge's bias."""
        near, width = self._near_wall()
        if width is not None or not span.is_proportional:
            return span
        return span._replace(variance=span.variance * near / at_least(span.start, 1e-3 * near))

    def _near_wall(self) -> tuple[Value, Value | None]:
        places = self._places(None)
        return places[self._side], places[-1] - places[1] if len(places) == 2 else None

    def bridge(self, span: Span, distance: Value | None = None) -> Value:
        """The chance of no hit in a step that ends inside the corridor."""
        if distance is None:
            near, width = self._near_wall()
            distance = _clamped(self._side * (span.end - near), width)
        return total(sign * exp(rate * (distance + offset)) for sign, rate, offset in self._images(span))

    def _images(self, span: Span) -> list[Image]:
        if not self.is_bridged:
            return [Image(1.0, 0.0, 0.0)]
        near, width = self._near_wall()
        # A path that starts a step outside has no weight left, so clamping it changes nothing.
        distance, scale = _clamped(self._side * (span.start - near), width), -2.0 / self._facing(span).variance
        images = []
        for n in range(-_REFLECTIONS, _REFLECTIONS + 1) if width is not None else [0]:
            leap = n * width if width is not None else 0.0
            images += [Image(1.0, scale * leap, leap - distance), Image(-1.0, scale * (distance + leap), leap)]
        return images

    def open_range(self, span: Span, law: Law, mean: Value, deviation: Value) -> tuple[Operand, Operand]:
        """The standard normals z for which a diffusion that ends at mean + deviation z leaves the level inside."""
        bounds: dict[int, Operand] = {1: -FAR, -1: FAR}
        observer = self._observer
        for side, wall in self._places(span).items():
            before_jump = wall
            if law.dividend is not None:
                before_jump = observer.place_of(observer.level_of(wall) + law.dividend * observer.multiple)
            if law.log_jump is not None:
                is_log = observer.coordinate.is_log
                before_jump = before_jump - law.log_jump if is_log else before_jump * exp(-law.log_jump)
            if self.is_continuous and before_jump is not wall:
                before_jump = (maximum if side > 0 else minimum)(wall, before_jump)
            bounds[side] = (before_jump - mean) / deviation
        return bounds[1], bounds[-1]

    def surviving_mean(self, paid: Piecewise, span: Span, mean: Value, deviation: Value) -> Value:
        """The mean of `paid` times the bridge's survival, over ends at mean + deviation z. `paid` is zero outside."""
        distance = self._side * (mean - self._near_wall()[0])
        terms = self._images(span)
        return total(
            sign * paid.expectation(rate * (distance + offset), rate * self._side * deviation)
            for sign, rate, offset in terms
        )

    def interest_gained(self, span: Span, interest: Value, draw: Value | None) -> Operand:
        """What a unit paid at a hit in this step gains over one paid at the step's end, valued at that end.

        By parts, it is the interest on the chance of a hit by each earlier time. One time is drawn, so nothing depends
        on the length of the step.
        """
        if self.is_continuous and self._is_noiseless:
            places = list(self._places(None).values())
            wall = where(span.end < span.start, places[0], places[-1])
            share = (wall - span.start) / where(span.end.equals(span.start), 1.0, span.end - span.start)
            return (1.0 - self.inside(span.end)) * (exp(interest * (1.0 - _clamped(share, lift(1.0)))) - 1.0)
        if not self.is_bridged or draw is None:
            return 0.0
        root = at_least(normal_cdf(draw), 1e-4)  # Early times are drawn more often: the chance changes fastest there.
        share = root * root
        so_far = Span(span.start, span.end, share * span.variance, share * span.drift)
        mean, deviation = span.start + so_far.drift, sqrt(so_far.variance)
        bounds = {1: lift(-FAR), -1: lift(FAR)} | {
            side: (wall - mean) / deviation for side, wall in self._places(None).items()
        }
        survival = self.surviving_mean(Piecewise.between(bounds[1], bounds[-1]), so_far, mean, deviation)
        return 2.0 * root * interest * exp(interest * (1.0 - share)) * (1.0 - survival)


def _clamped(distance: Value, width: Value | None) -> Value:
    return at_least(distance if width is None else at_most(distance, width), 0.0)
