"""Loops in a trace."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from greekfire.kernel.graph import Type, current
from greekfire.kernel.value import Operand, Table, Value, apply, lift


class Carry:
    """A loop variable: `value` at the start of an iteration, and `final` after the last."""

    def __init__(self, index: Value, start: Value) -> None:
        graph = current.get()
        self.value = Value(graph.add_carry(index.id, start.id), start.type)
        graph.following[self.value.id] = self.value.id

    def set(self, following: Operand) -> None:
        current.get().following[self.value.id] = lift(following, self.value.type).id

    @property
    def final(self) -> Value:
        return apply("exit", self.value, type=self.value.type)

    def earlier(self, iteration: Value) -> Value:
        """Inside the loop: the value at the start of this or an earlier iteration, the same one for every path."""
        return apply("recall", self.value, iteration, type=self.value.type)

    def recall(self, iteration: Value, cells: Table | None = None) -> Value:
        """After the loop: the value at the start of an iteration, or the final one when `iteration` is the count.

        To keep less, give `cells` from `cells_for`. The caller vouches that the iteration is one of those wanted.
        """
        listed = [] if cells is None else [Value(cells.id, cells.type)]
        return apply("recall", self.final, iteration, *listed, type=self.value.type)


def cells_for(is_wanted: NDArray[np.bool_]) -> NDArray[np.intp]:
    """From a flag for each iteration and one for the end. The others borrow the cell of the next that is wanted."""
    return np.cumsum(is_wanted, dtype=np.intp) - is_wanted


class Loop:
    """Repeats `count` times, the same for every path. Loops of one name and count in one scope are one loop.

    Work that depends on neither the index nor a carry is done outside, wherever it was written.
    """

    def __init__(self, name: str, count: Value | int) -> None:
        self.index = apply("index", count, type="integer", data=(name, current.get().scope))
        self._inner_scope = self.index.id
        self._lasts: dict[int, Value] = {}

    def carry(self, start: Operand, type: Type = "real") -> Carry:
        return Carry(self.index, lift(start, type))

    def last(self, value: Operand) -> Value:
        """What `value` was in the last iteration."""
        value = lift(value)
        if value.id not in self._lasts:
            kept = self.carry(0, value.type)
            kept.set(value)
            self._lasts[value.id] = kept.final
        return self._lasts[value.id]

    def sum(self, value: Operand) -> Value:
        running = self.carry(0.0)
        running.set(running.value + value)
        return running.final

    @contextmanager
    def body(self) -> Iterator[Value]:
        """Loops made in here nest inside this one."""
        graph = current.get()
        outer, graph.scope = graph.scope, self._inner_scope
        try:
            yield self.index
        finally:
            graph.scope = outer

    def accumulate(self, slot: Value, amount: Value) -> Value:
        """Each time, add `amount` to the group's accumulator at `slot`. List the result among a program's."""
        return apply("accumulate", slot, amount, self.index)


class _SingleCarry(Carry):
    def __init__(self, start: Value) -> None:
        self.value = self._final = start

    def set(self, following: Operand) -> None:
        self._final = lift(following, self.value.type)

    @property
    def final(self) -> Value:
        return self._final


class Once(Loop):
    """A loop known to run once. It leaves no loop in the graph, so nothing seems to depend on an earlier run."""

    def __init__(self) -> None:
        self.index = lift(0, "integer")
        self._inner_scope = current.get().scope
        self._lasts = {}

    def carry(self, start: Operand, type: Type = "real") -> Carry:
        return _SingleCarry(lift(start, type))
