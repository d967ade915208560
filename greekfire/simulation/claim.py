"""A contract lowered onto a timeline."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from greekfire.core.params import Lowered, count, real, table
from greekfire.core.reuse import reused
from greekfire.core.settings import Crossing
from greekfire.core.timeline import SAME_DATE, Array, Timeline
from greekfire.kernel.value import Table, Value
from greekfire.models.dynamics import Dynamics
from greekfire.models.rates import PaymentTimes
from greekfire.products.base import Contract
from greekfire.products.payoff import Payoff
from greekfire.products.underlying import ObservedLevel
from greekfire.simulation.exercise import ExercisePolicy
from greekfire.simulation.paths import Due
from greekfire.simulation.problem import Problem

_HANDOVER = 0.3  # of a step's move: the gap over which the lead passes from one asset to the next


class Owed(Lowered):
    """Payments that are fixed already."""

    count: Value
    amounts: Table
    payments: PaymentTimes


class Leg(Lowered):
    """A payoff, with its dates as steps."""

    payoff: Payoff
    schedules: tuple[Due, ...]
    date_numbers: tuple[Table, ...]  # for each schedule, by step: which of its dates is the next to be reached
    barrier_dates: Due | None
    barrier_window: Due | None  # the steps within it
    averaging: Due | None
    # The steps at whose ends the payoff or a dividend needs the spot: as flags, and as a list.
    observed: Due
    observed_steps: Table
    observed_count: Value
    last_step: Value
    has_earlier_date: bool  # than expiry
    has_earlier_step: bool
    observes_before_last_step: bool
    ends_on_dividend: bool
    observed_times: Array
    own_times: Table | None = None  # if its payoff has a past: today and each step's end, in the payoff's own times
    owed: Owed | None = None

    @property
    def is_observed_today(self) -> bool:
        is_dated = self.payoff.barrier is not None and self.payoff.barrier.dates is not None
        barrier_dates = [self.barrier_dates] if is_dated and self.barrier_dates else []
        return any(dates.is_today for dates in [*self.schedules, *barrier_dates])


class Parity(NamedTuple):
    """The contract is `sign` times the legs that are simulated, plus a difference that is linear in the spots."""

    sign: int
    own_legs: tuple[Leg, ...]


class Claim(Lowered):
    """A sum of legs on one underlying."""

    legs: tuple[Leg, ...]
    level: ObservedLevel
    crossing: Crossing | None
    observes_every_step: bool
    leadership_sharpness: Value
    payments: PaymentTimes | None = None  # unless each falls on the date that fixes it
    policy: ExercisePolicy | None = None
    parity: Parity | None = None
    own_dynamics: Dynamics | None = None  # a control may follow a simpler market, on the same random numbers


def lower_claim(
    problem: Problem, payoffs: Sequence[Payoff], level: ObservedLevel, control: Contract | None = None
) -> Claim:
    """The payoffs are the problem's own, or a control's."""
    timeline, contract = problem.timeline, control or problem.contract
    every_step = problem.is_monitored or any(dates is None for each in problem.payoffs for dates in each.schedules)
    step_move = problem.model.typical_volatility(timeline.horizon) * (timeline.horizon / timeline.count) ** 0.5
    return Claim(
        legs=tuple(_lower_leg(problem, payoff, every_step) for payoff in payoffs),
        level=level,
        crossing=problem.crossing,
        observes_every_step=every_step,
        leadership_sharpness=real(level.side / max(_HANDOVER * step_move, 1e-9)),
        payments=_payment_times(problem, contract) if contract.pays_late() else None,
    )


def _payment_times(problem: Problem, contract: Contract) -> PaymentTimes:
    times = problem.timeline.times[: problem.steps + 1].copy()
    # A step may end a rounding error from its date, which is enough to mistake the day under 30/360.
    for dates in (*(each for payoff in problem.payoffs for each in payoff.dates), np.array([contract.expiry])):
        times[problem.timeline.steps_ending_on(dates) + 1] = dates[dates > SAME_DATE]
    return PaymentTimes.of(contract.payment_times(times), problem.model.discounting)


def _lower_leg(problem: Problem, payoff: Payoff, every_step: bool) -> Leg:
    barrier = payoff.barrier
    dates = _Dates(
        schedules=payoff.schedules,
        barrier=barrier and (barrier.dates, barrier.window),
        average_start=payoff.average.start if payoff.average else None,
        dividends=problem.model.dividend_dates(problem.contract.expiry),
    )
    own_times = table(payoff.past.dates.own_times(problem.timeline.times)) if payoff.past else None
    owed = None
    if payoff.owed is not None:
        times, amounts = payoff.owed.T
        owed = Owed(count(len(times)), table(amounts), PaymentTimes.of(times, problem.model.discounting))
    return Leg(payoff, **_as_steps(dates, problem.timeline, problem.steps, every_step), own_times=own_times, owed=owed)


class _Dates(NamedTuple):
    schedules: tuple[Array | None, ...]
    barrier: tuple[Array | None, Array | None] | None  # its dates and its window
    average_start: float | None
    dividends: Array


@reused
def _as_steps(own: _Dates, timeline: Timeline, steps: int, every_step: bool) -> dict[str, Any]:
    """The fields of a Leg, but for its payoff."""
    dividends = timeline.marks(own.dividends)[:steps]
    observed = dividends | every_step
    observed[-1] = True

    def due(dates: Array | None) -> Due:
        if dates is None:
            return Due(None, is_today=True)
        marks = timeline.marks(dates)[:steps]
        observed[marks] = True
        return Due.of(marks, is_today=bool(len(dates) and dates[0] <= SAME_DATE))

    schedules = tuple(map(due, own.schedules))
    barrier_dates = due(own.barrier[0]) if own.barrier else None
    barrier_window = None
    if own.barrier and (window := own.barrier[1]) is not None:
        start, end = window
        is_within = ((start < timeline.midpoints) & (timeline.midpoints < end))[:steps]
        barrier_window = Due.of(is_within, is_today=bool(start <= SAME_DATE))
        barrier_dates = Due.of(is_within | timeline.marks(window)[:steps])
    observed_steps = np.flatnonzero(observed)
    return {
        "schedules": schedules,
        "date_numbers": tuple(_date_numbers(dates, timeline.times[1:]) for dates in own.schedules),
        "barrier_dates": barrier_dates,
        "barrier_window": barrier_window,
        "averaging": None if own.average_start is None else Due.of(timeline.midpoints[:steps] > own.average_start),
        "observed": Due(None if len(observed_steps) == steps else table(observed, "integer")),
        "observed_steps": table(observed_steps, "integer"),
        "observed_count": count(len(observed_steps)),
        "last_step": count(steps - 1),
        "has_earlier_date": len(observed_steps) > 1,
        "has_earlier_step": steps > 1,
        "observes_before_last_step": steps > 1 and bool(observed[-2]),
        "ends_on_dividend": bool(dividends[-1]),
        "observed_times": timeline.times[1:][observed_steps],
    }


def _date_numbers(dates: Array | None, step_ends: Array) -> Table:
    times = step_ends if dates is None else dates
    return table(lambda: times.searchsorted(step_ends - SAME_DATE).clip(0, max(len(times) - 1, 0)), "integer")
