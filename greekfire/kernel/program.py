"""From a trace to something that runs: differentiate, simplify and schedule."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from greekfire.kernel.code import SHORT_TABLE, Arguments
from greekfire.kernel.forward import Differentiator, Direction
from greekfire.kernel.functions import shift
from greekfire.kernel.graph import TOP, Graph, current, tracing
from greekfire.kernel.host import HostProgram, Result
from greekfire.kernel.partials import NotDifferentiable
from greekfire.kernel.records import side_by_side
from greekfire.kernel.reverse import ReverseSweep
from greekfire.kernel.rewrite import expand_routines, lower, merge_carries
from greekfire.kernel.schedule import Scheduler
from greekfire.kernel.streamline import streamline
from greekfire.kernel.value import Value, apply, lift, value_of

_SPARE = np.zeros(SHORT_TABLE, np.uint32)


class Output(NamedTuple):
    """A node, differentiated in each direction in turn. `reverse` gets one first derivative by the adjoint."""

    node: int
    directions: tuple[Direction, ...] = ()
    reverse: bool = False


class Accumulated(NamedTuple):
    """An output within a loop, added at each iteration to the accumulator at `slot`."""

    output: Output
    slot: int
    loop: int


class Gradient(NamedTuple):
    """The adjoint of `node`: an output for each of `numbers`, and accumulators for each (table, first slot) pair."""

    node: int
    numbers: tuple[int, ...]
    tables: tuple[tuple[int, int], ...]
    manner: Direction


class Program:
    """A kernel, with the host's share of the work."""

    def __init__(
        self, graph: Graph, outputs: list[int], accumulators: list[int], precision: Literal["float32", "float64"]
    ):
        scheduler = Scheduler(graph, outputs, accumulators)
        self.kernel = scheduler.kernel(precision)
        self._layout = layout = scheduler.layout
        self._types = {id: graph.nodes[id].type for kind, id in layout.integers if kind == "table"}
        needed = [id for kind, id in layout.integers if kind in ("value", "table")]
        needed += [count for count, _ in layout.histories.values()]
        needed += [id for columns in layout.rows.values() for id in columns]
        needed += [id for kind, tables in layout.integers if kind == "records" for id in tables]
        needed += [count for count in layout.costs if count != TOP]
        self._host = HostProgram(graph, [Result(layout.reals, self._reals), Result(needed, self._tables)])

    def bind(self, inputs: Sequence[Any], accumulator_count: int = 0) -> Arguments:
        """The kernel's arguments, given the `inputs` of any trace with this structure."""
        reals, (integers, real_tables, integer_tables, cells, cost) = self._host.run(inputs)
        return Arguments(reals, integers, real_tables, integer_tables, cells, accumulator_count, cost)

    def _reals(self, values: Mapping[int, Any]) -> Any:
        return np.array([*(values[id] for id in self._layout.reals), 0], self.kernel.precision)

    def _tables(self, values: Mapping[int, Any]) -> tuple[Any, ...]:
        """The integers, the tables of each type, the scratch cells and a path's cost."""
        layout = self._layout
        tables: dict[str, list[Any]] = {"real": [np.zeros(1)], "integer": [np.zeros(1, np.uint32)]}
        integers, cells = [], 0
        for kind, what in layout.integers:
            if kind == "value":
                integers.append(values[what])
            elif kind == "history":
                integers.append(cells)
                count, listed = layout.histories[what]
                cells += int(values[count] if listed is None else values[listed][values[count]]) + 1
            elif kind == "records":
                integers.append(sum(map(len, tables["real"])))
                tables["real"].append(side_by_side([values[id] for id in what]))
            else:
                parts = tables[self._types[what] if kind == "table" else what[1]]
                integers.append(sum(map(len, parts)))
                columns = [values[id] for id in (layout.rows[what] if kind == "rows" else [what])]
                parts.append(_row_by_row(columns) if columns[1:] else columns[0])
        cost = sum(
            each * (1 if count == TOP else _all_iterations(values[count])) for count, each in layout.costs.items()
        )
        return (
            np.array([*integers, 0], np.uint32),
            np.concatenate([*tables["real"], _SPARE], dtype=self.kernel.precision),
            np.concatenate([*tables["integer"], _SPARE], dtype=np.uint32),
            cells,
            int(cost) + 1,
        )


def _row_by_row(columns: list[Any]) -> Any:
    rows = np.empty(
        (len(columns), *np.broadcast_shapes(*{column.shape for column in columns})), np.result_type(*columns)
    )
    for slot, column in enumerate(columns):
        rows[slot] = column
    return rows.T.ravel()


def _all_iterations(counts: Any) -> int:
    """An inner loop may have a count for each iteration of the loop around it."""
    return int(counts.sum() if counts.ndim else counts)


def is_differentiable(outputs: Sequence[Output], gradient: Gradient | None = None) -> bool:
    """Whether these derivatives of the current trace avoid every jump."""
    if gradient is None and not any(output.directions for output in outputs):
        return True
    try:
        differentiate(current.get(), outputs, gradient=gradient)
    except NotDifferentiable:
        return False
    return True


def differentiate(
    graph: Graph,
    outputs: Sequence[Output],
    accumulators: Sequence[int | Accumulated] = (),
    gradient: Gradient | None = None,
) -> tuple[Graph, list[int], list[int]]:
    """A new graph with the outputs' and the accumulators' nodes.

    Raises NotDifferentiable where a jump is in the way.
    """
    looped = [accumulator for accumulator in accumulators if isinstance(accumulator, Accumulated)]
    plain = [accumulator for accumulator in accumulators if isinstance(accumulator, int)]
    outputs = [*outputs, *(accumulator.output for accumulator in looped)]
    roots = [*(output.node for output in outputs), *plain, *(id for accumulator in looped for id in accumulator[1:])]
    if gradient:
        roots += [gradient.node, *gradient.numbers, *(id for pair in gradient.tables for id in pair)]
    graph, copies = expand_routines(graph, roots)
    copy = dict(zip(roots, copies, strict=True))
    with tracing(graph):
        differentiator = Differentiator(graph)
        sweeps: dict[int, ReverseSweep] = {}
        results = []
        for node, directions, reverse in outputs:
            node = copy[node]
            if reverse:
                if node not in sweeps:
                    wanted = [shift(other.directions[0].name).id for other in outputs if other.reverse]
                    sweeps[node] = ReverseSweep(graph, node, wanted, {}, directions[0])
                node = sweeps[node].adjoints.get(shift(directions[0].name).id, lift(0.0)).id
            for direction in () if reverse else directions:
                node = differentiator.derivative(node, direction)
            results.append(node)
        accumulated = [copy[accumulator] for accumulator in plain]
        for _, slot, loop in reversed(looped):
            accumulated.append(apply("accumulate", *map(value_of, (copy[slot], results.pop(), copy[loop]))).id)
        if gradient:
            numbers = [copy[id] for id in gradient.numbers]
            tables = {copy[table]: value_of(copy[slot]) for table, slot in gradient.tables}
            sweep = ReverseSweep(graph, copy[gradient.node], numbers, tables, gradient.manner)
            results += [sweep.adjoints.get(id, lift(0.0)).id for id in numbers]
            accumulated += [accumulator.id for accumulator in sweep.accumulators]
    return graph, results, accumulated


def compile_program(
    outputs: Sequence[Output],
    precision: Literal["float32", "float64"] = "float64",
    accumulators: Sequence[int | Accumulated] = (),
    gradient: Gradient | None = None,
) -> Program:
    """Compile outputs of the current trace. The gradient's outputs follow the others."""
    graph, results, accumulated = differentiate(current.get(), outputs, accumulators, gradient)
    graph, roots = streamline(*merge_carries(*lower(graph, [*results, *accumulated], precision)))
    current.get().compiled += len(graph.nodes)
    return Program(graph, roots[: len(results)], roots[len(results) :], precision)


def compile_formula(outputs: Sequence[Output | Value]) -> Callable[[Sequence[Any]], list[float]]:
    """Outputs of the current trace that involve no path and no loop, as a function of the trace's inputs."""
    wanted = [Output(output.id) if isinstance(output, Value) else output for output in outputs]
    graph, results, _ = differentiate(current.get(), wanted)
    graph, roots = lower(graph, results)
    host = HostProgram(graph, [Result(roots, lambda values: [float(values[root]) for root in roots])])
    return lambda inputs: list(host.run(inputs)[0])


def evaluate(outputs: Sequence[Output | Value]) -> list[float]:
    """The same for one use, on the numbers that the current trace was given."""
    return compile_formula(outputs)(current.get().inputs)
