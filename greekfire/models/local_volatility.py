"""A volatility that is a function of the spot: at each step, linear between knots and flat outside them."""

from collections.abc import Callable, Mapping

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.core.params import count, real, table
from greekfire.core.timeline import Array, Timeline
from greekfire.kernel.functions import at_least, at_most, differential, select, sqrt, to_integer, total
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value
from greekfire.models.base import Lowering
from greekfire.models.law import Diffusion, Law, StepStart, lognormal_law

_BUCKETS = 4096
_MOST_VALUES = 20_000_000
# How the table changes with shifts: the product of those named multiplies the table beside them.
Responses = Mapping[tuple[str, ...], Callable[[], Array]]


class LocalDiffusion(Diffusion):
    values: Table  # a row per step
    responses: tuple[tuple[tuple[str, ...], Table], ...]
    knots: Table
    knot_count: Value
    lowest_knot: Value
    highest_knot: Value
    inverse_gaps: Table
    # A second derivative would miss the corners at the knots, so each is spread over part of a step's move.
    reaches: Table
    curvatures: Table
    # Equal buckets of the log spot each know their first cell; the few knots inside one are passed in order.
    lowest_log: Value
    buckets_per_log: Value
    first_cells: Table
    knots_per_bucket: Value
    cell_ends: Table

    def step(self, start: StepStart) -> tuple[Law, tuple[Value, ...]]:
        volatility, slope = self.volatility_and_slope(start)
        deviation = volatility * sqrt(start.length)
        return lognormal_law(deviation * deviation, deviation, start.noise, slope), ()

    def volatility_and_slope(self, start: StepStart) -> tuple[Value, Value]:
        cell, spot = self._cell(start), start.spot
        index = start.step * self.knot_count + cell
        left = self._at_knot(index, start)
        gradient = (self._at_knot(index + 1, start) - left) * self.inverse_gaps[cell]
        inside = at_most(at_least(spot, self.lowest_knot), self.highest_knot)
        volatility = left + gradient * (inside - self.knots[cell])
        curvature = total(
            select(abs(spot - self.knots[cell + k]) < self.reaches[cell + k], self.curvatures[index + k], 0.0)
            for k in (0, 1)
        )
        volatility += 0.5 * curvature * differential(spot) * differential(spot)
        slope = select(inside.equals(spot), gradient * spot / at_least(volatility, 1e-12), 0.0)
        return volatility, slope

    def _cell(self, start: StepStart) -> Value:
        bucket = at_most(at_least((start.log_spot - self.lowest_log) * self.buckets_per_log, 0.0), _BUCKETS)
        cell = Loop("knots", self.knots_per_bucket).carry(self.first_cells[to_integer(bucket)])
        cell.set(select(start.spot > self.cell_ends[cell.value], cell.value + 1, cell.value))
        return cell.final

    def _at_knot(self, index: Value, start: StepStart) -> Value:
        changes = []
        for kinds, response in self.responses:
            changes.append(response[index])
            for kind in kinds:
                changes[-1] = changes[-1] * start.shift(kind)
        return self.values[index] + total(changes)


def lower_local(
    knots: Array, values: Array, responses: Responses, lowering: Lowering, *, is_smooth: bool = False
) -> LocalDiffusion:
    """`values` has a row per step and a column per knot. If it `is_smooth`, the corners are only the table's."""
    timeline, gaps = lowering.timeline, np.diff(knots)
    typical = float(np.interp(lowering.reference_spot, knots, values.mean(axis=0)))
    move = max(typical * np.sqrt(timeline.horizon / timeline.count) / 4, 1e-6)
    if is_smooth and timeline.is_corrected:
        move = np.inf
    reaches = np.minimum.reduce([move * knots, np.append(gaps, np.inf), np.append(np.inf, gaps)])
    logs = np.log(knots / lowering.reference_spot)
    cells = np.searchsorted(logs[1:-1], np.linspace(logs[0], logs[-1], _BUCKETS + 1), side="right")
    has_density = bool(values.min() > 0)
    return LocalDiffusion(
        values=table(values, market_input=True),
        responses=tuple((kinds, table(response)) for kinds, response in responses.items()),
        knots=table(knots),
        knot_count=count(len(knots)),
        lowest_knot=real(knots[0]),
        highest_knot=real(knots[-1]),
        inverse_gaps=table(1 / gaps),
        reaches=table(reaches),
        curvatures=table(lambda: np.diff(np.diff(values) / gaps, prepend=0, append=0) / (2 * reaches)),
        lowest_log=real(logs[0]),
        buckets_per_log=real(_BUCKETS / (logs[-1] - logs[0])),
        first_cells=table(cells, "integer"),
        knots_per_bucket=count(int(np.diff(cells).max())),
        cell_ends=table(np.append(knots[1:-1], np.inf)),
        typical=typical,
        has_density=has_density,
        has_final_noise=has_density,
    )


def check_size(timeline: Timeline, values_per_step: int) -> None:
    if timeline.count * values_per_step > _MOST_VALUES:
        most = _MOST_VALUES // values_per_step
        raise Refusal(("simulation", "steps"), f"this volatility grid allows {most:,} steps and dates; send fewer")
