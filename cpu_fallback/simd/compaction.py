"""Runs a batch of paths through their loop a stretch at a time, and stops spending lanes on those that have ended.

The batch's state is in scratch memory, a row for each cell. After a stretch, a vector's live paths are packed behind
the earlier ones, and the others into a second table, where all are finished. The order depends on the piece alone.
"""

import functools
import operator
from collections.abc import Callable, Collection
from typing import NamedTuple

from greekfire.kernel.code import Instruction, Variable, instructions
from greekfire.kernel.stages import Stages, vanishing_products

from .ir import BITS, Value
from .packing import Packing
from .paths import PathWriter, Scratch

# A path runs half a stretch too long on average, and each stretch moves every cell. Their sum is least when a stretch's
# square is this many times the iterations times the cells, over the instructions of an iteration.
_BALANCE = 20.0
MakeWriter = Callable[[Value, Scratch], PathWriter]  # from a vector's first member, and its histories


class Table(NamedTuple):
    """Rows for `Stages.kept`, and then for the histories. Each lane is as wide as a real."""

    memory: Value
    row_length: Value
    real: str

    def cell(self, row: Value | int, offset: Value) -> Value:
        return self.memory.offset(self.row_length * row + offset, self.real)


class Compaction:
    def __init__(self, stages: Stages, make_writer: MakeWriter, live: Table, cells: Value, lanes: int) -> None:
        """The table of ended paths follows that of the `live` ones. Each has so many `cells`, and a vector to spare."""
        self._stages, self._make_writer, self._cells, self._lanes = stages, make_writer, cells, lanes
        self._code, self._real, self._whole = cells.code, live.real, f"i{BITS[live.real]}"
        self._zero = self._code.constant(0, "i64")
        self._live, self._ended = live, live._replace(memory=live.cell(cells, self._zero))
        self._rows = {each.id: row for row, each in enumerate(stages.kept)}

    def run(self, first: Value, paths: Value) -> None:
        """So many members from the first on."""
        code, loop, zero = self._code, self._stages.loop, self._zero
        code.count(zero, paths, lambda offset: self._begin(first, offset), self._lanes)
        last = (paths - 1) & -self._lanes
        # The last vector's spare lanes are run too, so they must hold some path's numbers.
        code.count(zero, self._cells, lambda row: self._ended.cell(row, last).store(self._row(row, last)))
        iterations = self._resume(self._live, first, zero).value(loop.iterations)
        length = self._stretch_length(iterations)

        def stretch(start: Value, live: Value) -> list[Value]:
            stop = (start + length).at_most(iterations)
            shared = {each.id: self._load(self._live, each, zero) for each in loop.variables if not each.varying}

            def next_vector(offset: Value, kept: Value, ended: Value) -> list[Value]:
                writer = self._resume(self._live, first, offset)
                starts = [shared.get(each.id) or self._load(self._live, each, offset) for each in loop.variables]
                writer.iterate(loop, start, stop, starts, depth=1)
                goes_on = functools.reduce(operator.or_, (writer.value(id).equals(0.0) ^ 1 for id in loop.ends_with))
                goes_on, counted = goes_on & (stop < iterations), self._lanes_below(live - offset)
                ended += self._move(writer, offset, counted & (goes_on ^ 1), self._ended, ended, self._stages.finished)
                kept += self._move(writer, offset, counted & goes_on, self._live, kept, None)
                return [offset + self._lanes, kept, ended]

            return [stop, code.loop([zero, zero, paths - live], lambda offset, *_: offset < live, next_vector)[1]]

        code.loop([code.constant(0, "i32"), paths], lambda _, live: live > 0, stretch)
        code.count(zero, paths, lambda offset: self._finish(first, offset, paths), self._lanes)

    def _stretch_length(self, iterations: Value) -> Value:
        """An even number, as Philox's draws come in fours."""
        size = sum(each.varying for each, _ in instructions(self._stages.loop.body))
        square = iterations.convert("uitofp", "double") * self._cells.convert("uitofp", "double") * (_BALANCE / size)
        return ((square.intrinsic("sqrt").convert("fptoui", "i32") + 1) & -2).at_least(2)

    def _lanes_below(self, count: Value) -> Value:
        return self._code.vector(range(self._lanes), "i32") < count.at_most(self._lanes).convert("trunc", "i32")

    def _row(self, row: Value | int, offset: Value) -> Value:
        return self._live.cell(row, offset).load(self._real, self._lanes)

    def _widened(self, value: Value) -> Value:
        return value if value.is_real else value.convert("zext", self._whole).view(self._real)

    def _load(self, table: Table, kept: Instruction | Variable, offset: Value) -> Value:
        """What all paths share is kept once, at the start of its row among the live ones."""
        table, offset, lanes = (table, offset, self._lanes) if kept.varying else (self._live, self._zero, 1)
        cell = table.cell(self._rows[kept.id], offset)
        if kept.type == "real":
            return cell.load(self._real, lanes)
        return cell.load(self._whole, lanes).convert("trunc", "i1" if kept.type == "flag" else "i32")

    def _store(self, kept: Instruction | Variable, offset: Value, value: Value) -> None:
        offset, lanes = (offset, self._lanes) if kept.varying else (self._zero, 1)
        self._live.cell(self._rows[kept.id], offset).store(self._widened(value).spread(lanes))

    def _writer(self, table: Table, first: Value, offset: Value) -> PathWriter:
        return self._make_writer(first + offset, Scratch(table.cell(len(self._rows), offset), table.row_length))

    def _begin(self, first: Value, offset: Value) -> None:
        writer = self._writer(self._live, first, offset)
        writer.run(self._stages.before)
        starts = {variable.id: variable.start for variable in self._stages.loop.variables}
        for each in self._stages.kept:
            self._store(each, offset, writer.value(starts.get(each.id, each.id)))

    def _resume(self, table: Table, first: Value, offset: Value) -> PathWriter:
        writer = self._writer(table, first, offset)
        writer.read_from({each.id: functools.partial(self._load, table, each, offset) for each in self._stages.kept})
        return writer

    def _move(
        self, writer: PathWriter, offset: Value, chosen: Value, table: Table, to: Value, only: Collection[int] | None
    ) -> Value:
        """Pack the chosen lanes of a vector into a table, with `only` those cells. Returns how many lanes they are."""
        packing = Packing(chosen, self._real)
        for each in self._stages.kept:
            if each.varying and (only is None or each.id in only):
                value = self._widened(writer.value(each.id)).spread(self._lanes)
                packing.store(table.cell(self._rows[each.id], to), value)
            elif only is None and isinstance(each, Variable):
                self._store(each, offset, writer.value(each.id))
        if only is None or self._stages.finishes_with_histories:
            histories = self._zero.like(len(self._rows)), self._cells
            self._code.count(*histories, lambda row: packing.store(table.cell(row, to), self._row(row, offset)))
        return packing.count

    def _finish(self, first: Value, offset: Value, paths: Value) -> None:
        writer = self._resume(self._ended, first, offset)
        writer.run(self._stages.after, vanishing_products(self._stages))
        writer.add_outputs(self._lanes_below(paths - offset))
