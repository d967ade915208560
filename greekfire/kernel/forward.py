"""Forward-mode differentiation. A loop variable's derivative is one more variable of the same loop."""

from collections.abc import Callable
from typing import NamedTuple

from greekfire.kernel.checkpoints import checkpoint
from greekfire.kernel.functions import Sense, total
from greekfire.kernel.graph import Graph
from greekfire.kernel.partials import differentiable_sources, partials
from greekfire.kernel.value import Value, apply, lift, value_of


class Direction(NamedTuple):
    """Differentiate with respect to `shift(name)`."""

    name: str
    sense: Sense = "likelihood"
    ignore_jumps: bool = False


class _Dependence:
    """Which shifts move each node, as bits. Searching the graph anew for each asset would multiply the work by them."""

    def __init__(self, graph: Graph, sense: Sense) -> None:
        self._graph, self._sense = graph, sense
        self._bit_of: dict[str, int] = {}
        self._bits: list[int] = []

    def on(self, name: str) -> Callable[[int], int]:
        """Gives a node's bit for this shift, which is zero if the node stays still."""
        self._catch_up()
        bits, bit = self._bits, self._bit_of.get(name, 0)
        return lambda id: bits[id] & bit

    def _catch_up(self) -> None:
        graph, bits, edges = self._graph, self._bits, []
        for id in range(len(bits), len(graph.nodes)):
            op, _, _, data = graph.nodes[id]
            bits.append(self._bit_of.setdefault(data, 1 << len(self._bit_of)) if op == "shift" else 0)
            edges += [(id, source) for source in differentiable_sources(graph, id, self._sense)]
        backward = [(id, source) for id, source in edges if source > id]
        while True:
            checkpoint()
            for id, source in edges:
                bits[id] |= bits[source]
            if not any(bits[source] & ~bits[id] for id, source in backward):
                return


class Differentiator:
    """Adds derivatives to the current graph, and shares their parts between calls."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._tangents: dict[Direction, dict[int, Value]] = {}
        self._dependence: dict[Sense, _Dependence] = {}

    def derivative(self, root: int, direction: Direction) -> int:
        graph, zero = self._graph, lift(0.0)
        tangents = self._tangents.setdefault(direction, {})
        tangents[graph.add("shift", (), "real", direction.name)] = lift(1.0)
        moves = self._dependence.setdefault(direction.sense, _Dependence(graph, direction.sense)).on(direction.name)
        moving = set(filter(moves, graph.reachable([root], stop=lambda id: id in tangents or not moves(id))))
        fresh = sorted(id for id in moving if id not in tangents)
        for id in fresh:
            op, args, _, _ = graph.nodes[id]
            if op == "carry":
                tangents[id] = value_of(graph.add_carry(args[0], tangents.get(args[1], zero).id))
            elif op in ("exit", "recall"):
                tangents[id] = apply(op, tangents[args[0]], *map(value_of, args[1:]))
            else:
                terms = partials(graph, id, moving, ignore_jumps=direction.ignore_jumps)
                tangents[id] = total(partial.apply(tangents[partial.arg]) for partial in terms)
        for id in fresh:
            if graph.nodes[id].op == "carry":
                graph.following[tangents[id].id] = tangents.get(graph.following[id], zero).id
        return tangents.get(root, zero).id
