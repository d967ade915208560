"""The part of a graph that is the same for every path. NumPy computes it once a run, in float64, for all iterations."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from greekfire.kernel.graph import TOP, Graph
from greekfire.kernel.semantics import ELEMENTWISE, SCALAR_TYPES

_PER_PATH = ("group", "member", "carry", "accumulate")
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


class HostProgram:
    """Every request runs this, so it is written for speed: values sit in a list, and no step builds one."""

    def __init__(self, graph: Graph, roots: Sequence[int]) -> None:
        live = graph.reachable(roots)
        place = {id: index for index, id in enumerate(live)}
        self._roots = [(root, place[root]) for root in roots]
        self._constants: list[Any] = [None] * len(live)
        self._inputs: list[tuple[int, int]] = []
        self._tables: list[tuple[int, int, Any]] = []
        self._steps: list[tuple[Any, ...]] = []
        for index, id in enumerate(live):
            op, args, type, data = graph.nodes[id]
            if op == "const":
                self._constants[index] = SCALAR_TYPES[type](data)
            elif op == "input":
                self._inputs.append((index, data))
            elif op == "table":
                self._tables.append((index, data, SCALAR_TYPES[type]))
            else:
                unused = [None] * (3 - len(args))
                self._steps.append((index, _OPERATIONS[op], *(place[arg] for arg in args), *unused))

    @np.errstate(all="ignore")
    def run(self, inputs: Sequence[Any]) -> dict[int, Any]:
        """The value of each root, by its node."""
        values = self._constants.copy()
        for index, slot in self._inputs:
            values[index] = inputs[slot]
        for index, slot, dtype in self._tables:
            values[index] = np.asarray(inputs[slot]() if callable(inputs[slot]) else inputs[slot], dtype).ravel()
        for index, operation, first, second, third in self._steps:
            if second is None:
                values[index] = operation(values[first])
            elif third is None:
                values[index] = operation(values[first], values[second])
            else:
                values[index] = operation(values[first], values[second], values[third])
        return {root: values[index] for root, index in self._roots}
