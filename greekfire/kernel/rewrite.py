"""Passes that copy the live part of a graph into a new one, changing it on the way."""

import math
from collections.abc import Callable, Hashable, Sequence

from greekfire.kernel.functions import at_most, exp, scaled_density, select
from greekfire.kernel.graph import TOP, Graph, Node, current, tracing
from greekfire.kernel.simplify import make
from greekfire.kernel.value import Value, apply, is_constant, lift, value_of

# Given a node and its copied arguments, a rule returns a replacement, or None to keep the node.
Rule = Callable[[Node, list[Value]], Value | None]


def rewrite(
    graph: Graph, roots: Sequence[int], rule: Rule, same_as: dict[int, int] | None = None
) -> tuple[Graph, list[int]]:
    """Copy the graph under `rule`. `same_as` replaces nodes by earlier ones."""
    copies = {TOP: TOP}
    same_as = same_as or {}
    with tracing() as fresh:
        live = graph.reachable(roots)
        for id in live:
            node = graph.nodes[id]
            args = tuple(copies[arg] for arg in node.args)
            if id in same_as:
                copies[id] = copies[same_as[id]]
            elif (replacement := rule(node, [value_of(arg) for arg in args])) is not None:
                copies[id] = replacement.id
            elif node.op == "carry":
                copies[id] = fresh.add_carry(*args)
            elif node.op == "index":
                copies[id] = fresh.add("index", args, "integer", (node.data[0], copies.get(node.data[1], TOP)))
            elif node.op in ("exit", "recall") and _is_invariant(graph, node.args[0], same_as):
                copies[id] = args[0]
            else:
                copies[id] = make(fresh, node.op, args, node.type, node.data)
        for id in live:
            if graph.nodes[id].op == "carry" and id not in same_as:
                fresh.following[copies[id]] = copies[graph.following[id]]
    return fresh, [copies[root] for root in roots]


def _is_invariant(graph: Graph, id: int, same_as: dict[int, int]) -> bool:
    carry = graph.nodes[id].args[0] if graph.nodes[id].op == "exit" else id
    return same_as.get(carry) == graph.nodes[carry].args[1]


def expand_routines(graph: Graph, roots: Sequence[int], *, of_integers: bool = False) -> tuple[Graph, list[int]]:
    """A copy with no calls.

    Those of integers alone have no derivative and are long, so they stay unless `of_integers`.
    """

    def is_wanted(node: Node, nodes: Sequence[Node]) -> bool:
        return node.op == "call" and (of_integers or any(nodes[arg].type == "real" for arg in node.args))

    def rule(node: Node, args: list[Value]) -> Value | None:
        if not is_wanted(node, graph.nodes):
            return None
        function, result = node.data
        if (key := (function, node.args)) not in expanded:
            expanded[key] = function(*args)
        return lift(expanded[key][result])

    while True:
        expanded: dict[Hashable, tuple[Value, ...]] = {}
        graph, roots = rewrite(graph, roots, rule)
        if not any(is_wanted(node, graph.nodes) for node in graph.nodes):
            return graph, roots


def lower(graph: Graph, roots: Sequence[int], precision: str = "float64") -> tuple[Graph, list[int]]:
    """Replace the operations that exist for tracing's and differentiation's sake by those that backends know."""

    def rule(node: Node, args: list[Value]) -> Value | None:
        return args[precision == "float32"] if node.op == "by_precision" else _lowered(node, args)

    return rewrite(*expand_routines(graph, roots, of_integers=True), rule)


def _lowered(node: Node, args: list[Value]) -> Value | None:
    match node.op:
        case "shift" | "differential":
            return lift(0.0)
        case "stop_gradient":
            return args[0]
        case "max":  # A NaN in the first argument comes through.
            return select(args[0] < args[1], args[1], args[0])
        case "indicator":
            return select(_is_positive(args[0]), args[1], args[2])
        case "scaled_cdf":
            log_scale, x = args
            mills_ratio = apply("erfcx", abs(x) * math.sqrt(0.5)) * math.sqrt(math.pi / 2)
            tail = scaled_density(log_scale, x) * mills_ratio
            whole = 1.0 if is_constant(log_scale, 0) else exp(at_most(log_scale, 709.0))
            return select(x < 0.0, tail, whole - tail)
    return None


def _is_positive(x: Value) -> Value:
    node = current.get().nodes[x.id]
    return value_of(node.args[0]) > value_of(node.args[1]) if node.op == "sub" else x > 0.0


def merge_carries(graph: Graph, roots: Sequence[int]) -> tuple[Graph, list[int]]:
    """Drop loop variables that never change, and merge those that are always equal."""
    while same_as := _invariant_carries(graph, roots) or _equal_carries(graph, roots):
        graph, roots = rewrite(graph, roots, lambda *_: None, same_as)
    return graph, list(roots)


def _invariant_carries(graph: Graph, roots: Sequence[int]) -> dict[int, int]:
    starts = {id: graph.nodes[id].args[1] for id in graph.reachable(roots) if graph.nodes[id].op == "carry"}
    return {id: start for id, start in starts.items() if graph.following[id] in (id, start)}


def _equal_carries(graph: Graph, roots: Sequence[int]) -> dict[int, int]:
    """Assume that carries with one start are equal, and split them until their next values agree too."""
    live = graph.reachable(roots)
    carries = [id for id in live if graph.nodes[id].op == "carry"]
    guess = dict.fromkeys(carries, 0)
    classes = 0
    while True:
        first_of: dict[object, int] = {}
        label: dict[int, int] = {}
        for id in live:
            op, args, type, data = graph.nodes[id]
            key = (op, tuple(label[arg] for arg in args), type, guess[id] if op == "carry" else data)
            label[id] = first_of.setdefault(key, id)
        guess = {id: first_of.setdefault((label[id], label[graph.following[id]]), id) for id in carries}
        if classes == (classes := len(set(guess.values()))):
            return {id: label[id] for id in carries if label[id] != id}
