"""Runs a batch of paths through their loop a stretch at a time, and stops spending lanes on those that have ended.

Each vector of the batch keeps its state in scratch memory. After a stretch, a path that has ended trades places with
the last one that has not, so the live paths always fill the first vectors. The order depends on the piece alone.
"""

import functools
import operator
from collections.abc import Callable

from .ir import BITS, Value
from .paths import PathWriter
from .stages import Stages, vanishing_products

_STRETCHES = 12  # A path runs half a stretch too long on average, and each stretch loads and stores the state.
_SHORTEST_STRETCH = 2
MakeWriter = Callable[[Value, Value], PathWriter]  # from a vector's first member, and the memory for its histories


class _State:
    """One vector's cells: those of `Stages.kept`, and then its histories. Each lane of a cell is as wide as a real."""

    def __init__(self, memory: Value, stages: Stages, real: str, lanes: int) -> None:
        self._memory, self._real, self._lanes = memory, real, lanes
        self._cells = {each.id: (cell, each) for cell, each in enumerate(stages.kept)}
        self.histories = memory.offset(len(stages.kept), real, lanes)

    def store(self, id: int, value: Value) -> None:
        value = value if value.is_real else value.convert("zext", f"i{BITS[self._real]}")
        self._memory.offset(self._cells[id][0], self._real, self._lanes).store(value.spread(self._lanes))

    def load(self, id: int) -> Value:
        cell, kept = self._cells[id]
        place, lanes = self._memory.offset(cell, self._real, self._lanes), self._lanes if kept.varying else 1
        if kept.type == "real":
            return place.load(self._real, lanes)
        return place.load(f"i{BITS[self._real]}", lanes).convert("trunc", "i1" if kept.type == "flag" else "i32")


class Compaction:
    def __init__(
        self, stages: Stages, make_writer: MakeWriter, scratch: Value, cells: Value, real: str, lanes: int
    ) -> None:
        """A vector takes so many `cells` of `scratch`."""
        self._stages, self._make_writer, self._code = stages, make_writer, scratch.code
        self._scratch, self._cells, self._real, self._lanes = scratch, cells, real, lanes
        self._zero = self._code.constant(0, "i64")

    def run(self, first: Value, paths: Value) -> None:
        """So many members from the first on."""
        code, loop = self._code, self._stages.loop
        code.count(self._zero, paths, lambda place: self._begin(first, place), self._lanes)

        iterations = self._resume(first, self._zero)[0].value(loop.iterations)
        length = (iterations.binary("udiv", 4 * _STRETCHES) * 4).at_least(_SHORTEST_STRETCH)

        def stretch(start: Value, live: Value) -> list[Value]:
            stop = (start + length).at_most(iterations)

            def next_vector(end: Value, live: Value) -> list[Value]:
                place = (end - 1) & -self._lanes
                ended = self._advance(first, place, start, stop) & self._lanes_below(end - place)
                bits = (stop < iterations).where(ended.view(f"i{self._lanes}", 1), 0)
                return [place, self._retire(place, bits, live)]

            return [stop, code.loop([live, live], lambda end, _: end > 0, next_vector)[1]]

        code.loop([code.constant(0, "i32"), paths], lambda start, live: (start < iterations) & (live > 0), stretch)
        code.count(self._zero, paths, lambda place: self._finish(first, place, paths), self._lanes)

    def _state(self, place: Value) -> _State:
        return _State(self._scratch.offset(place * self._cells, self._real), self._stages, self._real, self._lanes)

    def _lanes_below(self, count: Value) -> Value:
        return self._code.vector(range(self._lanes), "i32") < count.at_most(self._lanes).convert("trunc", "i32")

    def _begin(self, first: Value, place: Value) -> None:
        state = self._state(place)
        writer = self._make_writer(first + place, state.histories)
        writer.run(self._stages.before)
        starts = {variable.id: variable.start for variable in self._stages.loop.variables}
        for each in self._stages.kept:
            state.store(each.id, writer.value(starts.get(each.id, each.id)))

    def _resume(self, first: Value, place: Value) -> tuple[PathWriter, _State]:
        state = self._state(place)
        writer = self._make_writer(first + place, state.histories)
        writer.read_from({each.id: functools.partial(state.load, each.id) for each in self._stages.kept})
        return writer, state

    def _advance(self, first: Value, place: Value, start: Value, stop: Value) -> Value:
        """Take a vector through some iterations. Returns which of its lanes have ended."""
        (writer, state), loop = self._resume(first, place), self._stages.loop
        writer.iterate(loop, start, stop, [state.load(variable.id) for variable in loop.variables], depth=1)
        for variable in loop.variables:
            state.store(variable.id, writer.value(variable.id))
        return functools.reduce(operator.and_, (writer.value(id).equals(0.0) for id in loop.ends_with))

    def _retire(self, place: Value, ended: Value, live: Value) -> Value:
        """Move the lanes that have a bit in `ended` behind the live paths. Returns how many of those are left.

        Vectors and lanes are taken last first, so every path between this one and the last live one is live too.
        """
        code = self._code

        def retire_last(ended: Value, live: Value) -> list[Value]:
            lane = 63 - code.call("llvm.ctlz.i64", [ended, code.constant(1, "i1")], "i64", 1)
            self._swap(place + lane, live - 1)
            return [ended ^ (ended.like(1) << lane), live - 1]

        return code.loop([ended.convert("zext", "i64"), live], lambda ended, _: ended > 0, retire_last)[1]

    def _swap(self, *paths: Value) -> None:
        lanes, element = self._lanes, f"i{BITS[self._real]}"
        starts = [self._scratch.offset((path & -lanes) * self._cells + (path & (lanes - 1)), element) for path in paths]

        def swap_cell(cell: Value | int) -> None:
            one, other = (start.offset(cell, element, lanes) for start in starts)
            held = one.load(element)
            one.store(other.load(element))
            other.store(held)

        for cell, each in enumerate(self._stages.kept):
            if each.varying:
                swap_cell(cell)
        self._code.count(self._zero.like(len(self._stages.kept)), self._cells, swap_cell)

    def _finish(self, first: Value, place: Value, paths: Value) -> None:
        writer, _ = self._resume(first, place)
        writer.run(self._stages.after, vanishing_products(self._stages))
        writer.add_outputs(self._lanes_below(paths - place))
