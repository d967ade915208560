"""Finds out when a path has nothing more to gain from a loop, as when its contract has been knocked out or called."""

from collections.abc import Collection, Sequence

from greekfire.kernel.graph import Graph
from greekfire.kernel.vanishing import Reduced, reduce_nodes


def ending_carries(
    graph: Graph, live: Sequence[int], outputs: Sequence[int], loop: int, varying: Collection[int]
) -> tuple[int, ...]:
    """Carries such that, if an iteration leaves them all zero, the later ones change no output. There may be none."""
    carries = {id for id in live if graph.nodes[id].op == "carry" and graph.nodes[id].args[0] == loop}
    zeros = {id for id in carries if _can_be_switched_off(graph, id, varying)}
    on_first = {id for id in live if _is_first_iteration(graph, id, loop)}
    while zeros:
        reduced = reduce_nodes(graph, live, zeros | on_first)
        lasting = {id for id in zeros if reduced[graph.following[id]].number == 0}
        if lasting == zeros:
            return tuple(sorted(_reasons_for_rest(graph, reduced, outputs, carries) - on_first))
        zeros = lasting
    return ()


def _is_first_iteration(graph: Graph, id: int, loop: int) -> bool:
    op, args, _, _ = graph.nodes[id]
    return op == "eq" and args[0] == loop and graph.constants.get(args[1]) == 0


def _can_be_switched_off(graph: Graph, carry: int, varying: Collection[int]) -> bool:
    """Whether it starts at other than zero, and one of its factors is a choice of zero that differs between paths."""
    if graph.nodes[carry].type != "real" or graph.constants.get(graph.nodes[carry].args[1]) == 0:
        return False
    factors = graph.reachable(
        [graph.following[carry]], stop=lambda id: graph.nodes[id].op not in ("mul", "sub", "where")
    )
    choices = (graph.nodes[id].args for id in factors if graph.nodes[id].op == "where")
    return any(flag in varying and 0 in map(graph.constants.get, sides) for flag, *sides in choices)


def _reasons_for_rest(
    graph: Graph, reduced: dict[int, Reduced], outputs: Sequence[int], carries: Collection[int]
) -> set[int]:
    """The assumptions under which the outputs read only those of the loop's carries that stay as they are."""
    reasons: set[int] = set()
    seen: set[int] = set()
    waiting = list(outputs)
    while waiting:
        id = waiting.pop()
        if id in seen:
            continue
        seen.add(id)
        if id in carries:
            now, then = reduced[id], reduced[graph.following[id]]
            if (then.node, then.number) != (now.node, now.number):
                return set()
            needed = then.reasons
        else:
            node, _, needed = reduced[id]
            waiting += graph.sources(id) if node == id else [] if node is None else [node]
        reasons |= needed
        waiting += needed
    return reasons
