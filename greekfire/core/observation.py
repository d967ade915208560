"""What a product sees of a path, and what it makes of it."""

from collections.abc import Callable
from typing import NamedTuple

from greekfire.core.primitives import Real
from greekfire.kernel.value import Value

State = tuple[Value, ...]


class Observation(NamedTuple):
    """The path on one date of the timeline, today included."""

    level: Real  # of the contract's underlying
    sampled_level: Value  # the same as a plain number, for a payoff that scales or does not use the primitives
    log_level: Value
    spots: tuple[Value, ...]
    time: Value
    due: tuple[Value, ...]  # for each of the payoff's schedules, whether this is one of its dates
    date_numbers: tuple[Value, ...] = ()  # and if it is, which of them, counted from 0
    untouched: Value | None = None  # the chance that the step to here kept clear of the payoff's `knock_in`
    zero_rate: Callable[[Value], Value] | None = None  # from this date, for so many years


class Expiry(NamedTuple):
    """The path as the contract expires."""

    level: Real
    statistic: Value  # the extremum or the integral that the payoff asked for
    scale: Real  # see `Payoff.scales`


class Cashflow(NamedTuple):
    """An amount that is fixed now, and paid at `time`, in years from today. With none, after `payment_lag`."""

    amount: Real
    time: Value | None = None


class ExerciseRight(NamedTuple):
    """Where `is_due`, the holder or the issuer may end the contract for `value`, which is paid as a Cashflow is."""

    value: Value
    is_due: Value
    by_issuer: bool = False
    time: Value | None = None
    forgone: tuple[Cashflow, ...] = ()  # those of the same date's cash flows that are not paid if it is used

    @property
    def net_cashflows(self) -> list[Cashflow]:
        return [Cashflow(self.value, self.time), *(Cashflow(-amount, time) for amount, time in self.forgone)]


class Outcome(NamedTuple):
    """What follows from an observation. Its cash flows are paid and a barrier is met before its rights, in turn."""

    state: State
    cashflows: tuple[Cashflow, ...] = ()
    rights: tuple[ExerciseRight, ...] = ()
