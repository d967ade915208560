"""Takes a payoff through its past, by the same `observe` and `settle` that a simulation runs."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core.curves import curve_of
from greekfire.core.errors import Refusal
from greekfire.core.params import array_of, known
from greekfire.core.timeline import SAME_DATE, Array
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.kernel.value import Table, Value
from greekfire.products.history import History
from greekfire.products.on_host import HostPayoff, Numbers, Result, Seen
from greekfire.products.payoff import Barriers, Payoff
from greekfire.products.underlying import AT_A_BARRIER

_ROUNDING = 5e-14  # years. Less than the hair by which dates that share a year fraction are kept apart.


class Fixed(NamedTuple):
    """An amount that the past has fixed, in the contract's own times."""

    amount: float
    fixed_at: float
    due_from: float  # the date that `payment_lag` counts from
    paid_at: float | None = None  # in place of that


class Standing(NamedTuple):
    """What a payoff remembers of its past."""

    state: Numbers
    state_before_today: Numbers | None  # if today's observation is in `state`
    statistic: float  # its extremum or its integral so far
    has_seen_today: bool


class Replay:
    """One payoff's past. `standing` is None once it has ended. Past rights of exercise count as not used."""

    def __init__(self, payoff: Payoff, history: History, expiry: float) -> None:
        self._payoff, self._history, self._expiry = payoff, history, expiry
        self.fixed: list[Fixed] = []
        self.standing: Standing | None = None
        self._host = HostPayoff(payoff, curve_of(history.closing.market.rate) if payoff.reads_rates else None)
        self._state, self._latest = self._host.start(), 0.0
        hit, is_sure = self._first_hit() or (math.inf, True)
        before_today = None
        for seen in with_checkpoints(self._dates(until=hit)):
            if history.holds_today and seen.time > history.elapsed.years - SAME_DATE:
                before_today = self._state
            self._observe(seen)
            if payoff.stops_itself and not self._state[-1] and before_today is None:
                return
        if not is_sure:
            raise history.closing.missing(hit)
        if hit < math.inf:
            self._pay_rebate(hit)
            return
        if payoff.knock_in is not None or payoff.records:
            self._observe(Seen(min(history.elapsed.years, expiry), math.nan, history.closing.spots.tolist()))
        self.standing = Standing(self._state, before_today, self._statistic(), history.holds_today)
        if history.elapsed.ahead(np.array([expiry]))[0] < 0:
            self.settle(expiry)

    @property
    def is_certain(self) -> bool:
        """Whether nothing that is still to come bears on what it pays."""
        payoff, ahead = self._payoff, self._history.elapsed.ahead
        if self.standing is None:
            return True
        is_watching = payoff.extremum or payoff.average or payoff.continuous_barrier
        if is_watching or any(times is None for times in payoff.schedules):
            return False
        has_dates = any((ahead(times) >= 0).any() for times in payoff.dates)
        return not (has_dates or self._host.settle(self._state).reads_level)

    def settle(self, fixed_at: float) -> None:
        """Ends it with what it pays at expiry."""
        if self.standing is not None:
            (level,) = self._history.level.of_rows(self._history.closing.spots_at(np.array([self._expiry])))
            result = self._host.settle(self._state, level, self.standing.statistic)
            if result.reads_level and math.isnan(level):
                raise self._history.closing.missing(self._expiry)
            self._record(result, self._expiry, fixed_at)
            self.standing = None

    def _first_hit(self) -> tuple[float, bool] | None:
        if (barrier := self._payoff.barrier) is None:
            return None
        lower = None if barrier.lower is None else known(barrier.lower)
        window = np.array([0.0, self._expiry]) if barrier.window is None else barrier.window
        return self._history.first_hit(lower, self._on_dates(barrier, barrier.upper), barrier.dates, window)

    def _on_dates(self, barrier: Barriers, term: Value | Table | None) -> float | Array | None:
        """A term that varies has a number for each date of the first schedule."""
        if not isinstance(term, Table):
            return None if term is None else known(term)
        assert barrier.dates is not None
        return np.asarray(array_of(term)[self._payoff.dates[0].searchsorted(barrier.dates - _ROUNDING)])

    def _pay_rebate(self, time: float) -> None:
        barrier = self._payoff.barrier
        assert barrier is not None
        rebate = self._on_dates(barrier, barrier.rebate)
        if isinstance(rebate, np.ndarray) and barrier.dates is not None:
            rebate = rebate[barrier.dates.searchsorted(time)]
        if rebate:
            self.fixed.append(Fixed(float(rebate), time, time))

    def _dates(self, until: float) -> Iterator[Seen]:
        """Each date that is fixed. A payoff that neither keeps nor pays anything on its dates needs none."""
        history, payoff, today = self._history, self._payoff, self._history.closing.spots.tolist()
        all_due = Seen(0.0, math.nan, today, (True,) * len(payoff.schedules))
        if not (payoff.schedules and (self._state or self._host.observe((), all_due).cashflows)):
            return iter(())
        schedules = [history.watched(0.0, self._expiry)[0] if each is None else each for each in payoff.schedules]
        times = np.sort(np.concatenate(schedules))
        times = times[np.diff(times, prepend=-np.inf) > _ROUNDING]
        times = times[history.is_fixed(times) & (times <= until + _ROUNDING)]
        numbers = np.array([each.searchsorted(times - _ROUNDING) for each in schedules])
        due = np.array([each.searchsorted(times + _ROUNDING, "right") for each in schedules]) > numbers
        numbers = np.minimum(numbers, [[max(len(each) - 1, 0)] for each in schedules])
        spots = history.closing.spots_at(times)
        levels = history.level.of_rows(spots)
        return map(
            Seen, times.tolist(), levels.tolist(), spots.tolist(), map(tuple, due.T.tolist()), numbers.T.tolist()
        )

    def _observe(self, seen: Seen) -> None:
        history, payoff, state = self._history, self._payoff, self._state
        if payoff.knock_in is not None or payoff.records:
            _, watched = history.watched(self._latest, seen.time)
            state = with_records(payoff, state, [history.furthest(side, watched, of) for side, of in payoff.records])
            if payoff.knock_in is not None:
                seen = seen._replace(is_untouched=is_above(history.furthest(-1, watched), known(payoff.knock_in)))
        if payoff.reads_rates:
            seen = seen._replace(on_curve=history.elapsed.ahead(np.array([seen.time]))[0] + history.elapsed.shift)
        result = self._host.observe(state, seen)
        if result.reads_rates and seen.on_curve < -SAME_DATE:
            raise Refusal(
                ("contract", "events"),
                f"zero_rate is read {seen.time:.6g} years after the trade_date, and a market keeps no past rates; "
                "for dates that have passed, write the rate that was fixed as a number",
            )
        needed = range(len(seen.spots)) if result.reads_level else result.assets_read
        if any(math.isnan(seen.spots[asset]) for asset in needed):
            raise history.closing.missing(seen.time, needed)
        self._record(result, seen.time, seen.time)
        self._state, self._latest = result.state, seen.time

    def _record(self, result: Result, time: float, fixed_at: float) -> None:
        for amount, paid_at in result.cashflows:
            if not math.isfinite(amount + (paid_at or 0.0)):
                raise Refusal(
                    ("contract",),
                    f"what it pays {time:.6g} years after its start is NaN or infinite; look for an overflow, a "
                    "division by zero, or the logarithm or square root of a negative number",
                )
            if amount:
                self.fixed.append(Fixed(amount, fixed_at, time, paid_at))

    def _statistic(self) -> float:
        history, extremum, average = self._history, self._payoff.extremum, self._payoff.average
        if extremum:
            reached = history.furthest(extremum.side, history.watched(0.0, self._expiry)[1])
            return extremum.side * max(extremum.side * reached, extremum.side * known(extremum.start))
        return history.integral(average.start, self._expiry, is_geometric=average.is_geometric) if average else 0.0


def is_above(level: float, knock_in: float) -> bool:
    """Only a level below it knocks in."""
    return level >= knock_in - AT_A_BARRIER * abs(knock_in)


def with_records(payoff: Payoff, state: Numbers, reached: Sequence[float]) -> Numbers:
    """The state once each of its records has been tried by a level."""
    pairs = zip(payoff.records, state, reached, strict=False)
    records = [max(old, new) if record.side > 0 else min(old, new) for record, old, new in pairs]
    return (*records, *state[len(records) :])
