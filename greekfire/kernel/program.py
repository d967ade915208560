"""From a trace to something that runs: differentiate, simplify, schedule, and cache all that by structure."""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from cachetools import LRUCache

from greekfire.kernel.code import Arguments
from greekfire.kernel.forward import Differentiator, Direction
from greekfire.kernel.functions import shift
from greekfire.kernel.graph import TOP, Graph, current, tracing
from greekfire.kernel.host import HostProgram
from greekfire.kernel.partials import NotDifferentiable
from greekfire.kernel.reverse import ReverseSweep
from greekfire.kernel.rewrite import expand_routines, lower, merge_carries
from greekfire.kernel.schedule import Scheduler
from greekfire.kernel.value import Value, lift, value_of

T = TypeVar("T")
_cache: LRUCache[Hashable, Any] = LRUCache(512)
_cache_lock = threading.Lock()


class Output(NamedTuple):
    """A node, differentiated in each direction in turn. `reverse` gets one first derivative by the adjoint."""

    node: int
    directions: tuple[Direction, ...] = ()
    reverse: bool = False


class Gradient(NamedTuple):
    """The adjoint of `node`: an output for each of `numbers`, and tallies for each (table, first place) pair."""

    node: int
    numbers: tuple[int, ...]
    tables: tuple[tuple[int, int], ...]
    manner: Direction


class Program:
    """A kernel, with the host's share of the work."""

    def __init__(self, graph: Graph, outputs: list[int], tallies: list[int], precision: Literal["float32", "float64"]):
        scheduler = Scheduler(graph, outputs, tallies)
        self.kernel = scheduler.kernel(precision)
        self._layout = layout = scheduler.layout
        self._types = {id: graph.nodes[id].type for kind, id in layout.words if kind == "table"}
        needed = [*layout.reals, *(id for kind, id in layout.words if kind in ("value", "table"))]
        needed += [*layout.history_counts.values(), *(id for columns in layout.rows.values() for id in columns)]
        self._host = HostProgram(graph, [*needed, *(count for count in layout.costs if count != TOP)])

    def bind(self, inputs: Sequence[Any], tally_count: int = 0) -> Arguments:
        """The kernel's arguments, given the `inputs` of any trace with this structure."""
        layout, values = self._layout, self._host.run(inputs)
        tables: dict[str, list[Any]] = {"real": [np.zeros(1)], "word": [np.zeros(1, np.uint32)]}
        words, cells = [], 0
        for kind, what in layout.words:
            if kind == "value":
                words.append(values[what])
            elif kind == "history":
                words.append(cells)
                cells += int(values[layout.history_counts[what]]) + 1
            else:
                parts = tables[self._types[what] if kind == "table" else what[1]]
                words.append(sum(map(len, parts)))
                columns = [values[id] for id in (layout.rows[what] if kind == "rows" else [what])]
                parts.append(np.stack(np.broadcast_arrays(*columns), axis=-1).ravel() if columns[1:] else columns[0])
        cost = sum(each * (1 if count == TOP else _mean_turns(values[count])) for count, each in layout.costs.items())
        with np.errstate(over="ignore"):
            return Arguments(
                reals=np.array([*(values[id] for id in layout.reals), 0], self.kernel.precision),
                words=np.array([*words, 0], np.uint32),
                real_tables=np.concatenate(tables["real"], dtype=self.kernel.precision),
                word_tables=np.concatenate(tables["word"], dtype=np.uint32),
                scratch_cells=cells,
                tally_count=tally_count,
                path_cost=int(cost) + 1,
            )


def _mean_turns(counts: Any) -> float:
    """A loop inside one that never turns has no counts."""
    return float(np.sum(counts)) / max(np.size(counts), 1)


def cached(key: Hashable, build: Callable[[], T]) -> T:
    """A bounded cache for what follows from a trace's structure."""
    with _cache_lock:
        found: T | None = _cache.get(key)
    if found is None:
        found = build()
        with _cache_lock:
            _cache[key] = found
    return found


def _structure(graph: Graph) -> object:
    """A token that stands for the graph's structure, and is quick to compare."""
    if graph.token is None or graph.token[0] != len(graph.nodes):
        graph.token = len(graph.nodes), cached(graph.structure(), object)
    return graph.token[1]


def is_differentiable(outputs: Sequence[Output], gradient: Gradient | None = None) -> bool:
    """Whether these derivatives of the current trace avoid every jump."""
    traced = current.get()

    def attempt() -> bool:
        try:
            differentiate(traced, outputs, gradient=gradient)
        except NotDifferentiable:
            return False
        return True

    return cached(("differentiable", _structure(traced), tuple(outputs), gradient), attempt)


def differentiate(
    graph: Graph, outputs: Sequence[Output], tallies: Sequence[int] = (), gradient: Gradient | None = None
) -> tuple[Graph, list[int], list[int]]:
    """A new graph with the outputs' and the tallies' nodes. Raises NotDifferentiable where a jump is in the way."""
    roots = [*(output.node for output in outputs), *tallies]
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
        tallied = [copy[tally] for tally in tallies]
        if gradient:
            numbers = [copy[id] for id in gradient.numbers]
            tables = {copy[table]: value_of(copy[place]) for table, place in gradient.tables}
            sweep = ReverseSweep(graph, copy[gradient.node], numbers, tables, gradient.manner)
            results += [sweep.adjoints.get(id, lift(0.0)).id for id in numbers]
            tallied += [tally.id for tally in sweep.tallies]
    return graph, results, tallied


def compile_program(
    outputs: Sequence[Output],
    precision: Literal["float32", "float64"] = "float64",
    tallies: Sequence[int] = (),
    gradient: Gradient | None = None,
) -> Program:
    """Compile outputs of the current trace. The gradient's outputs follow the others."""
    traced = current.get()

    def build() -> Program:
        graph, results, tallied = differentiate(traced, outputs, tallies, gradient)
        graph, roots = merge_carries(*lower(graph, [*results, *tallied]))
        return Program(graph, roots[: len(results)], roots[len(results) :], precision)

    return cached((_structure(traced), tuple(outputs), precision, tuple(tallies), gradient), build)


def compile_formula(outputs: Sequence[Output | Value]) -> Callable[[Sequence[Any]], list[float]]:
    """Outputs of the current trace that involve no path and no loop, as a function of the trace's inputs."""
    wanted = [Output(output.id) if isinstance(output, Value) else output for output in outputs]
    graph, results, _ = differentiate(current.get(), wanted)
    graph, roots = lower(graph, results)
    host = HostProgram(graph, roots)

    def compute(inputs: Sequence[Any]) -> list[float]:
        values = host.run(inputs)
        return [float(values[root]) for root in roots]

    return compute


def evaluate(outputs: Sequence[Output | Value]) -> list[float]:
    """The same for one use, on the numbers that the current trace was given."""
    return compile_formula(outputs)(current.get().inputs)
