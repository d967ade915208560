"""Reverse-mode differentiation: the derivative to every input for a fixed multiple of the cost.

A loop is differentiated by a second loop that runs backwards. The forward loop keeps the partial derivatives that vary
by path; those that do not are worked out again from the index.
"""

from collections.abc import Sequence

from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import total
from greekfire.kernel.graph import TOP, Graph
from greekfire.kernel.loops import Carry, Loop
from greekfire.kernel.order import Scopes, ordered_items
from greekfire.kernel.partials import differentiable_sources, partials
from greekfire.kernel.simplify import make
from greekfire.kernel.value import Value, apply, lift, value_of

Adjoints = dict[int, Value]


class ReverseSweep:
    """The gradient of `root` in the current graph.

    `wanted` lists scalar leaves, whose derivatives land in `adjoints`. `tables` maps each wanted table to the index of
    its first entry among the group's accumulators; the nodes that add to them land in `accumulators`. Only the sense of
    `manner` counts, and whether it ignores jumps.
    """

    def __init__(self, graph: Graph, root: int, wanted: Sequence[int], tables: dict[int, Value], manner: Direction):
        self._graph, self._tables, self._ignore_jumps = graph, tables, manner.ignore_jumps
        self._scopes = Scopes(graph)
        self.accumulators: list[Value] = []
        self.adjoints: Adjoints = {root: lift(1.0)}

        def sources(id: int) -> tuple[int, ...]:
            return differentiable_sources(graph, id, manner.sense)

        live = graph.reachable([root], stop=lambda id: not sources(id))
        self._moving = graph.spread(live, [*wanted, *tables], sources)
        self._live = [id for id in live if id in self._moving]
        for item in reversed(ordered_items(graph, self._scopes, self._live, TOP)):
            if graph.nodes[item].op == "index":
                self._sweep_loop(item)
            else:
                self._pull_back(item, self.adjoints, None)

    def _pull_back(self, id: int, adjoints: Adjoints, tape: "_Tape | None") -> None:
        op, args, _, _ = self._graph.nodes[id]
        if id not in adjoints or not args or op in ("exit", "carry"):
            return
        remembered = tape.at_iteration if tape else lambda value: value
        if op == "gather":
            slot = self._tables[args[0]] + remembered(value_of(args[1]))
            self.accumulators.append(apply("accumulate", slot, adjoints[id], *([tape.backward.index] if tape else [])))
            return
        for partial in partials(self._graph, id, self._moving, ignore_jumps=self._ignore_jumps):
            _add(adjoints, partial.arg, partial._replace(by=remembered(partial.by)).apply(adjoints[id]))

    def _sweep_loop(self, index: int) -> None:
        graph = self._graph
        inside = [id for id in self._live if self._scopes.item(id, TOP) == index]
        if any(self._scopes[id] != index or graph.nodes[id].op == "recall" for id in inside):
            raise NotImplementedError("reverse mode through an inner loop or a recalled value")
        tape = _Tape(graph, self._scopes, index)
        adjoints: Adjoints = {}
        carried = {}
        for id in inside:
            if graph.nodes[id].op == "carry":
                carried[id] = tape.backward.carry(self.adjoints.get(graph.add("exit", (id,), "real"), 0.0))
                _add(adjoints, graph.following[id], carried[id].value)
        for id in reversed(inside):
            self._pull_back(id, adjoints, tape)
        for id, carry in carried.items():
            carry.set(adjoints.get(id, 0.0))
            _add(self.adjoints, graph.nodes[id].args[1], carry.final)
        for id, adjoint in adjoints.items():
            if id in self._moving and self._scopes[id] == TOP:
                _add(self.adjoints, id, tape.backward.sum(adjoint))


class _Tape:
    """Gives the backward loop the forward loop's values."""

    def __init__(self, graph: Graph, scopes: Scopes, index: int) -> None:
        self._graph, self._scopes, self._index = graph, scopes, index
        count = value_of(graph.nodes[index].args[0])
        self.backward = Loop(f"reverse of {index}", count)
        self._iteration = count - 1 - self.backward.index
        self._known = {index: self._iteration}

    def at_iteration(self, value: Value) -> Value:
        graph = self._graph
        if self._scopes[value.id] == TOP:
            return value
        if value.id not in self._known:
            op, args, type, data = graph.nodes[value.id]
            if type == "flag" or self._follows_from_index(value.id):
                earlier = tuple(self.at_iteration(value_of(arg)).id for arg in args)
                self._known[value.id] = value_of(make(graph, op, earlier, type, data))
            else:
                kept = Carry(value_of(self._index), lift(0, type))
                kept.set(value)
                self._known[value.id] = kept.recall(self._iteration + 1)
        return self._known[value.id]

    def _follows_from_index(self, id: int) -> bool:
        def is_state(source: int) -> bool:
            return self._graph.nodes[source].op in ("carry", "member", "group")

        return not any(map(is_state, self._graph.reachable([id], stop=is_state)))


def _add(adjoints: Adjoints, id: int, amount: Value) -> None:
    adjoints[id] = total([adjoints.get(id, 0.0), amount])
