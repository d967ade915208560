"""Walks that integrate one Gaussian draw exactly, which turns the payoff's jumps and kinks into smooth functions."""

import math
from collections.abc import Callable

from greekfire.kernel.functions import (
    at_least,
    at_most,
    exp,
    freeze,
    normal_cdf,
    normal_quantile,
    scaled_cdf,
    sqrt,
    where,
)
from greekfire.kernel.value import Operand, Value, is_constant, lift
from greekfire.models.coordinates import LogSpot
from greekfire.models.law import Law
from greekfire.models.model import Model, Step
from greekfire.products.payoff import Date, Expiry, Extremum, Payoff
from greekfire.products.piecewise import FAR, Piecewise, normal_mass
from greekfire.products.primitives import Real
from greekfire.simulation.held import require_density
from greekfire.simulation.observer import Observer, Span
from greekfire.simulation.scene import Moment, Scene, Unsuitable
from greekfire.simulation.walk import Path, Walk, plain
from greekfire.simulation.walls import Walls


def conditioned_walk(scene: Scene, payoff: Payoff, model: Model, surviving: bool) -> Walk:
    """The walk that suits the payoff. If `surviving`, only steps that stay in its corridor are drawn."""
    if len(model.assets) > 1 or scene.level_for(model).multiple is None:
        raise Unsuitable("it needs a single asset")
    if model.is_noiseless or not (model.has_density or model.conditions_widely):
        raise Unsuitable("it needs a Gaussian draw, which zero volatility or perfect correlation takes away")
    if payoff.scales:
        return OpeningWalk(scene, payoff, model)
    if isinstance(payoff.watch, Extremum):
        return RecordWalk(scene, payoff, model)
    if payoff.watch or not payoff.uses_primitives:
        raise Unsuitable("no single draw of this payoff can be integrated exactly")
    return (SurvivingWalk if surviving and payoff.corridor else ClosingWalk)(scene, payoff, model)


class OpeningWalk(Walk):
    """Integrates the noise before the first date. Every later level is a multiple of the level then."""

    def __init__(self, scene: Scene, payoff: Payoff, model: Model) -> None:
        super().__init__(scene, payoff, model)
        if not model.ignores_spot or len(model.dividend_dates):
            raise Unsuitable(
                "it needs levels that scale with the spot, unlike under local volatility or cash dividends"
            )
        first = float(self.grid.times[1:][self.needed_steps()][0])
        self.leave_undrawn(0.0, first if first < self.grid.expiry else first / 2)

    def start(self) -> Path:
        path = super().start()
        return path._replace(x=(freeze(path.x[0]),))

    def finish(self, final: Path, before_last: Callable[[], Path]) -> Value:
        ratio = self.model.coordinate.ratio(self.model.start()[0][0])
        return self.settle(final, Piecewise.lognormal(ratio / freeze(ratio), sqrt(final.undrawn)))


class RecordWalk(Walk):
    """Integrates the draw of the last step's extremum."""

    def __init__(self, scene: Scene, payoff: Payoff, model: Model) -> None:
        super().__init__(scene, payoff, model)
        if scene.problem.crossing not in ("sampled", "newton") or model.ends_steps_abruptly:
            raise Unsuitable("it needs a sampled extremum, and no jumps or cash dividends")

    def finish(self, final: Path, before_last: Callable[[], Path]) -> Value:
        assert isinstance(self.payoff.watch, Extremum)
        path, side, moment, log_of = (
            before_last(),
            self.payoff.watch.side,
            self.scene.last,
            self.model.coordinate.log_ratio,
        )
        variance = self.model.step(moment.step, path.x, path.hidden, moment.normals).laws[0].variance
        start, end, record = log_of(path.x[0]), log_of(final.x[0]), log_of(side * path.watched)
        # The mean has no kink where the end passes the record: a bridge is sure to get as far as its end.
        known = side * at_least(side * end, side * record)
        centre, deviation = 0.5 * (start + end) + 0.25 * variance, 0.5 * sqrt(variance)
        log_scale = (end - start) * (end - start) / (2.0 * variance) + centre - 0.125 * variance
        beyond = math.sqrt(2 * math.pi) * deviation * scaled_cdf(log_scale, side * (centre - known) / deviation)
        return self.settle(final, watched=self.observer.size * (exp(known) + side * beyond))


class ClosingWalk(Walk):
    """Integrates the noise since the last date before expiry; where that is the whole path, its second half."""

    def __init__(self, scene: Scene, payoff: Payoff, model: Model) -> None:
        super().__init__(scene, payoff, model)
        expiry = self.grid.expiry
        if self.grid.marks(model.dividend_dates)[-1]:
            raise Unsuitable("a cash dividend falls on the expiry date")
        start = self.last_date_before_expiry() if model.conditions_widely else float(self.grid.times[-2])
        if not model.has_density and start > 0:
            raise Unsuitable("it needs a Gaussian draw, which zero volatility or perfect correlation takes away")
        self._last_drawn = float(self.leave_undrawn(start or expiry / 2, expiry, in_loop=False)[-1])

    def survival(self, walls: Walls, span: Span, landed: Value, moment: Moment) -> Value:
        return walls.survival(span, landed, None)

    def level_after(self, law: Law, log_mean: Value, deviation: Value) -> Piecewise:
        jump = 0.0 if law.log_jump is None else law.log_jump
        return Piecewise.lognormal(self.observer.size * exp(log_mean + jump), deviation)

    def finish(self, final: Path, before_last: Callable[[], Path]) -> Value:
        path, moment = before_last(), self.scene.last
        step, (mean,), (deviation,) = self.last_law(path, self._last_drawn)
        law = step.laws[0]._replace(dividend=None)
        level = self.level_after(law, mean, deviation)
        date = self.date_at(path.x, path, moment, step)._replace(level=level)
        state, paid = self.payoff.observe(path.state, date)
        settled = Piecewise.of(self.payoff.settle(state, Expiry(level, path.watched, lift(1.0), date.discount)))
        if self.walls is None:
            worth = plain(paid) + settled.expectation()
        else:
            worth = plain(paid) + self._through_walls(self.walls, settled, path, law, mean, deviation)
        return path.weight * exp(step.log_weight) * (path.cash + path.alive * date.discount * worth)

    def _through_walls(
        self, walls: Walls, settled: Piecewise, path: Path, law: Law, mean: Value, deviation: Value
    ) -> Value:
        moment, start = self.scene.last, self.model.coordinate.log_ratio(path.x[0])
        in_logs = Observer(self.scene.level_for(self.model), self.model.in_coordinate(LogSpot()))
        walls = Walls(walls.corridor, in_logs, self.scene.problem.crossing, is_noiseless=False)
        span = in_logs.span([start], [mean], [law])
        inside = Piecewise.between(*_when_due(self.scene, walls, moment, walls.open_range(span, law, mean, deviation)))
        at_hit = self.paid_at_hit
        kept = walls.surviving_mean((settled - at_hit) * inside, span, mean, deviation)
        return kept + at_hit * (1.0 + self.interest_gained(walls, span, moment))


def _when_due(scene: Scene, walls: Walls, moment: Moment, bounds: tuple[Operand, Operand]) -> tuple[Value, Value]:
    due = scene.due(walls.corridor.dates, moment.step)
    return where(due, bounds[0], -FAR), where(due, bounds[1], FAR)


class SurvivingWalk(ClosingWalk):
    """One-step survival (Glasserman and Staum): each step is drawn inside the corridor, and weighed by that chance."""

    def __init__(self, scene: Scene, payoff: Payoff, model: Model) -> None:
        super().__init__(scene, payoff, model)
        require_density(model)
        if scene.can_pool(model) and self.last_date_before_expiry() > 0:
            self.pools, self._drawn = True, None
        self._least_tail = 1e-100 if scene.problem.precision == "float64" else 1e-15

    def move(self, path: Path, step: Step, moment: Moment) -> tuple[tuple[Value, ...], Path]:
        assert self.walls is not None
        (x,), (law,) = path.x, step.laws
        span = self.observer.span(path.x, path.x, step.laws)
        mean, deviation = self.model.moved(x, law, 0.0), self.model.coordinate.unit(x) * law.deviation
        low, high = _when_due(self.scene, self.walls, moment, self.walls.open_range(span, law, mean, deviation))
        self._chance, noise = _truncated(low, high, law.noise, self._least_tail)
        log_mean = self.model.coordinate.log_ratio(x) + law.growth
        self._level = self.level_after(law, log_mean, law.deviation)
        if law.dividend is not None:
            self._level -= law.dividend * self.observer.multiple
        return super().move(path, step._replace(laws=(law._replace(noise=noise),)), moment)

    def survival(self, walls: Walls, span: Span, landed: Value, moment: Moment) -> Value:
        return self._chance * walls.bridge(span)

    def paid(self, amount: Real | float, path: Path, date: Date) -> Value:
        """A date pays whether or not the path survives it, so its cash is averaged over all steps."""
        return plain(self.payoff.observe(path.state, date._replace(level=self._level))[1])


def _truncated(low: Value, high: Value, z: Value, least: float) -> tuple[Value, Value]:
    """The chance that a standard normal lies between the bounds, and z mapped to there in order."""
    open_below, open_above = is_constant(low, -FAR), is_constant(high, FAR)
    if open_below or open_above:
        chance = normal_cdf(high) if open_below else normal_cdf(-low)
    else:
        (chance,) = normal_mass(0.0, low, high)
    below = (0.0 if open_below else normal_cdf(low)) + normal_cdf(z) * chance
    beyond = (0.0 if open_above else normal_cdf(-high)) + normal_cdf(-z) * chance
    quantile = normal_quantile(at_least(at_most(below, beyond), least))
    return chance, where(below < beyond, quantile, -quantile)
