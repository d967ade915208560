from collections.abc import Sequence
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount, Fraction, Level
from greekfire.core.observation import Cashflow, Expiry, Observation, Outcome, State
from greekfire.core.params import real
from greekfire.core.primitives import above, when
from greekfire.core.schedule import DiscreteSchedule, check_ends_by, dates
from greekfire.core.schema import revised
from greekfire.core.timeline import SAME_DATE
from greekfire.kernel.functions import where
from greekfire.kernel.value import Value, lift
from greekfire.products.ageing import aged_schedule
from greekfire.products.base import Contract, Examples, Terms
from greekfire.products.payoff import Barriers, Payoff, Today


class Autocallable(Contract):
    """A note with conditional coupons that repays early. Its barriers are fractions of `initial_level`."""

    level_terms: ClassVar[tuple[str, ...]] = ("autocall_barrier", "coupon_barrier", "protection_barrier")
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

    def payoffs(self, today: Today) -> list[Payoff]:
        initial, times = self._initial_level(today), dates(self.observations, self.expiry)
        if initial <= 0:
            raise Refusal(("contract", "initial_level"), "the underlying starts at or below 0; send a positive level")
        note = _Note(
            notional=real(self.notional),
            coupon=real(self.coupon * self.notional),
            coupon_barrier=real(self.coupon_barrier * initial),
            protection_barrier=real(self.protection_barrier * initial),
            per_level=real(self.notional / initial),
            has_memory=self.memory,
            schedules=(times,),
            barrier=Barriers(None, real(self.autocall_barrier * initial), times, real(self.notional)),
        )
        return [note]

    def terms_after(self, years: float, today: Today) -> Terms:
        fixed, rest = aged_schedule(self.observations, self.expiry, years)
        if fixed:
            first = dates(self.observations, self.expiry)[0]
            advice = f"send a shift of at most {first:g}" if first > SAME_DATE else "leave out the one today"
            raise Refusal((), f"an observation could pay or end the note by then; {advice}")
        underlying = self.underlying and revised(self.underlying, initial_levels=self.initial_levels(today.spots))
        return {"observations": rest, "initial_level": self._initial_level(today), "underlying": underlying}

    def levels(self, today: Today) -> dict[str, float]:
        return {name: fraction * self._initial_level(today) for name, fraction in super().levels(today).items()}

    def _initial_level(self, today: Today) -> float:
        """Unless it is given, the underlying's value when every spot is at its initial level."""
        return self.initial_level or self.level(self.initial_levels(today.spots)).today


class _Note(Payoff):
    notional: Value
    coupon: Value
    coupon_barrier: Value
    protection_barrier: Value
    per_level: Value
    has_memory: bool

    def start(self) -> State:
        """With memory, the count of coupons missed."""
        return (lift(0.0),) if self.has_memory else ()

    def observe(self, state: State, observation: Observation) -> Outcome:
        (is_due,) = observation.due
        missed = above(self.coupon_barrier - observation.level)
        owed = 1.0 + sum(state)
        if self.has_memory and isinstance(missed, Value):
            state = (where(is_due, owed * missed, state[0]),)
        return Outcome(state, (Cashflow(when(is_due, self.coupon * owed * (1.0 - missed))),))

    def settle(self, state: State, expiry: Expiry) -> tuple[Cashflow]:
        loss = self.notional - self.per_level * expiry.level
        return (Cashflow(self.notional - above(self.protection_barrier - expiry.level) * loss),)
