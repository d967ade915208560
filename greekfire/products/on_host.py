"""Runs a payoff's own code on plain numbers, a date at a time."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from greekfire.core.curves import Curve
from greekfire.core.observation import Cashflow, Expiry, Observation, State
from greekfire.core.params import count, real, split
from greekfire.core.tracing import trace_once
from greekfire.kernel.functions import at_least, at_most, log, total
from greekfire.kernel.graph import current
from greekfire.kernel.program import compile_formula
from greekfire.kernel.value import Value, is_constant, lift
from greekfire.products.payoff import Payoff

Numbers = tuple[float, ...]


class Seen(NamedTuple):
    """An Observation in plain numbers. Unless it says what is `due`, nothing is."""

    time: float
    level: float
    spots: Sequence[float]
    due: tuple[bool, ...] = ()
    date_numbers: Sequence[int] = ()
    is_untouched: bool = True
    on_curve: float = math.nan  # the same time, counted from the day of the market's curve


class Result(NamedTuple):
    state: Numbers
    cashflows: list[tuple[float, float | None]]  # each amount, and its time if it names one
    reads_level: bool
    assets_read: tuple[int, ...]
    reads_rates: bool


class _Program(NamedTuple):
    run: Callable[[Sequence[Any]], list[float]]  # It gives an amount and a time for each cash flow, and then the state.
    are_timed: tuple[bool, ...]
    reads_level: bool
    assets_read: tuple[int, ...]
    reads_rates: bool = False

    def result(self, inputs: Sequence[Any]) -> Result:
        values = self.run(inputs)
        paid = [(values[2 * k], values[2 * k + 1] if is_timed else None) for k, is_timed in enumerate(self.are_timed)]
        return Result(tuple(values[2 * len(paid) :]), paid, self.reads_level, self.assets_read, self.reads_rates)


class HostPayoff:
    def __init__(self, payoff: Payoff, curve: Curve | None = None) -> None:
        """One that reads rates needs the curve."""
        self._payoff, self._params = payoff, split(payoff).values
        spans = zip(curve.starts, [*curve.starts[1:], math.inf], curve.forwards, strict=True) if curve else ()
        self._spans = tuple(tuple(map(real, span)) for span in spans)
        self._curve_params = split(self._spans).values
        self._by_due: dict[tuple[bool, ...], _Program] = {}

    def start(self) -> Numbers:
        return trace_once(_start, self._payoff)[0].result(self._params).state

    def observe(self, state: Numbers, seen: Seen) -> Result:
        """A year of daily dates comes by here for each trade, so a date lowers nothing."""
        schedules, reals = (
            len(self._payoff.schedules),
            (seen.time, seen.level, seen.is_untouched, seen.on_curve, *seen.spots),
        )
        due, numbers = seen.due or (False,) * schedules, seen.date_numbers or (0,) * schedules
        if due not in self._by_due:
            parts = tuple(map(real, state)), tuple(map(real, reals)), tuple(map(count, numbers))
            self._by_due[due], _ = trace_once(_observe, self._payoff, *parts, self._spans, due)
        inputs = [*self._params, *map(np.float64, (*state, *reals)), *map(np.uint32, numbers), *self._curve_params]
        return self._by_due[due].result(inputs)

    def settle(self, state: Numbers, level: float = math.nan, statistic: float = 0.0) -> Result:
        program, params = trace_once(_settle, self._payoff, tuple(map(real, state)), real(level), real(statistic))
        return program.result(params.values)


def _start(payoff: Payoff) -> _Program:
    return _Program(compile_formula(payoff.start()), (), reads_level=False, assets_read=())


def _observe(
    payoff: Payoff,
    state: State,
    reals: tuple[Value, ...],
    numbers: tuple[Value, ...],
    spans: tuple[tuple[Value, ...], ...],
    due: tuple[bool, ...],
) -> _Program:
    """Which dates are due is compiled in, so the trace shows which closes this date needs."""
    (time, level, untouched, now), spots, flags = reals[:4], reals[4:], tuple(lift(each, "flag") for each in due)

    def zero_rate(tenor: Value) -> Value:
        overlaps = (at_least(at_most(now + tenor, end) - at_least(now, start), 0.0) for start, end, _ in spans)
        return total(years * forward for years, (*_, forward) in zip(overlaps, spans, strict=True)) / tenor

    observation = Observation(level, level, log(level), spots, time, flags, numbers, untouched, zero_rate)
    outcome = payoff.observe(state, observation)
    return _compiled(outcome.cashflows, outcome.state, level, spots, now)


def _settle(payoff: Payoff, state: State, level: Value, statistic: Value) -> _Program:
    return _compiled(payoff.settle(state, Expiry(level, statistic, lift(1.0))), (), level, ())


def _compiled(
    cashflows: Sequence[Cashflow], state: State, level: Value, spots: Sequence[Value], on_curve: Value | None = None
) -> _Program:
    paid = [(amount, time) for amount, time in cashflows if isinstance(amount, Value) and not is_constant(amount, 0)]
    outputs = [*(each for amount, time in paid for each in (amount, lift(0.0) if time is None else time)), *state]
    read = set(current.get().reachable([each.id for each in outputs]))
    return _Program(
        compile_formula(outputs),
        are_timed=tuple(time is not None for _, time in paid),
        reads_level=level.id in read,
        assets_read=tuple(asset for asset, spot in enumerate(spots) if spot.id in read),
        reads_rates=on_curve is not None and on_curve.id in read,
    )
