from collections.abc import Sequence
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount, Fraction, Level
from greekfire.core.schedule import DiscreteSchedule, check_ends_by, dates
from greekfire.kernel.functions import where
from greekfire.kernel.value import Value, lift, number
from greekfire.products.base import Contract, Examples
from greekfire.products.payoff import Corridor, Date, Expiry, Payoff, State, Today
from greekfire.products.primitives import Real, above, when


class Autocallable(Contract):
    """A note with conditional coupons that repays early. Its barriers are fractions of `initial_level`."""

    examples: ClassVar[Examples] = [
        {"observations": 4, "autocall_barrier": 1, "coupon": 0.02, "coupon_barrier": 0.8, "protection_barrier": 0.6}
    ]

    type: Literal["autocallable"] = "autocallable"
    observations: DiscreteSchedule
    notional: Amount = 100.0
    initial_level: Level | None = None
    """Today's level unless given."""
    autocall_barrier: Fraction
    """At or above it on an observation, the note repays its notional and ends."""
    coupon: Fraction
    """A fraction of the notional, per observation."""
    coupon_barrier: Fraction
    """At or above it on an observation, the coupon is paid."""
    memory: bool = False
    """A coupon also pays those missed before it."""
    protection_barrier: Fraction
    """Below it at expiry, the notional is repaid in proportion to the level."""

    @model_validator(mode="after")
    def _check_observations(self) -> Self:
        check_ends_by(self.observations, self.expiry, ("observations",))
        return self

    def initial_levels(self, spots: Sequence[float]) -> Sequence[float]:
        return (self.underlying and self.underlying.initial_levels) or spots

    def legs(self, today: Today) -> list[Payoff]:
        initial = self.initial_level or (self._level_at_start(len(today.names)) if self.underlying else today.level)
        if initial <= 0:
            raise Refusal(("contract", "initial_level"), "the underlying starts at or below 0; send a positive level")
        return [_Note(self, initial)]

    def _level_at_start(self, assets: int) -> float:
        """The underlying's value when every spot is at its initial level."""
        return self.level((self.underlying and self.underlying.initial_levels) or [1.0] * assets).today


class _Note(Payoff):
    def __init__(self, note: Autocallable, initial: float) -> None:
        times = dates(note.observations, note.expiry)
        self._memory, self._notional = note.memory, number(note.notional)
        self._coupon, self._per_level = number(note.coupon * note.notional), number(note.notional / initial)
        self._coupon_barrier = number(note.coupon_barrier * initial)
        self._protection = number(note.protection_barrier * initial)
        self.schedules = (times,)
        self.corridor = Corridor(None, number(note.autocall_barrier * initial), times, self._notional)

    def start(self) -> State:
        """With memory, the count of coupons missed."""
        return (lift(0.0),) if self._memory else ()

    def observe(self, state: State, date: Date) -> tuple[State, Real]:
        missed = above(self._coupon_barrier - date.level)
        owed = 1.0 + sum(state)
        if self._memory and isinstance(missed, Value):
            state = (where(date.due[0], owed * missed, state[0]),)
        return state, when(date.due[0], self._coupon * owed * (1.0 - missed))

    def settle(self, state: State, expiry: Expiry) -> Real:
        loss = self._notional - self._per_level * expiry.level
        return self._notional - above(self._protection - expiry.level) * loss
