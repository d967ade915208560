"""The one driver: it steps the market, and shows each step to any number of products.

A lone trade is folded within the loop over time, so nothing is stored. A book's trades are the rows of a later loop:
the path is kept once, on its dates, and each row revisits only the steps that it observes.
"""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from greekfire.kernel.graph import TOP, current
from greekfire.kernel.loops import Carry, Loop, Once
from greekfire.kernel.order import Scopes
from greekfire.kernel.value import Value
from greekfire.models.dynamics import KnownSteps
from greekfire.simulation.claim import Leg
from greekfire.simulation.paths import Paths
from greekfire.simulation.sampling.draws import Draws
from greekfire.simulation.stepping import StepDraws, Stepper, Transition

T = TypeVar("T")


class Folded(NamedTuple, Generic[T]):
    """The result of folding a product over a path. A product's state on either side of its last step, and that step."""

    before_last: T
    last: Transition
    final: T


class Driver:
    def __init__(self, paths: Paths, *, replays: bool = False) -> None:
        """If it `replays`, products are folded after the path is complete."""
        self.paths = paths
        self.time = Once() if paths.sampler.is_single_step else Loop("time", paths.steps)
        self.draws = Draws(paths.sampler, self.time)
        self._replays = replays and not paths.sampler.is_single_step
        self._scopes = Scopes(current.get())
        self._transitions: dict[Stepper, Transition] = {}
        self._carries: dict[Stepper, Any] = {}  # a PathState of them
        self._histories: dict[int, tuple[Carry, int]] = {}  # by value: what keeps it, and how many steps later
        self._carriers: dict[int, Carry] = {}  # by value: what takes it to the next step

    def transition(self, stepper: Stepper) -> Transition:
        """The current step of the path that this stepper draws."""
        if stepper not in self._transitions:
            carries, known = self._shared_with_unbumped(stepper, map_values(self.time.carry, stepper.start()))
            self._carries[stepper] = carries
            with self.time.body():
                before = _each_carry(carries, lambda carry: carry.value)
                transition = stepper.advance(before, self._draws_for(stepper), known)
            _each_carry(carries, _set, transition.after)
            if stepper.is_plain:  # A path that is held fixed must not seem to move with a carry's start.
                _each_carry(carries, lambda carry, after: self._carriers.setdefault(after.id, carry), transition.after)
            _each_carry(carries, lambda carry: self._histories.setdefault(carry.value.id, (carry, 0)))
            self._transitions[stepper] = transition
        return self._transitions[stepper]

    def _shared_with_unbumped(self, stepper: Stepper, carries: Any) -> tuple[Any, KnownSteps]:
        """A bump of one asset leaves the others' paths alone. Tracing them again would square a Greek's size."""
        unbumped = Stepper(self.paths.dynamics)
        shared = stepper.dynamics.assets_as_in(unbumped.dynamics) if stepper.is_plain else []
        if not shared:
            return carries, {}
        step = self.transition(unbumped).step
        owners = [self._carries[unbumped] if k in shared else carries for k in range(len(carries.x))]
        x = tuple(owner.x[k] for k, owner in enumerate(owners))
        factors = tuple(owner.factors[k] for k, owner in enumerate(owners))
        return carries._replace(x=x, factors=factors), {k: (step.laws[k], step.factors[k]) for k in shared}

    def by_step(self, values: Sequence[Value]) -> list[int]:
        """Accumulators that sum each of these values at each step, a row a step."""
        first = self.time.index * len(values)
        return [self.time.accumulate(first + k, value).id for k, value in enumerate(values)]

    def _draws_for(self, stepper: Stepper) -> StepDraws:
        market, dynamics, normals = self.paths.dynamics, stepper.dynamics, self.draws.normals
        spare = dict(zip(self.paths.spare_draws, reversed(normals), strict=False))
        if dynamics.follows is not None:
            return StepDraws(self.time.index, (market.noise_of(dynamics.follows, normals),), spare)
        correction = 0.0 if dynamics.is_noiseless else self.draws.growth_correction
        return StepDraws(self.time.index, tuple(normals[: market.factors]), spare, correction)

    def fold(self, stepper: Stepper, leg: Leg, start: T, advance: Callable[[T, Transition], T]) -> Folded[T]:
        """Takes a leg's state, a nest of tuples, along the stepper's path."""
        transition, loop = self.transition(stepper), self.time
        if self._replays:
            loop = Loop("dates", leg.observed_count) if leg.has_earlier_date else Once()
        carries = map_values(loop.carry, start)
        before = _each_carry(carries, lambda carry: carry.value)
        with loop.body() as date:
            shown = self._recalled(transition, leg, leg.observed_steps[date]) if self._replays else transition
            _each_carry(carries, _set, advance(before, shown))
        last = self._recalled(transition, leg, leg.last_step) if self._replays else self._last(transition, leg)
        return Folded(map_values(loop.last, before), last, _each_carry(carries, lambda carry: carry.final))

    def _last(self, transition: Transition, leg: Leg) -> Transition:
        if self.paths.sampler.is_single_step:
            return transition
        return self._carried_out(transition, leg.last_step, self._at_last_step)

    def _at_last_step(self, value: Value) -> Value:
        """A second copy of the state would hide from the compiler that a path has ended."""
        return self._carriers[value.id].final if value.id in self._carriers else self.time.last(value)

    def _recalled(self, transition: Transition, leg: Leg, step: Value) -> Transition:
        """A leg that does not observe every step observes only dates of the timeline."""
        cells = None if leg.observed.marks is None else self.paths.gaps.history_cells

        def recall(value: Value) -> Value:
            if value.id not in self._histories:
                kept = self.time.carry(0.0)
                kept.set(value)
                self._histories[value.id] = kept, 1
            history, delay = self._histories[value.id]
            return history.recall(step + delay, cells)

        return self._carried_out(transition, step, recall)

    def _carried_out(self, transition: Transition, step: Value, carry_out: Callable[[Value], Value]) -> Transition:
        """One step's values, for use outside the loop over time. Those that were the same stay the same."""
        outside = {self.time.index.id: step}

        def moved(value: Value) -> Value:
            if value.id not in outside:
                outside[value.id] = value if self._scopes[value.id] == TOP else carry_out(value)
            return outside[value.id]

        carried: Transition = map_values(moved, transition)
        return carried


def map_values(function: Callable[[Value], Any], nest: Any) -> Any:
    """Applies a function to each traced value in a nest of tuples and dicts."""
    if isinstance(nest, Value):
        return function(nest)
    if isinstance(nest, tuple):
        return tuple.__new__(type(nest), [map_values(function, part) for part in nest])
    if isinstance(nest, dict):
        return {name: map_values(function, part) for name, part in nest.items()}
    return nest


def _each_carry(carries: Any, function: Callable[..., Any], *alike: Any) -> Any:
    if isinstance(carries, Carry):
        return function(carries, *alike)
    parts = zip(carries, *alike, strict=True)
    return tuple.__new__(type(carries), [_each_carry(part, function, *others) for part, *others in parts])


def _set(carry: Carry, following: Value) -> None:
    carry.set(following)
