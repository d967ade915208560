"""What an autocallable note pays along a path."""

from typing import NamedTuple

from greekfire.core.observation import Cashflow, ExerciseRight, Expiry, Observation, Outcome, State
from greekfire.core.primitives import Real, above, positive, when
from greekfire.kernel.functions import where
from greekfire.kernel.value import Operand, Value, lift
from greekfire.products.payoff import ByDate, Redeemable, on_date


class Coupons(NamedTuple):
    amounts: ByDate
    barriers: ByDate | None  # None if they are paid whatever the level
    owed_today: Value | None  # with memory, the coupons that were missed


class Protection(NamedTuple):
    """A note that is knocked in repays less in proportion as the final level falls short of the `strike`."""

    strike: Value
    is_knocked_in: bool
    dated_barrier: Value | None  # watched before expiry, on the payoff's second schedule
    final_barrier: Value | None  # watched at expiry; at most the strike, since no level above that loses anything


class Note(Redeemable):
    """The payoff of an autocallable note.

    Its first schedule is the observations, and its `barrier` is the autocall.

    Its state is the coupons owed, with memory, and then the chance that it is not knocked in, if that can change.
    """

    notional: Value
    coupons: Coupons | None
    protection: Protection
    issuer_call: ByDate | None  # what the issuer may pay to end it, on the dates of its last schedule

    def start(self) -> State:
        owed = self.coupons.owed_today if self.coupons else None
        return (*([] if owed is None else [owed]), *([lift(1.0)] if self._is_watched else []))

    def observe(self, state: State, observation: Observation) -> Outcome:
        owed, coupon = self._coupon(state, observation)
        intact = (state[-1] * self._stays_intact(observation),) if self._is_watched else ()
        rights = []
        if self.issuer_call is not None:
            amount = on_date(self.issuer_call, observation.date_numbers[0])
            rights.append(ExerciseRight(amount, observation.due[-1], by_issuer=True))
        return Outcome((*owed, *intact), (Cashflow(coupon),), tuple(rights))

    def settle(self, state: State, expiry: Expiry) -> tuple[Cashflow]:
        shortfall = self.protection.strike - expiry.level
        intact = self._intact(state)
        lost = (1.0 - intact) * positive(shortfall) + intact * self._is_knocked_in_at(expiry) * shortfall
        return (Cashflow(self.notional - lost * (self.notional / self.protection.strike)),)

    def chance_of_loss(self, state: State, expiry: Expiry) -> Real:
        intact = self._intact(state)
        return (1.0 - intact) * above(self.protection.strike - expiry.level) + intact * self._is_knocked_in_at(expiry)

    @property
    def _is_watched(self) -> bool:
        return self.knock_in is not None or self.protection.dated_barrier is not None

    def _intact(self, state: State) -> Value:
        return state[-1] if self._is_watched else lift(0.0 if self.protection.is_knocked_in else 1.0)

    def _is_knocked_in_at(self, expiry: Expiry) -> Real:
        barrier = self.protection.final_barrier
        return lift(0.0) if barrier is None else above(barrier - expiry.level)

    def _stays_intact(self, observation: Observation) -> Operand:
        barrier = self.protection.dated_barrier
        if barrier is None:
            assert observation.untouched is not None
            return observation.untouched
        return where(observation.due[1], 1.0 - above(barrier - observation.sampled_level), 1.0)

    def _coupon(self, state: State, observation: Observation) -> tuple[State, Real]:
        """What is still owed afterwards, with memory, and what is paid."""
        if self.coupons is None:
            return (), lift(0.0)
        amounts, barriers, owed_today = self.coupons
        is_due, number = observation.due[0], observation.date_numbers[0]
        missed = lift(0.0) if barriers is None else above(on_date(barriers, number) - observation.level)
        owed_before = () if owed_today is None else state[:1]
        owed = on_date(amounts, number) + sum(owed_before)
        paid = when(is_due, owed * (1.0 - missed))
        if owed_before and isinstance(missed, Value):  # A level that is being integrated has no later date to affect.
            return (where(is_due, owed * missed, state[0]),), paid
        return owed_before, paid
