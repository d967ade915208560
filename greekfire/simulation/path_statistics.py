"""The running extremum or integral of the level between dates, from each step's Brownian bridge."""

from collections.abc import Sequence

from greekfire.core.observation import State
from greekfire.core.settings import Crossing
from greekfire.kernel.functions import exp, log, maximum, select, sqrt, stop_gradient
from greekfire.kernel.value import Operand, Value, lift
from greekfire.simulation.bridge import LevelBridge, Span, continuity_shift, exponential, highest
from greekfire.simulation.claim import Leg
from greekfire.simulation.problem import draw_of_record
from greekfire.simulation.stepping import StepDraws, Transition

Weighted = tuple[Value, Operand]  # a value, and the likelihood weight of the draw behind it


class PathStatistics:
    """Tracks a path's extremum or average.

    An extremum is kept as a point on the bridge, mirrored so that it is always a maximum.
    """

    def __init__(self, leg: Leg, bridge: LevelBridge, crossing: Crossing | None) -> None:
        self._extremum = leg.payoff.extremum
        self._records = leg.payoff.records
        self._average = leg.payoff.average
        self._averaging = leg.averaging
        self._so_far = leg.payoff.past.integral if leg.payoff.past else None
        self._bridge = bridge
        self.crossing = "none" if bridge.dynamics.is_noiseless else crossing

    def start(self, x: Sequence[Value]) -> Value:
        bridge = self._bridge
        if self._extremum:
            return self._extremum.side * bridge.coordinate_of(self._extremum.start)
        if self._average and self._average.has_begun:  # As today moves, the average accrues at the spot.
            point = bridge.of_assets(x)
            level = bridge.log_level_of(point) if self._average.is_geometric else bridge.level_of(point)
            accrued = bridge.dynamics.shifts("today") * stop_gradient(level)
            return accrued if self._so_far is None else self._so_far + accrued
        return lift(0.0)

    def advance(self, statistic: Value, span: Span, landed: Value, draws: StepDraws) -> Weighted:
        """`landed` is the point after any jump or dividend that ends the step."""
        if self._extremum:
            return self._past_step(statistic, self._extremum.side, span, landed, draws)
        if self._average and self._averaging:
            area, weight = self._integral(span, draws, is_geometric=self._average.is_geometric)
            return statistic + select(self._averaging.at(draws.step), area, 0.0), weight
        return statistic, 1.0

    def records_after(self, state: State, transition: Transition) -> tuple[State, Operand]:
        """The payoff's state with its records brought up to the step's end, and the weight of the draws."""
        levels, weight, draws = [], lift(1.0), transition.draws
        for number, (record, level) in enumerate(zip(self._records, state, strict=False)):
            own = slice(None) if record.asset is None else slice(record.asset, record.asset + 1)
            bridge = self._bridge if record.asset is None else self._bridge.of_spot(record.asset)
            span = bridge.span(transition.before.x[own], transition.diffused[own], transition.step.laws[own])
            draw = draws.spare.get(draw_of_record(number))
            point, likelihood = self._past_step(
                record.side * bridge.coordinate_of(level),
                record.side,
                span,
                bridge.of_assets(transition.after.x[own]),
                draws if draw is None else draws._replace(spare={"extremum": draw}),
            )
            levels.append(bridge.level_of(record.side * point))
            weight *= likelihood
        return (*levels, *state[len(levels) :]), weight

    def _past_step(self, record: Value, side: int, span: Span, landed: Value, draws: StepDraws) -> Weighted:
        record, weight = self.raised_record(record, span.mirrored(side), draws)
        return record if landed.id == span.end.id else maximum(side * landed, record), weight

    def final(self, statistic: Value) -> Value:
        return self._bridge.level_of(self._extremum.side * statistic) if self._extremum else statistic

    def raised_record(self, record: Value, span: Span, draws: StepDraws) -> Weighted:
        top = span.end
        if self.crossing in ("sampled", "newton"):
            top = highest(span, exponential(draws.spare["extremum"]), newton=self.crossing == "newton")
        elif self.crossing == "shift":
            top = maximum(span.end, span.start) + continuity_shift(span)
        return maximum(top, record), 1.0

    def gaussian(self, mean: Value, deviation: Value, z: Value) -> Weighted:
        return mean + deviation * z, 1.0

    def _integral(self, span: Span, draws: StepDraws, *, is_geometric: bool) -> Weighted:
        """A bridge's mean over its step is Gaussian. The mean of its exponential needs a term of second order."""
        bridge, z = self._bridge, draws.spare["area"]
        length = bridge.dynamics.length(draws.step)
        move = span.end - span.start
        middle = span.start + 0.5 * move
        deviation = sqrt(span.variance / 12.0)
        if is_geometric:
            log_deviation = deviation / bridge.coordinate.unit(middle)
            return self.gaussian(length * bridge.log_level_of(middle), length * log_deviation, z)
        if not bridge.coordinate.is_log:
            return self.gaussian(length * bridge.size * middle, length * bridge.size * deviation, z)
        convexity = (move * move + span.variance) / 24.0
        log_area, weight = self.gaussian(middle + convexity + log(length), deviation, z)
        return bridge.size * exp(log_area), weight
