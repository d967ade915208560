"""The standard normals that drive a path, however they are made."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from greekfire.core.timeline import Array, Grid
from greekfire.kernel.functions import exp, to_real, where
from greekfire.kernel.lazy import cached_property
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value, group, lift, member, number, slot, whole
from greekfire.simulation.sampling.bridge import Bridge, Indices
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.sampling.normals import NormalRows, inverted
from greekfire.simulation.sampling.park_miller import ParkMillerSource
from greekfire.simulation.sampling.sobol import Sobol
from greekfire.simulation.sampling.source import PhiloxSource, stream_key
from greekfire.simulation.sampling.strata import stratified_normal

# A draw for each factor's end point, and a function that makes one for each factor at each turn of the anchors' loop.
_Points = tuple[list[Value], Callable[[Loop], list[Value]]]
_UNSHIFTED_SHARE = 8  # One path in 8 ignores an importance shift, which bounds every weight if the shift is a poor one.


class Draws:
    """`normals` holds one for each factor at the current step of `time`. A path counts `weight` times."""

    def __init__(self, design: Design, grid: Grid, time: Loop, factors: int) -> None:
        self._design, self._grid, self._time, self._factors = design, grid, time, factors
        self._draw = member() >> 1 if design.antithetic else member()
        self._sign = 1.0 - 2.0 * to_real(member() & 1) if design.antithetic else lift(1.0)
        key = stream_key(design.seed, design.purpose, design.group_size)
        self._philox = PhiloxSource(key, self._draw)
        self.source: PhiloxSource | ParkMillerSource = self._philox
        if design.generator == "park_miller":
            self.source = ParkMillerSource(key, self._draw, design.draws_per_group)
        self.weight = lift(1.0)
        self.normals = self._in_turn(lift(1, "word")) if design.anchors is None else self._bridged(design.anchors)
        if "means" in design.matched:
            means, scales = Table(design.matched["means"]), Table(design.matched["scales"])
            row = (self.row_of_group + time.index) * factors
            self.normals = [(z - means[row + k]) * scales[row + k] for k, z in enumerate(self.normals)]

    @cached_property
    def row_of_group(self) -> Value:
        """Where the group starts in a table with a row per group and a column per step."""
        return group() * whole(self._grid.count)

    def rows(self, count: int, width: int) -> NormalRows:
        """Further pseudo-random normals, independent of all others."""
        method = "box_muller" if self._design.generator == "sobol" else self._design.normals
        return NormalRows(self.source, method, count, width)

    def _in_turn(self, wanted: Value) -> list[Value]:
        rows = self.rows(self._grid.count, self._factors)
        normals = rows.first(self._time.index) if self._grid.count == 1 else rows.along(self._time, wanted)
        return self._signed(normals)

    def _signed(self, normals: Sequence[Value]) -> list[Value]:
        return [self._sign * z for z in normals]

    def _bridged(self, anchors: Indices) -> list[Value]:
        design, time, zero = self._design, self._time, lift(0, "word")
        ends, draw_anchors = (
            self._sobol_points(len(anchors)) if design.generator == "sobol" else self._points(len(anchors))
        )
        if design.strata is not None:
            ends[0], self.weight = stratified_normal(design.strata, self._draw, self.source.reserve(1)(zero)[0])
        ends = self._signed(ends)
        ends[0] = self._shifted(ends[0])  # before aiming, so that importance follows the aim
        if self._grid.count == 1:
            return ends
        bridge, bows = Bridge(self._grid, anchors), [lift(0.0)] * self._factors
        draws = self._signed(draw_anchors(bridge.placing))
        if design.aim is not None:
            ends, bows = bridge.aimed(design.aim, time, ends, draws)
        fill = self._in_turn(whole(len(anchors) < self._grid.count))
        normals = bridge.normals(time, ends, draws, fill)
        return [z + bow for z, bow in zip(normals, bows, strict=True)]

    def _points(self, anchors: int) -> _Points:
        ends, others = self.rows(1, self._factors), self.rows(anchors - 1, self._factors)
        return ends.first(lift(0, "word")), lambda placing: others.along(placing, lift(1, "word"))

    def _sobol_points(self, anchors: int) -> _Points:
        factors = self._factors
        sobol = Sobol(self._philox, self._draw, self._design.draws_per_group, anchors * factors)

        def point(anchor: Value) -> list[Value]:
            return [inverted(sobol.word(anchor * factors + k)) for k in range(factors)]

        def draw_anchors(placing: Loop) -> list[Value]:
            with placing.body() as turn:
                return point(turn + 1)

        ends = point(lift(0, "word"))
        for k in range(min(factors, 2) if self._grid.count == 1 else 1):  # Each adds a sixth to the other noise.
            ends[k], weight = sobol.widened(lift(k, "word"))
            self.weight *= weight
        return ends, draw_anchors

    def _shifted(self, end: Value) -> Value:
        """Importance sampling. With no shift the weight is exactly 1, so one kernel serves the pilot and the run."""
        design = self._design
        unshifted = design.draws_per_group // _UNSHIFTED_SHARE if design.strata is None else 0
        centres, spreads, cell, first_shifted = Table([design.importance]), Table([1.0]), whole(0), whole(unshifted)
        settable: dict[str, Value | Table] = {"centres": centres, "spreads": spreads, "cell": cell}
        settable |= {"unshifted": first_shifted, "key 0": self._philox.key[0], "key 1": self._philox.key[1]}
        self._slots = {name: slot(argument) for name, argument in settable.items()}
        centre, share = centres[group() * cell], number(unshifted / design.draws_per_group)
        end = spreads[group() * cell] * end + where(self._draw < first_shifted, 0.0, centre)
        density_ratio = where(cell.equals(0), exp(centre * (end - 0.5 * centre)), 1.0)
        self.weight = self.weight / (share + (1.0 - share) * density_ratio)
        return end

    def shift_by(self, inputs: list[Any], importance: float) -> None:
        inputs[self._slots["centres"]] = [importance]

    def probing(self, inputs: Sequence[Any], centres: Array, spreads: Array) -> list[Any]:
        """The trace's inputs for a pilot whose group g has its end point near centres[g], unweighted."""
        key = stream_key(self._design.seed, "pilot", 0)
        words = {"cell": 1, "unshifted": 0, "key 0": key & 0xFFFFFFFF, "key 1": key >> 32}
        changes = {"centres": centres, "spreads": spreads} | {name: np.uint32(word) for name, word in words.items()}
        probed = list(inputs)
        for name, value in changes.items():
            probed[self._slots[name]] = value
        return probed
