"""Time and rates, lowered onto a timeline."""

import numpy as np

from greekfire.core.curves import Curve
from greekfire.core.params import Lowered, count, real, table
from greekfire.core.reuse import reused
from greekfire.core.timeline import Array, Timeline
from greekfire.kernel.functions import select
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value


class Clock(Lowered):
    """How each step shrinks as today moves forward: by `losses` of its length, for a move of one."""

    lengths: Table
    ends: Table
    losses: Table
    losses_so_far: Table

    @classmethod
    @reused
    def of(cls, timeline: Timeline, slides: Array) -> "Clock":
        return cls(
            table(timeline.lengths), table(timeline.times[1:]), table(slides[:-1] - slides[1:]), table(1 - slides[1:])
        )


class Accrual(Lowered):
    """A rate's integral over each step."""

    by_step: Table
    initial: Value
    is_flat: bool

    @classmethod
    @reused
    def of(cls, curve: Curve, timeline: Timeline) -> "Accrual":
        by_step = table(curve.increments(timeline.times), market_input=True)
        return cls(by_step, real(curve.initial, market_input=True), curve.is_flat)

    @classmethod
    @reused
    def of_carry(cls, rate: Curve, income: Curve, timeline: Timeline) -> "Accrual":
        by_step = table(rate.increments(timeline.times) - income.increments(timeline.times), market_input=True)
        return cls(by_step, real(rate.initial - income.initial, market_input=True), rate.is_flat and income.is_flat)

    def over(self, index: Value, elapsed: Value) -> Value:
        return self.by_step[index] - elapsed * self.initial


class DiscountCurve(Lowered):
    """The rate's integral from time 0: to each step's end, and to any time."""

    by_step_end: Table
    starts: Table  # of the spans over which the forward rate is flat
    later_spans: Value
    by_start: Table
    forwards: Table

    @classmethod
    @reused
    def of(cls, curve: Curve, timeline: Timeline) -> "DiscountCurve":
        return cls(
            by_step_end=table(curve.integral(timeline.times[1:]), market_input=True),
            starts=table(curve.starts),
            later_spans=count(len(curve.starts) - 1),
            by_start=table(lambda: curve.integral(curve.starts), market_input=True),
            forwards=table(lambda: curve.forwards, market_input=True),
        )

    def until(self, time: Value) -> Value:
        spans = Loop("spans", self.later_spans)
        span = spans.carry(0, "integer")
        span.set(select(time > self.starts[spans.index + 1], spans.index + 1, span.value))
        return self.until_within(span.final, time)

    def between(self, start: Value, end: Value) -> Value:
        return self.until(end) - self.until(start)

    def until_within(self, span: Value, time: Value) -> Value:
        return self.by_start[span] + self.forwards[span] * (time - self.starts[span])


class PaymentTimes(Lowered):
    """When a contract pays what is fixed today, and then what is fixed at each step's end."""

    times: Table
    spans: Table  # of the discount curve, which spares each path a search

    @classmethod
    def of(cls, times: Array, curve: Curve) -> "PaymentTimes":
        return cls(table(times), table(np.maximum(curve.starts.searchsorted(times) - 1, 0), "integer"))
