"""The plain walk: draw each step, show it to the payoff, and add up what is paid."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from greekfire.core.timeline import SAME_DATE, Array, Flags
from greekfire.kernel.functions import exp, freeze, log, maximum, sqrt, where
from greekfire.kernel.value import Operand, Table, Value, lift, number
from greekfire.models.model import Model, Step
from greekfire.products.payoff import Average, Date, Expiry, Extremum, Outlook, Payoff, State
from greekfire.products.piecewise import Piecewise
from greekfire.products.primitives import Real
from greekfire.simulation.observer import Observer, Span, continuity_shift, exponential, highest
from greekfire.simulation.outlook import features_of, outlook_after
from greekfire.simulation.scene import Moment, Scene
from greekfire.simulation.walls import Walls

T = TypeVar("T")


class Path(NamedTuple):
    """All that a path remembers."""

    x: tuple[Value, ...]  # the assets' coordinates
    hidden: tuple[tuple[Value, ...], ...]
    state: State  # the payoff's
    watched: Value
    alive: Value  # the chance that it is still in the corridor
    cash: Value  # paid so far, discounted
    weight: Value  # one, but its derivatives are those of the likelihood of what is held still
    undrawn: Value  # the variance of the log spot that has been left out, to be dealt with later
    pooled: Value  # the noise that goes with it, while steps are pooled


def each(function: Callable[..., Any], first: T, *others: Any) -> T:
    """Apply a function to the leaves of nested tuples of one shape."""
    if not isinstance(first, tuple):
        return function(first, *others)  # type: ignore[no-any-return]
    return tuple.__new__(type(first), (each(function, *parts) for parts in zip(first, *others, strict=True)))


def plain(amount: Real | float) -> Value:
    return amount.expectation() if isinstance(amount, Piecewise) else lift(amount)


class Walk:
    def __init__(self, scene: Scene, payoff: Payoff, model: Model) -> None:
        self.scene, self.payoff, self.model, self.grid = scene, payoff, model, scene.grid
        self.level = scene.level_for(model)
        self.observer = Observer(self.level, model)
        self.walls = None
        if payoff.corridor:
            self.walls = Walls(payoff.corridor, self.observer, scene.problem.crossing, is_noiseless=model.is_noiseless)
        self._drawn: Table | None = None
        self.pools = False
        self.final_weight = lift(1.0)

    def value(self) -> Value:
        """The path's discounted cash."""
        time = self.scene.time
        carries = each(time.carry, self.start())
        before: Path = each(lambda carry: carry.value, carries)
        with time.body():
            after = self.advance(before, self.scene.now)
        each(lambda carry, value: carry.set(value), carries, after)
        return self.finish(each(lambda carry: carry.final, carries), lambda: each(time.last, before))

    def origin(self) -> tuple[tuple[Value, ...], tuple[tuple[Value, ...], ...]]:
        return self.model.start()

    def start(self) -> Path:
        x, hidden = self.origin()
        zero, one = lift(0.0), lift(1.0)
        path = Path(x, hidden, self.payoff.start(), self._start_watching(x), one, zero, one, zero, zero)
        due = tuple(lift(self._is_today(dates), "flag") for dates in self.payoff.schedules)
        seen = x if self.payoff.sees_live_spot else tuple(map(freeze, x))
        if any(self._is_today(dates) for dates in self.payoff.schedules):
            features = features_of(self.level, self.model, x, hidden) if self.payoff.sees_live_spot else ()
            state, paid = self.payoff.observe(path.state, self._date(seen, due, Outlook(features)))
            path = path._replace(state=state, cash=plain(paid))
        if self.walls and not self.walls.is_continuous and self._is_today(self.walls.corridor.dates):
            alive = self.walls.inside(self.observer.place(seen))
            path = path._replace(alive=alive, cash=path.cash + self.paid_at_hit * (1.0 - alive))
        return path

    @staticmethod
    def _is_today(dates: Array | None) -> bool:
        return dates is None or bool(len(dates) and dates[0] <= SAME_DATE)

    @property
    def paid_at_hit(self) -> Operand:
        amount = self.walls.corridor.paid_at_hit if self.walls else None
        return 0.0 if amount is None else amount

    def advance(self, path: Path, moment: Moment) -> Path:
        step = self.model.step(moment.step, path.x, path.hidden, moment.normals)
        if self.pools:
            step, path = self._pool(step, path, self.ends_pool(moment))
        moved, path = self.move(path, step, moment)
        return self.arrive(path, step, moment, moved)

    def ends_pool(self, moment: Moment) -> Value:
        return self.scene.due(self.grid.times[1:][self.needed_steps()], moment.step)

    @staticmethod
    def _pool(step: Step, path: Path, ends: Value) -> tuple[Step, Path]:
        """Save up the spot's own noise until a date needs the spot, which gives the same path in one wide Gaussian."""
        (law,) = step.laws
        variance, pooled = path.undrawn + law.deviation * law.deviation, path.pooled + law.deviation * law.noise
        # The noise is standard normal whatever the parameters, so it need not move with them.
        deviation, noise = sqrt(variance), freeze(pooled / sqrt(variance))
        law = law._replace(deviation=where(ends, deviation, 1.0), noise=where(ends, noise, 0.0))
        path = path._replace(undrawn=where(ends, 0.0, variance), pooled=where(ends, 0.0, pooled))
        return step._replace(laws=(law,)), path

    def move(self, path: Path, step: Step, moment: Moment) -> tuple[tuple[Value, ...], Path]:
        """Where the diffusion takes each asset."""
        if self._drawn is None:
            return tuple(self.model.moved(x, law, law.noise) for x, law in zip(path.x, step.laws, strict=True)), path
        (x,), (law,), drawn = path.x, step.laws, self._drawn[moment.step]
        moved = self.model.moved(x, law, drawn * law.noise)
        if not self.model.coordinate.is_log:  # What is left out is lognormal, so the rest of its step must be too.
            moved = where(drawn < 1.0, x * exp(law.growth + law.deviation * drawn * law.noise), moved)
        return (moved,), path._replace(undrawn=path.undrawn + law.deviation * law.deviation * (1.0 - drawn * drawn))

    def leave_undrawn(self, start: float, end: float, *, in_loop: bool = True) -> Array:
        """Leave out the noise between two times. Returns the share of each step's noise that is still drawn."""
        times = self.grid.times
        overlaps = np.minimum(times[1:], end) - np.maximum(times[:-1], start)
        kept = self.grid.lengths - np.where(overlaps > SAME_DATE / 2, overlaps, 0)
        drawn = np.sqrt(np.where(kept > SAME_DATE / 2, kept, 0) / self.grid.lengths)
        if in_loop or (drawn[:-1] < 1).any():
            self._drawn = Table(drawn)
        return np.asarray(drawn)

    def last_date_before_expiry(self) -> float:
        """The last time before expiry that the payoff, or a dividend, needs the spot at."""
        if self.scene.is_watched or (self.model.ends_steps_abruptly and self.model.jumps):
            return float(self.grid.times[-2])
        return float(self.grid.times[:-1][np.append(True, self.needed_steps()[:-1])][-1])

    def needed_steps(self) -> Flags:
        return self.scene.needed_steps([self.payoff], self.model)

    def arrive(self, path: Path, step: Step, moment: Moment, moved: Sequence[Value]) -> Path:
        """Everything that follows from where the diffusion went."""
        landed = tuple(self.model.jumped(x, law) for x, law in zip(moved, step.laws, strict=True))
        seen = self.seen(landed)
        span = self.observer.span(path.x, moved, step.laws)
        path = path._replace(hidden=step.hidden, weight=path.weight * exp(step.log_weight))
        date = self.date_at(seen, path, moment, step)
        state, paid = self.payoff.observe(path.state, date)
        survival, hit = self.cross(path, span, self.observer.place(seen), moment)
        cash = path.cash + path.alive * date.discount * (self.paid(paid, path, date) + self.paid_at_hit * hit)
        path = self._watch(path, span, self.observer.place(landed), moment)
        return path._replace(x=landed, state=state, alive=path.alive * survival, cash=cash)

    def seen(self, x: tuple[Value, ...]) -> tuple[Value, ...]:
        return x

    def paid(self, amount: Real | float, path: Path, date: Date) -> Value:
        return plain(amount)

    def _date(self, x: Sequence[Value], due: tuple[Value, ...], outlook: Outlook) -> Date:
        """As if it were today."""
        level, log_level = self.observer.level(x), self.observer.log_level_of(self.observer.place(x))
        spots = tuple(self.model.spots(x))
        return Date(level, level, log_level, spots, lift(0.0), due, lift(0, "word"), lift(1.0), outlook)

    def date_at(self, x: Sequence[Value], path: Path, moment: Moment, step: Step) -> Date:
        due, outlook = tuple(self.scene.due(dates, moment.step) for dates in self.payoff.schedules), Outlook()
        if self.payoff.sees_live_spot:
            outlook = outlook_after(self.level, self.model, path.x, x, step, moment.normals)
        time, discount = self.model.end_time(moment.step), self.model.discount(moment.step)
        return self._date(x, due, outlook)._replace(time=time, turn=moment.step + 1, discount=discount)

    def cross(self, path: Path, span: Span, landed: Value, moment: Moment) -> tuple[Operand, Operand]:
        """The chance of staying in the corridor, and the worth at the step's end of a unit paid on leaving it."""
        if self.walls is None:
            return 1.0, 0.0
        survival = self.survival(self.walls, span, landed, moment)
        survival = where(self.scene.due(self.walls.corridor.dates, moment.step), survival, 1.0)
        return survival, 1.0 - survival + self.interest_gained(self.walls, span, moment)

    def survival(self, walls: Walls, span: Span, landed: Value, moment: Moment) -> Value:
        return walls.survival(span, landed, moment.spare.get("extremum"))

    def interest_gained(self, walls: Walls, span: Span, moment: Moment) -> Operand:
        if walls.corridor.paid_at_hit is None:
            return 0.0
        return walls.interest_gained(span, self.model.interest(moment.step), moment.spare.get("hit time"))

    def _start_watching(self, x: tuple[Value, ...]) -> Value:
        match self.payoff.watch:
            case Extremum(side, start):
                return side * self.observer.place_of(start)
            case Average(geometric, start) if start == 0:  # As today moves, the average accrues at the spot.
                place = self.observer.place(x)
                level = self.observer.log_level_of(place) if geometric else self.observer.level_of(place)
                return self.model.shifts("today") * freeze(level)
        return lift(0.0)

    def _watch(self, path: Path, span: Span, landed: Value, moment: Moment) -> Path:
        match self.payoff.watch:
            case Extremum(side, _):
                path = self.raise_record(path, span.mirrored(side), moment)
                return path if landed.id == span.end.id else path._replace(watched=maximum(side * landed, path.watched))
            case Average(geometric, start):
                area, weighted = self._integrate(path, span, moment, geometric=geometric)
                counts = self.scene.due(self.grid.times[1:][self.grid.midpoints > start], moment.step)
                return weighted._replace(watched=path.watched + where(counts, area, 0.0))
        return path

    def raise_record(self, path: Path, span: Span, moment: Moment) -> Path:
        crossing = "none" if self.model.is_noiseless else self.scene.problem.crossing
        if crossing in ("sampled", "newton"):
            top = highest(span, exponential(moment.spare["extremum"]), newton=crossing == "newton")
        else:
            top = maximum(span.end, span.start) + continuity_shift(span) if crossing == "shift" else span.end
        return path._replace(watched=maximum(top, path.watched))

    def _integrate(self, path: Path, span: Span, moment: Moment, *, geometric: bool) -> tuple[Value, Path]:
        """A bridge's mean over its step is Gaussian. The mean of its exponential needs a term of second order."""
        length, observer, move = self.model.length(moment.step), self.observer, span.end - span.start
        middle, deviation, z = span.start + 0.5 * move, sqrt(span.variance / 12.0), moment.spare["area"]
        if geometric:
            mean, deviation = observer.log_level_of(middle), deviation / observer.coordinate.unit(middle)
            return self.gaussian(path, length * mean, length * deviation, z)
        if not observer.coordinate.is_log:
            return self.gaussian(path, length * observer.size * middle, length * observer.size * deviation, z)
        log_area, path = self.gaussian(path, middle + (move * move + span.variance) / 24.0 + log(length), deviation, z)
        return observer.size * exp(log_area), path

    def gaussian(self, path: Path, mean: Value, deviation: Value, z: Value) -> tuple[Value, Path]:
        return mean + deviation * z, path

    def finish(self, final: Path, before_last: Callable[[], Path]) -> Value:
        self.final_weight = final.weight
        return self.settle(final)

    def settle(self, path: Path, scale: Real | None = None, watched: Value | None = None) -> Value:
        """The worth of a path at expiry. Its levels are still to be multiplied by `scale`, if there is one."""
        scale = lift(1.0) if scale is None else scale
        if watched is None:
            watch = self.payoff.watch
            watched = self.observer.level_of(watch.side * path.watched) if isinstance(watch, Extremum) else path.watched
        level, discount = scale * self.observer.level(self.seen(path.x)), self.model.discount(self.scene.last_step)
        paid = self.payoff.settle(path.state, Expiry(level, watched, scale, discount))
        return path.weight * (path.cash + path.alive * discount * plain(paid))

    def last_law(self, path: Path, drawn: float) -> tuple[Step, list[Value], list[Value]]:
        """The last step, with the mean and deviation of each log coordinate after it, given all that is drawn."""
        moment, share = self.scene.last, number(drawn)
        step = self.model.step(moment.step, path.x, path.hidden, moment.normals)
        means, deviations = [], []
        for x, law in zip(path.x, step.laws, strict=True):
            means.append(self.model.coordinate.log_ratio(x) + law.growth + share * law.deviation * law.noise)
            deviations.append(sqrt(path.undrawn + law.deviation * law.deviation * (1.0 - share * share)))
        return step, means, deviations
