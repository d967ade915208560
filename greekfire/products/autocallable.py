"""A note's term sheet, and how it is lowered to the payoff in `note_payoff.py`."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount, Fraction, Level, SignedContractTime, items
from greekfire.core.params import real
from greekfire.core.reuse import reused
from greekfire.core.scalars import Number, Whole, spelling
from greekfire.core.schedule import (
    Count,
    DiscreteSchedule,
    Rolled,
    _Times,
    all_dates,
    check_ends_by,
    dates,
    distinct,
    has_begun,
    past_count,
)
from greekfire.core.timeline import SAME_DATE, Array, Flags
from greekfire.core.unions import OneOf
from greekfire.kernel.value import Value
from greekfire.products.base import Contract, Examples, ExerciseTerms, OrdinaryLevels
from greekfire.products.note_payoff import Coupons, Note, Protection
from greekfire.products.payoff import Barriers, Payoff, Today, by_date
from greekfire.products.underlying import as_typed


def _read_null(value: object) -> object:
    """A CSV cell or a flag can only spell it."""
    return None if spelling(value) in ("null", "none") else value


_FractionOrNull = Annotated[Fraction | None, BeforeValidator(_read_null)]
_LISTED = items(1, limits.MAX_DATES)
_ONE_OR_EACH = OneOf("a fraction, or a list with one for each observation")
_ByObservation = Annotated[Fraction | Annotated[tuple[Fraction, ...], _LISTED], _ONE_OR_EACH]
_ByObservationOrNone = Annotated[Fraction | Annotated[tuple[_FractionOrNull, ...], _LISTED] | None, _ONE_OR_EACH]
_ObservationCount = Annotated[int, Whole(0, limits.MAX_DATES)]
_DAYS_OF_GRACE = 7  # Moving dates to business days can shorten a period by so much.
_LISTS = ("autocall_barrier", "autocall_premium", "coupon", "coupon_barrier", "payment_dates")


class Autocallable(Contract):
    """A note with conditional coupons that may repay early. Its barriers are fractions of `initial_level`."""

    level_terms: ClassVar[tuple[str, ...]] = ("autocall_barrier", "coupon_barrier", "protection_barrier")
    coupon_terms: ClassVar[tuple[str, ...]] = ("coupon", "autocall_premium")
    examples: ClassVar[Examples] = [
        {"observations": 4, "autocall_barrier": 1, "coupon": 0.02, "coupon_barrier": 0.8, "protection_barrier": 0.6}
    ]

    type: Literal["autocallable"] = "autocallable"
    observations: DiscreteSchedule
    notional: Amount = 100.0
    initial_level: Level | None = None
    """Today's level unless given."""
    autocall_barrier: _ByObservationOrNone = None
    """At or above it on an observation, the note repays its notional and ends. Null means no autocall."""
    coupon: _ByObservation = 0.0
    """A fraction of the notional, per observation."""
    coupon_barrier: _ByObservation = 0.0
    """At or above it on an observation, the coupon is paid."""
    memory: bool = False
    """A coupon also pays those missed before it."""
    protection_barrier: Fraction
    """A level below it, when it is watched, knocks the note in."""
    protection_monitoring: Annotated[
        Literal["expiry", "continuous"] | Count | Rolled | _Times, OneOf('"expiry", "continuous" or a schedule')
    ] = "expiry"
    """When the protection barrier is watched."""
    put_strike: Annotated[float, Number(1e-6, 10, 'it is a fraction, so 90% is 0.9 or "90%"', percent=True)] = 1.0
    """A knocked-in note that ends below it repays its notional times level / strike."""
    non_call: _ObservationCount = 0
    """How many of the first observations allow no call of either kind."""
    autocall_premium: _ByObservation = 0.0
    """A fraction of the notional, paid on top when the note is called."""
    payment_dates: Annotated[tuple[SignedContractTime, ...], _LISTED] | None = None
    """One for each observation, in place of `payment_lag`."""
    issuer_call: bool = False
    """On each observation before the last, the issuer calls the note if that lowers its worth."""
    knocked_in: bool | None = None
    """Whether the protection barrier was breached before today."""
    missed_coupons: _ObservationCount | None = None
    """With memory, how many of the latest past observations' coupons are owed."""

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        check_ends_by(self.observations, self.expiry, ("observations",))
        check_ends_by(self.protection_monitoring, self.expiry, ("protection_monitoring",))
        times = all_dates(self.observations, self.expiry)
        for name in _LISTS:
            if isinstance(values := getattr(self, name), tuple) and len(values) != len(times):
                raise Refusal((name,), f"send one {name} for each observation: {len(times)}, not {len(values)}")
        if self.non_call > len(times):
            raise Refusal(("non_call",), f"it counts observations, so send at most {len(times)}")
        for index, (observed, paid) in enumerate(zip(times, self.payment_dates or (), strict=False)):
            if paid < observed - SAME_DATE:
                raise Refusal(("payment_dates", index), "this is before its observation; send that date or a later one")
        if self.autocall_barrier is None and not self.issuer_call and np.any(self.autocall_premium):
            raise Refusal(("autocall_premium",), "it is paid only on a call; send autocall_barrier or issuer_call")
        if self.payment_dates and self.payment_lag:
            raise Refusal(("payment_lag",), "payment_dates already say when it pays; send one or the other")
        if len(distinct(to_come := dates(self.observations, self.expiry))) < len(to_come):
            if self.expiry <= SAME_DATE:
                raise Refusal(("expiry",), "at 0 it leaves no time for several observations; send a later one")
            raise Refusal(("observations",), "two of them are the same time under this day count; use act/365")
        return self

    @model_validator(mode="after")
    def _check_state(self) -> Self:
        """What the past decided must be sent."""
        past, monitoring = self._past_observations, self.protection_monitoring
        is_running = has_begun(self.observations) or has_begun(monitoring)
        if is_running and self.underlying and not self.underlying.initial_levels:
            raise Refusal(("underlying", "initial_levels"), "the note began before today; send its initial_levels")
        if is_running and not self.underlying and self.initial_level is None:
            raise Refusal(("initial_level",), "the note began before today; send its initial_level")
        if self.missed_coupons and not self.memory:
            raise Refusal(("missed_coupons",), 'only memory pays them; send "memory": true, or leave this out')
        if self.missed_coupons and self.trade_date and not past:
            raise Refusal(("missed_coupons",), "with a trade_date they follow from the market's closes; leave this out")
        if self.memory and past and self.missed_coupons is None:
            raise Refusal(("missed_coupons",), "some observations have passed; send missed_coupons, 0 if none is owed")
        if (self.missed_coupons or 0) > past and (past or isinstance(self.coupon, tuple)):
            raise Refusal(("missed_coupons",), f"only {past} past observations are listed; list all, or send fewer")
        was_watched = is_running if monitoring == "continuous" else past_count(monitoring, self.expiry) > 0
        if was_watched and self.knocked_in is None:
            raise Refusal(("knocked_in",), "the barrier was watched before today; send knocked_in, true or false")
        if self.knocked_in and monitoring == "expiry":
            raise Refusal(
                ("knocked_in",), "a barrier watched only at expiry cannot have been hit; send protection_monitoring"
            )
        return self

    def initial_levels(self, spots: Sequence[float]) -> Sequence[float]:
        return (self.underlying and self.underlying.initial_levels) or spots

    def payoffs(self, today: Today) -> list[Payoff]:
        initial = self._initial_level(today)
        if initial <= 0:
            raise Refusal(("contract", "initial_level"), "the underlying starts at or below 0; send a positive level")
        self._warn_of_short_period(today)
        is_knocked_in = bool(self.knocked_in) or self._is_knocked_in_today(today)
        return [self._note(initial, is_knocked_in=is_knocked_in, may_be_negative=today.level.has_short)]

    @reused
    def _note(self, initial: float, *, is_knocked_in: bool, may_be_negative: bool) -> Note:
        times, barriers = dates(self.observations, self.expiry), self._to_come(self.autocall_barrier) * initial
        autocalls, issuer_calls = self._allows_call() & ~np.isnan(barriers), self._issuer_calls()
        amounts = self.notional * (1 + self._to_come(self.autocall_premium))
        autocall = None
        if autocalls.any():
            upper = by_date(np.where(autocalls, barriers, barriers[autocalls][0]))
            autocall = Barriers(None, upper, times[autocalls], by_date(amounts))
        protection, watched_on, knock_in = self._protection(initial, is_knocked_in, may_be_negative)
        return Note(
            may_be_called=autocalls | issuer_calls,
            notional=real(self.notional),
            coupons=self._coupons(initial, may_be_negative),
            protection=protection,
            issuer_call=by_date(amounts) if issuer_calls.any() else None,
            schedules=(times, *watched_on, *([times[issuer_calls]] if issuer_calls.any() else [])),
            barrier=autocall,
            knock_in=knock_in,
        )

    def exercise_terms(self) -> ExerciseTerms | None:
        if not (self.issuer_call and (calls := self._issuer_calls()).any()):
            return None
        return ExerciseTerms(dates(self.observations, self.expiry)[calls], by_holder=False, by_issuer=True)

    def pays_on_ordinary_paths(self, levels: OrdinaryLevels | None) -> bool:
        return True

    def pays_late(self) -> bool:
        return self.payment_dates is not None or super().pays_late()

    def payment_times(self, fixing_times: Array) -> Array:
        """What is fixed after the last observation is paid with it, or at once if that payment is past."""
        if self.payment_dates is None:
            return super().payment_times(fixing_times)
        following = all_dates(self.observations, self.expiry).searchsorted(fixing_times - SAME_DATE)
        return np.asarray(np.maximum(np.take(self.payment_dates, following, mode="clip"), fixing_times))

    def term_struck_today(self) -> str | None:
        if self.underlying:
            return None if self.underlying.initial_levels else "underlying.initial_levels"
        return "initial_level" if self.initial_level is None else None

    def levels(self, today: Today, since: float = 0.0) -> dict[str, float]:
        found, remains = {}, dates(self.observations, self.expiry) >= since - SAME_DATE
        for name in self.level_terms:
            fractions = self._to_come(getattr(self, name))
            if len(fractions := fractions[remains & (fractions > 0)]):
                found[name] = float(fractions[0]) * self._initial_level(today)
        return found

    def _warn_of_short_period(self, today: Today) -> None:
        schedule = self.observations
        if not isinstance(schedule, Rolled) or (days := schedule.days_short(self.expiry)) <= _DAYS_OF_GRACE:
            return
        coupons = self._to_come(self.coupon)[-2:]
        if len(coupons) and coupons[-1] >= coupons[0] and coupons[-1] > 0:
            today.warn(
                "short_period",
                f"The last period is {days:.0f} days short of {schedule.every}, and earns a whole coupon. For a note "
                "that is running, send its trade_date; else send a coupon for each observation.",
            )

    def _initial_level(self, today: Today) -> float:
        """Unless it is given, the underlying's value when every spot is at its initial level."""
        return self.initial_level or self.level(self.initial_levels(today.spots)).today

    @property
    def _past_observations(self) -> int:
        return past_count(self.observations, self.expiry)

    def _to_come(self, term: object) -> Array:
        """A term's value on each observation from today on, with NaN for null."""
        count = len(all_dates(self.observations, self.expiry))
        return np.full(count, np.array(term, float))[self._past_observations :]

    def _allows_call(self) -> Flags:
        return np.arange(self._past_observations, len(all_dates(self.observations, self.expiry))) >= self.non_call

    def _issuer_calls(self) -> Flags:
        calls = self._allows_call() & self.issuer_call
        calls[-1:] = False
        return calls

    def _coupons(self, initial: float, may_be_negative: bool) -> Coupons | None:
        amounts, barriers = self._to_come(self.coupon), self._to_come(self.coupon_barrier)
        owed = self._owed_coupons() if self.memory else 0.0
        if not (len(amounts) and (amounts.any() or owed)):
            return None
        is_conditional = barriers.any() or may_be_negative
        return Coupons(
            amounts=by_date(amounts * self.notional),
            barriers=by_date(as_typed(barriers * initial)) if is_conditional else None,
            owed_today=real(owed * self.notional) if self.memory else None,
        )

    def _owed_coupons(self) -> float:
        missed, past = self.missed_coupons or 0, self._past_observations
        if not isinstance(self.coupon, tuple):
            return missed * self.coupon
        return sum(self.coupon[past - missed : past])

    def _protection(
        self, initial: float, is_knocked_in: bool, may_be_negative: bool
    ) -> tuple[Protection, tuple[Array, ...], Value | None]:
        """With the dates before expiry that it is watched on, if any, and the barrier if it is watched at all times."""
        monitoring = self.protection_monitoring
        barrier, strike = as_typed(initial * np.array([self.protection_barrier, self.put_strike])).tolist()
        if is_knocked_in:
            return Protection(real(strike), True, None, None), (), None
        if monitoring == "continuous" and (barrier or may_be_negative):
            return Protection(real(strike), False, None, None), (), real(barrier)
        times = np.array([self.expiry]) if isinstance(monitoring, str) else distinct(dates(monitoring, self.expiry))
        is_final = times > self.expiry - SAME_DATE
        earlier = times[~is_final & (times > SAME_DATE)]
        dated_barrier = real(barrier) if len(earlier) else None
        final_barrier = real(min(barrier, strike)) if is_final.any() else None
        return Protection(real(strike), False, dated_barrier, final_barrier), (earlier,) if len(earlier) else (), None

    def _is_below_protection(self, today: Today) -> bool:
        return today.spot < self.protection_barrier * self._initial_level(today)

    def _is_knocked_in_today(self, today: Today) -> bool:
        monitoring = self.protection_monitoring
        if monitoring == "expiry" or not self._is_below_protection(today):
            return False
        if monitoring != "continuous" and not (dates(monitoring, self.expiry) <= SAME_DATE).any():
            return False
        today.warn(
            "barrier_hit_today",
            f"The level ({today.spot:g}) is below the protection barrier, which knocks the note in today. "
            'If that happened earlier, send "knocked_in": true.',
        )
        return True
