"""A barrier, or two, over one step: the chance of survival, and the timing of a hit."""

import copy
from typing import NamedTuple, cast

from greekfire.core.piecewise import FAR, Piecewise
from greekfire.core.primitives import above, positive
from greekfire.core.settings import Crossing
from greekfire.kernel.functions import at_least, at_most, exp, maximum, minimum, normal_cdf, select, sqrt, total
from greekfire.kernel.value import Operand, Table, Value, lift
from greekfire.models.law import Law
from greekfire.products.payoff import Barriers, on_date
from greekfire.simulation.bridge import LevelBridge, Span, continuity_shift, exponential, highest
from greekfire.simulation.claim import Leg
from greekfire.simulation.paths import Due
from greekfire.simulation.stepping import StepDraws

# Between two barriers the series of images is cut after this many each way. The rest is below 4e-11 while a step's
# variance is at most this share of the squared width.
_REFLECTIONS = 2
MOST_VARIANCE_PER_SQUARED_WIDTH = 1 / 3


class Image(NamedTuple):
    """A term of a bridge's survival: sign * exp(rate * (final distance from the near barrier + offset))."""

    sign: float
    rate: Operand
    offset: Operand


class BarrierMonitor:
    def __init__(
        self, barrier: Barriers, dates: Due, bridge: LevelBridge, crossing: Crossing | None, window: Due | None = None
    ) -> None:
        self.dates = dates
        self._window = window
        self.is_continuous = barrier.dates is None
        self.rebate: Operand = 0.0 if barrier.rebate is None else cast(Value, barrier.rebate)
        self._date_numbers: tuple[Table, ...] = ()
        self._has_rebate = barrier.rebate is not None
        self._bridge = bridge
        self._is_noiseless = bridge.dynamics.is_noiseless
        self._crossing = crossing if self.is_continuous and not self._is_noiseless else "none"
        self._is_bridged = self._crossing in ("bridge", "sampled", "newton")
        sides = ((1, barrier.lower), (-1, barrier.upper))
        self._levels = {side: cast(Value, level) for side, level in sides if level is not None}  # Tables, until `on`
        self._side = next(iter(self._levels))  # of the near barrier, which distances are measured from

    @classmethod
    def of(cls, leg: Leg, bridge: LevelBridge, crossing: Crossing | None) -> "BarrierMonitor | None":
        if leg.payoff.barrier is None or leg.barrier_dates is None:
            return None
        monitor = cls(leg.payoff.barrier, leg.barrier_dates, bridge, crossing, leg.barrier_window)
        monitor._date_numbers = leg.date_numbers
        return monitor

    def on(self, step: Value | None) -> "BarrierMonitor":
        """As it stands at the end of that step, or today. A barrier that varies by date is of no use without this."""
        if not self._date_numbers:
            return self
        number = lift(0, "integer") if step is None else self._date_numbers[0][step]
        monitor = copy.copy(self)
        monitor._levels = {side: on_date(level, number) for side, level in self._levels.items()}
        monitor.rebate = self.rebate[number] if isinstance(self.rebate, Table) else self.rebate
        return monitor

    def _points(self, span: Span | None) -> dict[int, Value]:
        shift = continuity_shift(span) if span and self._crossing == "shift" else 0.0
        return {side: self._bridge.coordinate_of(barrier) + side * shift for side, barrier in self._levels.items()}

    def inside(self, point: Value, span: Span | None = None) -> Value:
        inside = lift(1.0)
        for side, barrier in self._points(span).items():
            inside *= above(point - barrier if side > 0 else barrier - point, self._bridge.unit(barrier))
        return inside

    def survival(self, span: Span, landed: Value, draw: Value | None, step: Value) -> Value:
        """Given the step's ends, and where a jump or dividend then left the level. `draw` samples the extremum."""
        survival = self._survival_throughout(span, landed, draw)
        if self._window is None or self._window.is_today:
            return survival
        return select(self._window.at(step), survival, self.inside(landed))  # A window opens with a look at the level.

    def _within_window(self, step: Value, within: Operand, outside: Operand) -> Operand:
        return within if self._window is None else select(self._window.at(step), within, outside)

    def _survival_throughout(self, span: Span, landed: Value, draw: Value | None) -> Value:
        if not self._is_bridged:
            return self.inside(landed, span) * (self.inside(span.end, span) if self._checks_both(span, landed) else 1.0)
        after_jump = self.inside(landed) if self._checks_both(span, landed) else 1.0
        if draw is not None and self._crossing != "bridge":
            towards = -self._side
            nearest = towards * highest(
                self._facing(span).mirrored(towards), exponential(draw), newton=self._crossing == "newton"
            )
            return self.inside(nearest) * after_jump
        near, width = self._near_barrier()
        distance = self._side * (span.end - near)
        unit = self._bridge.unit(near)
        overshoot = 0.0 if width is None else positive(distance - width, unit)
        return self._no_crossing(span, positive(distance, unit) - overshoot) * after_jump

    def _checks_both(self, span: Span, landed: Value) -> bool:
        return self.is_continuous and landed.id != span.end.id

    def _facing(self, span: Span) -> Span:
        """The span with the variance that holds between its start and a lone barrier, which cuts the bridge's bias."""
        near, width = self._near_barrier()
        if width is not None:
            return span
        if not span.is_proportional:
            return span._replace(variance=span.variance_towards(near))
        return span._replace(variance=span.variance * near / at_least(span.start, 1e-3 * near))

    def _near_barrier(self) -> tuple[Value, Value | None]:
        points = self._points(None)
        return points[self._side], points[-1] - points[1] if len(points) == 2 else None

    def no_crossing(self, span: Span, step: Value) -> Operand:
        """The chance of no hit in a step that ends between the barriers."""
        near, width = self._near_barrier()
        return self._within_window(step, self._no_crossing(span, _clamped(self._side * (span.end - near), width)), 1.0)

    def _no_crossing(self, span: Span, distance: Value) -> Value:
        return total(sign * exp(rate * (distance + offset)) for sign, rate, offset in self._images(span))

    def _images(self, span: Span) -> list[Image]:
        if not self._is_bridged:
            return [Image(1.0, 0.0, 0.0)]
        near, width = self._near_barrier()
        # A path that starts a step outside has no weight left, so clamping it changes nothing.
        distance = _clamped(self._side * (span.start - near), width)
        scale = -2.0 / self._facing(span).variance
        images = []
        for n in range(-_REFLECTIONS, _REFLECTIONS + 1) if width is not None else [0]:
            leap = n * width if width is not None else 0.0
            images += [Image(1.0, scale * leap, leap - distance), Image(-1.0, scale * (distance + leap), leap)]
        return images

    def _open_range(self, span: Span, law: Law, mean: Value, deviation: Value, step: Value) -> tuple[Operand, Operand]:
        """The standard normals z for which a diffusion that ends at mean + deviation z leaves the level inside."""
        bounds: dict[int, Operand] = {1: -FAR, -1: FAR}
        bridge = self._bridge
        for side, barrier in self._points(span).items():
            before_jump = barrier
            if law.dividend is not None:
                before_jump = bridge.coordinate_of(bridge.level_of(barrier) + law.dividend * bridge.multiple)
            if law.log_jump is not None:
                is_log = bridge.coordinate.is_log
                before_jump = before_jump - law.log_jump if is_log else before_jump * exp(-law.log_jump)
            if self.is_continuous and before_jump is not barrier:
                nearer = (maximum if side > 0 else minimum)(barrier, before_jump)
                before_jump = lift(self._within_window(step, nearer, before_jump))
            bounds[side] = (before_jump - mean) / deviation
        return bounds[1], bounds[-1]

    def open_range_when_due(
        self, span: Span, law: Law, mean: Value, deviation: Value, step: Value
    ) -> tuple[Value, Value]:
        low, high = self._open_range(span, law, mean, deviation, step)
        is_due = self.dates.at(step)
        return select(is_due, low, -FAR), select(is_due, high, FAR)

    def surviving_mean(self, paid: Piecewise, span: Span, mean: Value, deviation: Value, step: Value) -> Value:
        """The mean of `paid` times the bridge's survival, over ends at mean + deviation z. `paid` is zero outside."""
        distance = self._side * (mean - self._near_barrier()[0])
        terms = self._images(span)
        bridged = total(
            sign * paid.expectation(rate * (distance + offset), rate * self._side * deviation)
            for sign, rate, offset in terms
        )
        return bridged if self._window is None else select(self._window.at(step), bridged, paid.expectation())

    def interest_gained(self, span: Span, draws: StepDraws) -> Operand:
        """What a unit paid at a hit in this step gains over one paid at the step's end, valued at that end.

        By parts, it is the interest on the chance of a hit by each earlier time. One time is drawn, so nothing depends
        on the length of the step.
        """
        return self._within_window(draws.step, self._interest_gained(span, draws), 0.0) if self._has_rebate else 0.0

    def _interest_gained(self, span: Span, draws: StepDraws) -> Operand:
        interest = self._bridge.dynamics.interest(draws.step)
        draw = draws.spare.get("hit time")
        if self.is_continuous and self._is_noiseless:
            points = list(self._points(None).values())
            barrier = select(span.end < span.start, points[0], points[-1])
            share = (barrier - span.start) / select(span.end.equals(span.start), 1.0, span.end - span.start)
            return (1.0 - self.inside(span.end)) * (exp(interest * (1.0 - _clamped(share, lift(1.0)))) - 1.0)
        if not self._is_bridged or draw is None:
            return 0.0
        root = at_least(normal_cdf(draw), 1e-4)  # Early times are drawn more often: the chance changes fastest there.
        share = root * root
        so_far = Span(span.start, span.end, share * span.variance, share * span.drift)
        mean = span.start + so_far.drift
        deviation = sqrt(so_far.variance)
        bounds = {1: lift(-FAR), -1: lift(FAR)} | {
            side: (barrier - mean) / deviation for side, barrier in self._points(None).items()
        }
        survival = self.surviving_mean(Piecewise.between(bounds[1], bounds[-1]), so_far, mean, deviation, draws.step)
        return 2.0 * root * interest * exp(interest * (1.0 - share)) * (1.0 - survival)


def _clamped(distance: Value, width: Value | None) -> Value:
    return at_least(distance if width is None else at_most(distance, width), 0.0)
