"""What a lowered graph's nodes come to if certain reals are zero and certain flags are false."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from greekfire.kernel.graph import Graph
from greekfire.kernel.semantics import ELEMENTWISE

_FOLDED = ("where", "add", "sub", "mul", "neg", "lt")


class Reduced(NamedTuple):
    """A node equals a `number`, or else another `node`, or itself."""

    node: int | None
    number: float | None = None
    reasons: frozenset[int] = frozenset()  # the assumptions that this rests on

    def because(self, other: "Reduced") -> "Reduced":
        return Reduced(self.node, self.number, self.reasons | other.reasons) if other.reasons else self


def reduce_nodes(graph: Graph, ids: Iterable[int], vanishing: Collection[int]) -> dict[int, Reduced]:
    """Each of `ids`, which are in order. As in the tracer, zero times anything is zero."""
    found: dict[int, Reduced] = {}
    for id in ids:
        op, args, _, data = graph.nodes[id]
        if id in vanishing:
            found[id] = Reduced(None, 0, frozenset([id]))
        elif op == "const":
            found[id] = Reduced(None, data)
        elif op == "exit" and args[0] in vanishing:
            found[id] = found[args[0]]
        elif op in _FOLDED:
            found[id] = _reduced(op, [found[arg] for arg in args]) or Reduced(id)
        else:
            found[id] = Reduced(id)
    return found


def _reduced(op: str, args: list[Reduced]) -> Reduced | None:
    if op == "where":
        flag, yes, no = args
        if flag.number is not None:
            return (yes if flag.number else no).because(flag)
        return yes.because(no) if (yes.node, yes.number) == (no.node, no.number) else None
    first, last = args[0], args[-1]
    if op == "mul" and (zeros := [arg for arg in args if arg.number == 0]):
        return min(zeros, key=lambda zero: len(zero.reasons))
    if first.number is not None and last.number is not None:
        return Reduced(None, ELEMENTWISE[op](*(arg.number for arg in args)), first.reasons | last.reasons)
    if op == "lt":
        return None
    identity = 1 if op == "mul" else 0
    if last.number == identity:
        return first.because(last)
    return last.because(first) if first.number == identity and op != "sub" else None
