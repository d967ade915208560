"""Takes a payoff through its past, by the same `observe` and `settle` that a simulation runs."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.core.observation import Cashflow, Expiry, Observation, State
from greekfire.core.params import array_of, count, known, real
from greekfire.core.timeline import SAME_DATE, Array
from greekfire.core.tracing import trace_once
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.kernel.functions import log
from greekfire.kernel.graph import current
from greekfire.kernel.program import compile_formula
from greekfire.kernel.value import Table, Value, is_constant, lift
from greekfire.products.history import History
from greekfire.products.payoff import Barriers, Payoff
from greekfire.products.underlying import AT_A_BARRIER

_ROUNDING = 5e-14  # years. Less than the hair by which dates that share a year fraction are kept apart.
Numbers = tuple[float, ...]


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
        self._state, self._latest = _evaluated(_start, payoff)[0], 0.0
        hit, is_sure = self._first_hit() or (math.inf, True)
        before_today = None
        for time, spots, due, numbers in with_checkpoints(self._dates(until=hit)):
            if history.holds_today and time > history.elapsed.years - SAME_DATE:
                before_today = self._state
            self._observe(time, spots, due, numbers)
            if payoff.stops_itself and not self._state[-1] and before_today is None:
                return
        if not is_sure:
            raise history.closing.missing(hit)
        if hit < math.inf:
            self._pay_rebate(hit)
            return
        if payoff.knock_in is not None or payoff.records:
            self._observe(min(history.elapsed.years, expiry), history.closing.spots)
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
        return not any((ahead(times) >= 0).any() for times in payoff.dates) and not self._settled(1.0)[1].reads_level

    def settle(self, fixed_at: float) -> None:
        """Ends it with what it pays at expiry."""
        if self.standing is not None:
            (level,) = self._history.level.of_rows(self._history.closing.spots_at(np.array([self._expiry])))
            values, program = self._settled(level)
            if program.reads_level and math.isnan(level):
                raise self._history.closing.missing(self._expiry)
            self._record(values, program, self._expiry, fixed_at)
            self.standing = None

    def _settled(self, level: float) -> tuple[Numbers, "_Program"]:
        assert self.standing is not None
        return _evaluated(_settle, self._payoff, _reals(self._state), real(level), real(self.standing.statistic))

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

    def _dates(self, until: float) -> list[tuple[float, Array, tuple[bool, ...], list[int]]]:
        """Each date that is fixed: its time, its spots, and for each schedule whether it is due and its number."""
        history, payoff = self._history, self._payoff
        if not payoff.schedules or self._step(0.0, history.closing.spots, (True,) * len(payoff.schedules))[1].is_idle:
            return []
        schedules = [history.watched(0.0, self._expiry)[0] if each is None else each for each in payoff.schedules]
        times = np.sort(np.concatenate(schedules))
        times = times[np.diff(times, prepend=-np.inf) > _ROUNDING]
        times = times[history.is_fixed(times) & (times <= until + _ROUNDING)]
        numbers = np.array([each.searchsorted(times - _ROUNDING) for each in schedules])
        due = np.array([each.searchsorted(times + _ROUNDING, "right") for each in schedules]) > numbers
        numbers = np.minimum(numbers, [[max(len(each) - 1, 0)] for each in schedules])
        spots = history.closing.spots_at(times)
        return list(zip(times.tolist(), spots, map(tuple, due.T.tolist()), numbers.T.tolist(), strict=True))

    def _observe(self, time: float, spots: Array, due: tuple[bool, ...] = (), numbers: Sequence[int] = ()) -> None:
        values, program = self._step(time, spots, due, numbers)
        needed = range(len(spots)) if program.reads_level else program.assets_read
        if any(math.isnan(spots[asset]) for asset in needed):
            raise self._history.closing.missing(time, needed)
        self._record(values, program, time, time)
        self._state, self._latest = values[len(values) - len(self._state) :], time

    def _step(
        self, time: float, spots: Array, due: tuple[bool, ...], numbers: Sequence[int] = ()
    ) -> tuple[Numbers, "_Program"]:
        history, payoff, is_untouched = self._history, self._payoff, True
        state = self._state
        if payoff.is_monitored:
            watched = history.watched(self._latest, time)[1]
            state = with_records(
                payoff, state, [history.furthest(side, watched, asset) for side, asset in payoff.records]
            )
            is_untouched = payoff.knock_in is None or is_above(history.furthest(-1, watched), known(payoff.knock_in))
        (level,) = history.level.of_rows(spots[None])
        return _step(payoff, state, time, level, spots, is_untouched, due, numbers)

    def _record(self, values: Numbers, program: "_Program", time: float, fixed_at: float) -> None:
        if not all(map(math.isfinite, values[: 2 * len(program.are_timed)])):
            raise Refusal(
                ("contract",),
                f"what it pays {time:.6g} years after its start is NaN or infinite; look for an overflow, a division "
                "by zero, or the logarithm or square root of a negative number",
            )
        for number, is_timed in enumerate(program.are_timed):
            amount, paid_at = values[2 * number : 2 * number + 2]
            if amount:
                self.fixed.append(Fixed(amount, fixed_at, time, paid_at if is_timed else None))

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


def knocked_in(payoff: Payoff, state: Numbers, spots: Sequence[float]) -> Numbers:
    """The state after a moment below its `knock_in`."""
    values, _ = _step(payoff, state, 0.0, math.nan, spots, False, (), ())
    return values[len(values) - len(state) :]


class _Program(NamedTuple):
    """It gives an amount and a time for each cash flow, and then any state."""

    run: Callable[[Sequence[Any]], list[float]]
    are_timed: tuple[bool, ...] = ()  # whether each cash flow names its time
    reads_level: bool = False
    assets_read: tuple[int, ...] = ()
    is_idle: bool = False  # It pays nothing and keeps nothing.


def _evaluated(trace: Callable[..., _Program], *parts: object) -> tuple[Numbers, _Program]:
    program, params = trace_once(trace, *parts)
    return tuple(program.run(params.values)), program


def _reals(numbers: Sequence[float] | Array) -> tuple[Value, ...]:
    return tuple(map(real, numbers))


def _step(
    payoff: Payoff,
    state: Numbers,
    time: float,
    level: float,
    spots: Sequence[float] | Array,
    is_untouched: bool,
    due: tuple[bool, ...],
    numbers: Sequence[int],
) -> tuple[Numbers, _Program]:
    schedules, seen = len(payoff.schedules), real(level)
    numbered = tuple(map(count, numbers or [0] * schedules))
    observation = Observation(seen, seen, seen, _reals(spots), real(time), (), numbered, real(is_untouched))
    return _evaluated(_observe, payoff, _reals(state), observation, due or (False,) * schedules)


def _start(payoff: Payoff) -> _Program:
    return _Program(compile_formula(payoff.start()))


def _observe(payoff: Payoff, state: State, seen: Observation, due: tuple[bool, ...]) -> _Program:
    """Which dates are due is compiled in, so the trace shows which closes this date needs."""
    level, flags = seen.sampled_level, tuple(lift(each, "flag") for each in due)
    outcome = payoff.observe(state, seen._replace(level=level, log_level=log(level), due=flags))
    return _compiled(outcome.cashflows, outcome.state, level, seen.spots)


def _settle(payoff: Payoff, state: State, level: Value, statistic: Value) -> _Program:
    return _compiled(payoff.settle(state, Expiry(level, statistic, lift(1.0))), (), level, ())


def _compiled(cashflows: Sequence[Cashflow], state: State, level: Value, spots: Sequence[Value]) -> _Program:
    outputs: list[Value] = []
    paid = [(amount, time) for amount, time in cashflows if isinstance(amount, Value) and not is_constant(amount, 0)]
    for amount, time in paid:
        outputs += [amount, lift(0.0) if time is None else time]
    outputs += state
    read = set(current.get().reachable([each.id for each in outputs]))
    return _Program(
        compile_formula(outputs),
        are_timed=tuple(time is not None for _, time in paid),
        reads_level=level.id in read,
        assets_read=tuple(asset for asset, spot in enumerate(spots) if spot.id in read),
        is_idle=not outputs,
    )
