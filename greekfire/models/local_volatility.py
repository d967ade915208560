"""A volatility that is a function of the spot: at each step, linear between knots and flat outside them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from greekfire.core.errors import Refusal
from greekfire.core.params import Lowered, count, real, table
from greekfire.core.timeline import Array, Timeline
from greekfire.kernel.functions import (
    at_least,
    at_most,
    differential,
    select,
    sqrt,
    stop_gradient,
    to_integer,
    to_real,
    total,
)
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value
from greekfire.models.base import Lowering
from greekfire.models.law import Diffusion, Law, StepStart, lognormal_law

_BUCKETS = 4096
_EVEN = 1e-12  # Gaps that differ by less than this share are equal but for rounding.
_MOST_VALUES = 20_000_000
# The reach of a smooth table to either side, in its own widths, and how far it would reach at its central spacing.
_REACH, _CENTRAL_REACH = 8.3, 2.0
# How the table changes with shifts: the product of those named multiplies the table beside them.
Responses = Mapping[tuple[str, ...], Callable[[], Array]]


class Place(NamedTuple):
    """Where a spot falls in a step's row."""

    knot: Value  # the one below it, counted through the whole table
    share: Value  # of the way to the next knot
    share_per_log: Value  # how that moves with the log spot
    corners: Value  # Zero, with the second derivative that the corners at the knots would give.


class Knots(Lowered):
    log_spots: Array  # over the reference spot
    count: Value

    def place(self, start: StepStart) -> Place:
        raise NotImplementedError


class LocalDiffusion(Diffusion):
    values: Table  # a row per step
    responses: tuple[tuple[tuple[str, ...], Table], ...]
    knots: Knots

    @classmethod
    def of(cls, knots: Knots, values: Array, responses: Responses) -> "LocalDiffusion":
        """`values` has a row per step and a column per knot."""
        has_density = bool(values.min() > 0)
        return cls(
            table(values, market_input=True),
            tuple((kinds, table(response)) for kinds, response in responses.items()),
            knots,
            typical=float(np.interp(0, knots.log_spots, values.mean(axis=0))),
            has_density=has_density,
            has_final_noise=has_density,
        )

    def step(self, start: StepStart) -> tuple[Law, tuple[Value, ...]]:
        volatility, slope = self.volatility_and_slope(start)
        deviation = volatility * sqrt(start.length)
        return lognormal_law(deviation * deviation, deviation, start.noise, slope), ()

    def volatility_and_slope(self, start: StepStart) -> tuple[Value, Value]:
        place = self.knots.place(start)
        left = self._at_knot(place.knot, start)
        rise = self._at_knot(place.knot + 1, start) - left
        volatility = left + rise * place.share + place.corners
        return volatility, rise * place.share_per_log / at_least(volatility, 1e-12)

    def _at_knot(self, index: Value, start: StepStart) -> Value:
        changes = []
        for kinds, response in self.responses:
            changes.append(response[index])
            for kind in kinds:
                changes[-1] = changes[-1] * start.shift(kind)
        return self.values[index] + total(changes)


class GivenKnots(Knots):
    """Any spots, between which the volatility is linear in the spot."""

    spots: Table
    lowest: Value
    highest: Value
    inverse_gaps: Table
    # A second derivative would miss the corners at the knots, so each is spread over part of a step's move.
    reaches: Table
    curvatures: Table
    inverse_even_gap: Value | None  # Among evenly spaced spots a path finds its cell with no search.
    last_cell: Value
    # Equal buckets of the log spot each know their first cell; the few knots inside one are passed in order.
    lowest_log: Value
    buckets_per_log: Value
    first_cells: Table
    knots_per_bucket: Value
    cell_ends: Table

    @classmethod
    def of(cls, spots: Array, values: Array, lowering: Lowering) -> "GivenKnots":
        timeline, gaps = lowering.timeline, np.diff(spots)
        typical = float(np.interp(lowering.reference_spot, spots, values.mean(axis=0)))
        move = max(typical * np.sqrt(timeline.horizon / timeline.count) / 4, 1e-6)
        reaches = np.minimum.reduce([move * spots, np.append(gaps, np.inf), np.append(np.inf, gaps)])
        logs = np.log(spots / lowering.reference_spot)
        cells = np.searchsorted(logs[1:-1], np.linspace(logs[0], logs[-1], _BUCKETS + 1), side="right")
        return cls(
            log_spots=logs,
            count=count(len(spots)),
            spots=table(spots),
            lowest=real(spots[0]),
            highest=real(spots[-1]),
            inverse_gaps=table(1 / gaps),
            reaches=table(reaches),
            curvatures=table(lambda: np.diff(np.diff(values) / gaps, prepend=0, append=0) / (2 * reaches)),
            inverse_even_gap=real(1 / gaps.mean()) if np.ptp(gaps) < _EVEN * gaps.mean() else None,
            last_cell=real(len(gaps) - 1),
            lowest_log=real(logs[0]),
            buckets_per_log=real(_BUCKETS / (logs[-1] - logs[0])),
            first_cells=table(cells, "integer"),
            knots_per_bucket=count(int(np.diff(cells).max())),
            cell_ends=table(np.append(spots[1:-1], np.inf)),
        )

    def place(self, start: StepStart) -> Place:
        spot = start.spot
        inside = at_most(at_least(spot, self.lowest), self.highest)
        if (inverse_gap := self.inverse_even_gap) is None:
            cell = self._searched_cell(start)
            inverse_gap = self.inverse_gaps[cell]
            share = (inside - self.spots[cell]) * inverse_gap
        else:
            position = (inside - self.lowest) * inverse_gap
            cell = to_integer(at_most(position, self.last_cell))
            share = position - to_real(cell)
        index = start.step * self.count + cell
        curvature = total(
            select(abs(spot - self.spots[cell + k]) < self.reaches[cell + k], self.curvatures[index + k], 0.0)
            for k in (0, 1)
        )
        return Place(
            index,
            share,
            select(inside.equals(spot), spot * inverse_gap, 0.0),
            0.5 * curvature * differential(spot) * differential(spot),
        )

    def _searched_cell(self, start: StepStart) -> Value:
        bucket = at_most(at_least((start.log_spot - self.lowest_log) * self.buckets_per_log, 0.0), _BUCKETS)
        cell = Loop("knots", self.knots_per_bucket).carry(self.first_cells[to_integer(bucket)])
        cell.set(select(start.spot > self.cell_ends[cell.value], cell.value + 1, cell.value))
        return cell.final


class SmoothKnots(Knots):
    """For a smooth function, whose knots are ours to place. A path then finds its cell with no search.

    They are evenly spaced in y / sqrt(1 + bend y²), where y is the log spot less a centre: so closest at the centre.
    """

    centre: Value
    bend: Value
    knots_per_unit: Value
    middle: Value  # knot, counting from 0
    last_position: Value  # just short of the last knot
    curvatures: Table  # by step and cell, in knots

    @staticmethod
    def offsets(width: float, knots: int) -> Array:
        """From the centre, in the log spot."""
        even = np.linspace(-1, 1, knots)
        return np.asarray(width * _CENTRAL_REACH * even / np.sqrt(1 - (1 - (_CENTRAL_REACH / _REACH) ** 2) * even**2))

    @classmethod
    def of(cls, centre: float, width: float, values: Array) -> "SmoothKnots":
        def curvatures() -> Array:
            bends = np.diff(np.diff(values), prepend=0, append=0)
            bends[:, [0, -1]] = 0.0
            return np.asarray(bends + np.roll(bends, -1, axis=1)) / 2

        knots, middle = values.shape[1], (values.shape[1] - 1) / 2
        return cls(
            log_spots=centre + cls.offsets(width, knots),
            count=count(knots),
            centre=real(centre),
            bend=real((_CENTRAL_REACH**-2 - _REACH**-2) / width**2),
            knots_per_unit=real(middle / (_CENTRAL_REACH * width)),
            middle=real(middle),
            last_position=real(knots - 1.001),
            curvatures=table(curvatures),
        )

    def place(self, start: StepStart) -> Place:
        """Its derivatives are stated once, which spares every Greek the chain rule through the root and the bounds."""
        offset, move = stop_gradient(start.log_spot) - self.centre, differential(start.log_spot)
        shrink = 1.0 / sqrt(1.0 + self.bend * offset * offset)
        position = self.middle + self.knots_per_unit * offset * shrink
        inside = at_most(at_least(position, 0.0), self.last_position)  # A spot of 0 gives NaN, and so the first cell.
        is_inside, cell = inside.equals(position), to_integer(inside)
        slope = select(is_inside, self.knots_per_unit * shrink * shrink * shrink, 0.0)
        half_bend = select(is_inside, -1.5 * self.bend * offset * shrink * shrink * slope, 0.0)
        knot = start.step * self.count + cell
        share = inside - to_real(cell) + (slope + half_bend * move) * move
        return Place(knot, share, slope, 0.5 * self.curvatures[knot] * slope * slope * move * move)


def check_size(timeline: Timeline, values_per_step: int) -> None:
    if timeline.count * values_per_step > _MOST_VALUES:
        most = _MOST_VALUES // values_per_step
        raise Refusal(("simulation", "steps"), f"this volatility grid allows {most:,} steps and dates; send fewer")
