"""What remains of a contract: its own payoffs, resumed from where their past left them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import InstanceOf

from greekfire.core import limits
from greekfire.core.elapsed import Elapsed
from greekfire.core.params import array_of, count, known, real, table
from greekfire.core.timeline import SAME_DATE, Array
from greekfire.kernel.value import Table, Value
from greekfire.products.base import Contract, Examples, ExerciseTerms, OrdinaryLevels, VanillaTerms
from greekfire.products.on_host import HostPayoff, Seen
from greekfire.products.payoff import Barriers, OwnDates, Past, Payment, Payoff, Today
from greekfire.products.replay import Standing, is_above, with_records


class Remainder(NamedTuple):
    """All that an aged contract is made from. It is hashable, so that its Pricer can be kept."""

    contract: Contract  # as it was struck
    names: tuple[str, ...]
    struck_at: tuple[float | None, ...]  # the spots on that day; None for a close that it does not need
    elapsed: Elapsed
    standings: tuple[Standing | None, ...]  # of each payoff
    owed: tuple[Payment, ...]

    @property
    def first_day(self) -> Today:
        return self.contract.on(self.names, tuple(math.nan if each is None else each for each in self.struck_at))


class Aged(Contract):
    """Its times count from today, while its payoffs still see their own. No request can send one."""

    examples: ClassVar[Examples] = []

    remainder: InstanceOf[Remainder]

    @classmethod
    def of(cls, remainder: Remainder) -> "Aged":
        contract, underlying = remainder.contract, remainder.contract.underlying
        if underlying:
            levels = tuple(contract.initial_levels(remainder.first_day.spots))
            underlying = underlying.model_copy(update={"initial_levels": levels})
        has_ended = not any(remainder.standings)
        expiry = 0.0 if has_ended else float(_own_dates(remainder, contract.payoffs(remainder.first_day)).ahead[-1])
        return cls.model_construct(expiry=expiry, underlying=underlying, remainder=remainder)

    @property
    def has_ended(self) -> bool:
        return not any(self.remainder.standings)

    @property
    def needs_underlying(self) -> bool:  # type: ignore[override]
        return self.remainder.contract.needs_underlying

    @property
    def owed(self) -> tuple[Payment, ...]:
        return self.remainder.owed

    def payoffs(self, today: Today) -> list[Payoff]:
        remainder, owed, resumed = self.remainder, list(self.remainder.owed), list[Payoff]()
        payoffs = [] if self.has_ended else self._payoffs()
        dates = _own_dates(remainder, payoffs)
        for payoff, standing in zip(payoffs, remainder.standings, strict=False):
            if standing is None:
                continue
            if payoff.knock_in is not None and not is_above(today.spot, known(payoff.knock_in)):
                standing = _knocked_in_today(payoff, standing, today)
            payoff = _resumed(payoff, standing, dates, today)
            if (barrier := payoff.barrier) and _is_hit_today(barrier, today):
                paid_at = float(self.payment_times(np.zeros(1))[0])
                owed += [] if barrier.rebate is None else [Payment(paid_at, known(barrier.rebate))]
            else:
                resumed.append(payoff)
        first, *others = resumed or [Payoff()]
        return [replace(first, owed=np.array(owed)) if owed else first, *others]

    def exercise_terms(self) -> ExerciseTerms | None:
        if self.has_ended or (terms := self.remainder.contract.exercise_terms()) is None:
            return None
        if terms.dates is None:
            return terms
        dates = self._dates().to_come(terms.dates)
        return terms._replace(dates=dates) if len(dates) else None

    def pays_late(self) -> bool:
        return not self.has_ended and self.remainder.contract.pays_late()

    def payment_times(self, fixing_times: Array) -> Array:
        contract, elapsed = self.remainder.contract, self.remainder.elapsed
        return np.maximum(elapsed.ahead(contract.payment_times(self._dates().own_times(fixing_times))), fixing_times)

    def levels(self, today: Today, since: float = 0.0) -> dict[str, float]:
        return self.remainder.contract.levels(self.remainder.first_day, self.remainder.elapsed.years)

    def jumps_at(self, term: str) -> bool:
        return self.remainder.contract.jumps_at(term)

    def date_count(self) -> int:
        return self.remainder.contract.date_count()

    def vanilla_terms(self) -> VanillaTerms:
        return self.remainder.contract.vanilla_terms()

    def pays_on_ordinary_paths(self, levels: OrdinaryLevels | None) -> bool:
        return self.has_ended or self.remainder.contract.pays_on_ordinary_paths(levels)

    def pays_fixed_cash(self) -> bool:
        return self.remainder.contract.pays_fixed_cash()

    def _payoffs(self) -> list[Payoff]:
        return self.remainder.contract.payoffs(self.remainder.first_day)

    def _dates(self) -> OwnDates:
        return _own_dates(self.remainder, self._payoffs())


def _own_dates(remainder: Remainder, payoffs: Sequence[Payoff]) -> OwnDates:
    own = np.unique(
        np.concatenate([[remainder.contract.expiry], *(each for payoff in payoffs for each in payoff.dates)])
    )
    ahead = remainder.elapsed.ahead(own)
    own, ahead = own[ahead >= 0], ahead[ahead >= 0]
    # Under 30/360, dates that were apart may now be the same time. The later then follows by an instant.
    have_met = (np.diff(own) > SAME_DATE) & (np.diff(ahead) <= SAME_DATE)
    ahead[1:] += limits.MIN_YEARS * np.cumsum(have_met)
    return OwnDates(own, ahead, remainder.elapsed.years)


def _resumed(payoff: Payoff, standing: Standing, dates: OwnDates, today: Today) -> Payoff:
    schedules = tuple(None if each is None else dates.to_come(each) for each in payoff.schedules)
    # Each schedule's terms keep an entry to point to, even when all its dates have passed.
    passed = [
        0 if own is None or rest is None else max(len(own) - max(len(rest), 1), 0)
        for own, rest in zip(payoff.schedules, schedules, strict=True)
    ]
    before_today = standing.state_before_today
    reached = [today.spot if each.asset is None else today.spots[each.asset] for each in payoff.records]
    past = Past(
        state=tuple(map(real, with_records(payoff, standing.state, reached))),
        state_before_today=None if before_today is None else tuple(map(real, before_today)),
        integral=real(standing.statistic) if payoff.average else None,
        dates_passed=tuple(map(count, passed)),
        years=real(dates.elapsed),
        dates=dates,
    )
    extremum, average, barrier = payoff.extremum, payoff.average, payoff.barrier
    if extremum:
        extremum = extremum._replace(start=real((max if extremum.side > 0 else min)(standing.statistic, today.spot)))
    if average:
        average = average._replace(
            start=max(average.start - dates.elapsed, 0.0), has_begun=average.start <= dates.elapsed
        )
    if barrier:
        barrier = _barrier_to_come(barrier, dates, passed[0] if passed else 0, has_seen_today=standing.has_seen_today)
    return payoff.resumed(schedules=schedules, barrier=barrier, extremum=extremum, average=average, past=past)


def _barrier_to_come(barrier: Barriers, own: OwnDates, passed: int, *, has_seen_today: bool) -> Barriers | None:
    def from_now(term: Value | Table | None) -> Value | Table | None:
        return table(array_of(term)[passed:]) if isinstance(term, Table) else term

    dates, window = None if barrier.dates is None else own.to_come(barrier.dates), None
    if barrier.window is not None:
        ends = own.to_come(barrier.window)
        dates, window = (None, np.append(0.0, ends)[-2:]) if ends.any() else (ends, None)
    if dates is not None and not len(dates := dates[dates > 0] if has_seen_today else dates):
        return None
    return Barriers(barrier.lower, from_now(barrier.upper), dates, from_now(barrier.rebate), window)


def _is_hit_today(barrier: Barriers, today: Today) -> bool:
    """Of one that is watched continuously. The simulation sees to a date today."""
    if barrier.dates is not None or (barrier.window is not None and barrier.window[0] > 0):
        return False
    is_below = barrier.lower is not None and today.spot <= known(barrier.lower)
    if is_hit := is_below or (barrier.upper is not None and today.spot >= known(barrier.upper)):
        today.warn(
            "barrier_hit_today", f"The level ({today.spot:g}) is at or beyond the barrier, which is a hit today."
        )
    return is_hit


def _knocked_in_today(payoff: Payoff, standing: Standing, today: Today) -> Standing:
    state = HostPayoff(payoff).observe(standing.state, Seen(0.0, today.spot, today.spots, is_untouched=False)).state
    if state != standing.state:
        today.warn("barrier_hit_today", f"The level ({today.spot:g}) is below the barrier, which knocks in today.")
    return standing._replace(state=state)
