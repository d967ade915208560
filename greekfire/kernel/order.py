"""Where each node is computed, and in what order."""

from collections.abc import Sequence

from greekfire.kernel.graph import TOP, Graph


class Scopes:
    """Assigns nodes to loops.

    Each node belongs to the innermost loop that it depends on, so invariant work leaves loops by itself.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._scopes: list[int] = []
        self._depth = {TOP: 0}

    def parent(self, loop: int) -> int:
        return int(self._graph.nodes[loop].data[1])

    def __getitem__(self, id: int) -> int:
        for next_id in range(len(self._scopes), id + 1):
            op, args, _, _ = self._graph.nodes[next_id]
            if op == "index":
                self._depth[next_id] = self._depth[self.parent(next_id)] + 1
                scope = next_id
            elif op == "exit":
                scope = self.parent(self._scopes[args[0]])
            else:
                scope = max((self._scopes[arg] for arg in args), key=self._depth.__getitem__, default=TOP)
            self._scopes.append(scope)
        return self._scopes[id]

    def item(self, id: int, scope: int) -> int | None:
        """What stands for a node in `scope`: itself, the inner loop that holds it, or None if it lies outside."""
        found, inside = id, self[id]
        while inside != scope:
            if inside == TOP:
                return None
            found, inside = inside, self.parent(inside)
        return found


def ordered_items(graph: Graph, scopes: Scopes, live: Sequence[int], scope: int) -> list[int]:
    """The nodes and inner loops of a scope, each after what it needs. A loop appears as its index node."""
    needs: dict[int, dict[int, None]] = {}
    for id in live:
        item = scopes.item(id, scope)
        if item is None or item == scope or (item == id and graph.nodes[id].op == "carry"):
            continue
        needs.setdefault(item, {}).update(dict.fromkeys(graph.sources(id)))
    done: dict[int, None] = {}
    entered: set[int] = set()
    waiting = list(reversed(needs))
    while waiting:
        item = waiting[-1]
        if item in entered:
            done[waiting.pop()] = None
            continue
        entered.add(item)
        earlier = (scopes.item(source, scope) for source in reversed(needs[item]))
        waiting.extend(other for other in earlier if other is not None and other in needs and other not in entered)
    return list(done)
