"""The intermediate form: a graph of pure operations on one path's numbers.

A node has one of three types: `real`, `integer` (unsigned, 32 bits, wrapping) or `flag`. Equal nodes are stored once.
The only cycles pass through `Graph.following`, which gives each loop variable its value at the next iteration.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple

from greekfire.kernel.checkpoints import checkpoint

Type = Literal["real", "integer", "flag"]
TOP = -1  # The scope outside every loop. A loop's own scope is the id of its `index` node.
_OPERATIONS_BETWEEN_CHECKPOINTS = 1024


class Node(NamedTuple):
    op: str
    args: tuple[int, ...]
    type: Type
    data: Any = None


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.following: dict[int, int] = {}
        self.constants: dict[int, float] = {}  # what each `const` node holds
        # The numbers behind `input` and `table` nodes. They are no part of the structure, so they never recompile.
        self.inputs: list[Any] = []
        self.scope = TOP
        self.remembered: dict[Hashable, Any] = {}  # what is slow to trace again, though it would add no node
        self.compiled = 0  # the operations of the programs made from it
        self._ids: dict[tuple[Any, ...], int] = {}
        self._serial = 0
        self._operations = 0

    def add(self, op: str, args: tuple[int, ...], type: Type, data: Any = None) -> int:
        key = (op, args, type, data)
        found = self._ids.get(key)
        if found is None:
            node = tuple.__new__(Node, key)
            found = self._ids[node] = len(self.nodes)
            self.nodes.append(node)
        self._operations += 1
        if self._operations % _OPERATIONS_BETWEEN_CHECKPOINTS == 0:
            checkpoint()
        return found

    def add_carry(self, index: int, start: int) -> int:
        """A new variable of the loop that `index` counts. Its next value is set later, in `following`."""
        self._serial += 1
        return self.add("carry", (index, start), self.nodes[start].type, self._serial)

    def add_input(self, op: str, type: Type, value: Any) -> int:
        self.inputs.append(value)
        return self.add(op, (), type, len(self.inputs) - 1)

    def sources(self, id: int) -> tuple[int, ...]:
        node = self.nodes[id]
        return (*node.args, self.following[id]) if node.op == "carry" else node.args

    def reachable(self, roots: Iterable[int], stop: Callable[[int], bool] | None = None) -> list[int]:
        """What the roots depend on, each node after its arguments. The search goes no deeper where `stop` holds."""
        checkpoint()
        nodes, following, seen, waiting = self.nodes, self.following, set(), list(roots)
        while waiting:
            id = waiting.pop()
            if id not in seen:
                seen.add(id)
                if stop is None or not stop(id):
                    waiting += nodes[id].args
                    if id in following:
                        waiting.append(following[id])
        return sorted(seen)

    def depends_on(self, root: int, op: str) -> bool:
        """Whether `root` depends on any node of this kind. The search ends at the first."""
        seen, waiting = {root}, [root]
        while waiting and self.nodes[waiting[-1]].op != op:
            fresh = set(self.sources(waiting.pop())) - seen
            seen |= fresh
            waiting += fresh
        return bool(waiting)

    def spread(self, ids: list[int], seeds: Iterable[int], sources: Callable[[int], Iterable[int]]) -> set[int]:
        """The nodes among `ids` that depend on a seed, through the edges that `sources` names."""
        users: dict[int, list[int]] = {}
        for id in ids:
            for source in sources(id):
                users.setdefault(source, []).append(id)
        marked = set(seeds)
        waiting = list(marked)
        while waiting:
            fresh = [user for user in users.get(waiting.pop(), ()) if user not in marked]
            marked.update(fresh)
            waiting.extend(fresh)
        return marked


current: ContextVar[Graph] = ContextVar("graph")


@contextmanager
def tracing(graph: Graph | None = None) -> Iterator[Graph]:
    """Record operations on values into `graph`, or into a new one."""
    graph = graph or Graph()
    token = current.set(graph)
    try:
        yield graph
    finally:
        current.reset(token)
