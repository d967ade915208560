"""Makes a lowered graph's loops cheaper. Only the rounding of a comparison can change."""

import math
from collections.abc import Sequence

from greekfire.kernel.functions import log, select
from greekfire.kernel.graph import TOP, Graph, Node, current, tracing
from greekfire.kernel.host import host_nodes
from greekfire.kernel.order import Scopes
from greekfire.kernel.rewrite import rewrite
from greekfire.kernel.value import Value, lift, value_of
from greekfire.kernel.vanishing import reduce_nodes


def streamline(graph: Graph, roots: Sequence[int]) -> tuple[Graph, list[int]]:
    live = graph.reachable(roots)
    if not any(id in graph.following for id in live):
        return graph, list(roots)
    host = host_nodes(graph, live)
    _update_only_when_due(graph, live, host)
    return rewrite(graph, roots, _Shortcuts(graph, host))


def _update_only_when_due(graph: Graph, live: Sequence[int], host: set[int]) -> None:
    """A carry that changes only on some iterations says so with a choice, which lets a backend skip its work."""
    flags = {id for id in live if id in host and graph.nodes[id].type == "flag" and id not in graph.constants}
    reduced, causes = reduce_nodes(graph, live, flags), {}
    for id in live:
        if id in graph.following and (following := reduced[graph.following[id]]).node == id and following.reasons:
            causes[id] = following.reasons
    distinct = sorted(set(causes.values()), key=lambda each: (-len(each), sorted(each)))
    with tracing(graph):
        for id, own in causes.items():
            # Those that share a cause tend to share work too, which can be skipped only if they share a choice.
            first, *others = map(value_of, sorted(next(each for each in distinct if own <= each)))
            for other in others:
                first |= other
            op, args, _, _ = graph.nodes[graph.following[id]]
            if (op, args[::2]) != ("where", (first.id, id)):
                graph.following[id] = select(first, value_of(graph.following[id]), value_of(id)).id


class _Shortcuts:
    """A rule for `rewrite`. It reads where a node lies from the old graph, and its shape from the new one."""

    def __init__(self, graph: Graph, host: set[int]) -> None:
        self._graph, self._host, self._scopes = graph, host, Scopes(graph)

    def __call__(self, node: Node, args: list[Value]) -> Value | None:
        if node.op not in ("lt", "where", "sub") or args[-1].type != "real":
            return None
        if node.op == "sub":
            return _complement(*args)
        negated = [_negated(arg) for arg in args[-2:]]
        if negated[0] is not None and negated[1] is not None:  # `minimum` makes these.
            return negated[1] < negated[0] if node.op == "lt" else -select(args[0], negated[0], negated[1])
        if node.op == "lt":
            for side, (old, old_bound) in enumerate((node.args, node.args[::-1])):
                if old_bound in self._host and old not in self._host and self._scopes[old] != TOP:
                    return self._in_logs(old, args[side], args[1 - side], -1.0 if side else 1.0)
        return None

    def _in_logs(self, old: int, level: Value, bound: Value, sign: float) -> Value | None:
        """sign level < sign bound, with no exponential, if the level is one times numbers that the host knows."""
        scale = lift(sign)
        while (node := current.get().nodes[level.id]).op == self._graph.nodes[old].op != "exp":
            old_args = self._graph.nodes[old].args
            if node.op != "mul" or not self._host.intersection(old_args):
                return None
            known = int(old_args[1] in self._host)
            scale *= value_of(node.args[known])
            old, level = old_args[1 - known], value_of(node.args[1 - known])
        if node.op != "exp":
            return None
        direction = select(scale < 0.0, -1.0, 1.0)
        ratio = direction * (sign * bound) / abs(scale)
        return direction * value_of(node.args[0]) < direction * select(ratio > 0.0, log(ratio), -math.inf)


def _negated(x: Value) -> Value | None:
    node = current.get().nodes[x.id]
    return value_of(node.args[0]) if node.op == "neg" else None


def _complement(whole: Value, part: Value) -> Value | None:
    """A constant less a choice of constants is a choice of constants."""
    graph = current.get()
    op, args, _, _ = graph.nodes[part.id]
    if op != "where" or not all(id in graph.constants for id in (whole.id, *args[1:])):
        return None
    return select(value_of(args[0]), whole - value_of(args[1]), whole - value_of(args[2]))
