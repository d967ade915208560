"""The part of a graph that is the same for every path. NumPy computes it once a run, in float64, for all iterations."""

import struct
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import compress, count
from operator import ne
from typing import Any, NamedTuple

import numpy as np

from greekfire.kernel.graph import TOP, Graph
from greekfire.kernel.semantics import ELEMENTWISE, SCALAR_TYPES

_NUMBER = struct.Struct("d").pack  # Unlike numbers, their bytes tell 0 from -0.
_PER_PATH = ("group", "member", "carry", "accumulate")
_MOST_REMEMBERED_BYTES = 1 << 15  # of inputs
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **ELEMENTWISE,
    "to_real": lambda integer: integer.astype(np.float64),
    "index": lambda count: np.arange(count, dtype=np.uint32),
    "gather": lambda table, index: table[index],
}


def host_nodes(graph: Graph, live: Sequence[int]) -> set[int]:
    """Nodes that depend only on inputs and on the index of a loop at the top level."""
    found: set[int] = set()
    for id in live:
        op, args, _, data = graph.nodes[id]
        if op not in _PER_PATH and all(arg in found for arg in args) and (op != "index" or data[1] == TOP):
            found.add(id)
    return found


class _Step(NamedTuple):
    offset: int  # of its result among the values
    operation: Callable[..., Any]
    first: int
    second: int | None = None
    third: int | None = None


class Result(NamedTuple):
    """What the host is to make from the values of some nodes, which it is given by node."""

    nodes: Sequence[int]
    make: Callable[[Mapping[int, Any]], Any]


class _Redone(NamedTuple):
    steps: list[_Step]
    results: Sequence[int]


class _LastRun(NamedTuple):
    inputs: list[bytes]
    values: list[Any]
    results: list[Any]


class HostProgram:
    """The part of a program that runs on the host, and makes a kernel's arguments.

    Every request runs this, so it is written for speed. It redoes only what depends on inputs that have changed.
    """

    def __init__(self, graph: Graph, results: Sequence[Result]) -> None:
        live = graph.reachable([id for result in results for id in result.nodes])
        offset = {id: index for index, id in enumerate(live)}
        self._results = [({id: offset[id] for id in nodes}, make) for nodes, make in results]
        self._constants: list[Any] = [None] * len(live)
        self._inputs: list[tuple[int, int, Any]] = []  # its offset, its slot, and for a table its type
        self._steps: list[_Step] = []
        for index, id in enumerate(live):
            op, args, type, data = graph.nodes[id]
            if op == "const":
                self._constants[index] = SCALAR_TYPES[type](data)
            elif op in ("input", "table"):
                self._inputs.append((index, data, SCALAR_TYPES[type] if op == "table" else None))
            else:
                self._steps.append(_Step(index, _OPERATIONS[op], *(offset[arg] for arg in args)))

    @np.errstate(all="ignore")
    def run(self, inputs: Sequence[Any]) -> list[Any]:
        """The results. No caller may change them."""
        memory = _memory_of(self)
        last = memory[0]
        given = [_contents(inputs[slot], dtype) if dtype else _NUMBER(inputs[slot]) for _, slot, dtype in self._inputs]
        if last:
            changed = tuple(compress(count(), map(ne, given, last.inputs)))
            values, results, redone = last.values.copy(), last.results.copy(), _redone_after(self, changed)
        else:
            changed, values, results = tuple(range(len(given))), self._constants.copy(), [None] * len(self._results)
            redone = _Redone(self._steps, range(len(results)))
        for number in changed:
            offset, slot, dtype = self._inputs[number]
            values[offset] = inputs[slot] if dtype is None else np.frombuffer(given[number], dtype)
        _compute(redone.steps, values)
        for number in redone.results:
            offsets, make = self._results[number]
            results[number] = make({id: values[offset] for id, offset in offsets.items()})
        memory[0] = _LastRun(given, values, results) if sum(map(len, given)) <= _MOST_REMEMBERED_BYTES else None
        return results

    def redone_after(self, changed: tuple[int, ...]) -> _Redone:
        """What depends on the inputs of these numbers."""
        stale: set[int | None] = {self._inputs[number][0] for number in changed}
        steps = []
        for step in self._steps:
            if not stale.isdisjoint(step[2:]):
                stale.add(step.offset)
                steps.append(step)
        is_fresh = [stale.isdisjoint(offsets.values()) for offsets, _ in self._results]
        return _Redone(steps, [number for number, each in enumerate(is_fresh) if not each])


_redone_after = lru_cache(64)(HostProgram.redone_after)


@lru_cache(16)
def _memory_of(program: HostProgram) -> list[_LastRun | None]:
    return [None]


def _contents(table: Any, dtype: Any) -> bytes:
    return np.asarray(table() if callable(table) else table, dtype).tobytes()


def _compute(steps: list[_Step], values: list[Any]) -> None:
    for offset, operation, first, second, third in steps:
        if second is None:
            values[offset] = operation(values[first])
        elif third is None:
            values[offset] = operation(values[first], values[second])
        else:
            values[offset] = operation(values[first], values[second], values[third])
