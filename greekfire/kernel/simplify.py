"""Local rewrites, applied as each node is made. None reorders operands, so rounding follows the source."""

from functools import lru_cache
from typing import Any

import numpy as np

from greekfire.kernel.graph import Graph, Type
from greekfire.kernel.semantics import ELEMENTWISE, SCALAR_TYPES

_RIGHT_IDENTITY = {"add": 0, "sub": 0, "mul": 1, "div": 1, "xor": 0, "or": 0, "shl": 0, "shr": 0}
_LEFT_IDENTITY = {"add": 0, "mul": 1, "xor": 0, "or": 0}
_ZERO_ABSORBS = ("mul", "mulhi", "and")
_RESHAPED = frozenset({"where", "indicator", "add", "neg", "abs", "mul"})


def constant(graph: Graph, value: float, type: Type) -> int:
    number = (float(value) or 0.0) if type == "real" else int(value)  # -0.0 and 0.0 are one key
    id = graph.add("const", (), type, number)
    graph.constants[id] = number
    return id


def make(graph: Graph, op: str, args: tuple[int, ...], type: Type, data: Any = None) -> int:
    if op == "const":
        return constant(graph, data, type)
    constants, simpler = graph.constants, None
    for arg in args:
        if arg in constants:
            simpler = _with_constants(graph, op, args, type)
            break
    if simpler is None and op in _RESHAPED:
        simpler = _reshaped(graph, op, args, type)
    return graph.add(op, args, type, data) if simpler is None else simpler


def _reshaped(graph: Graph, op: str, args: tuple[int, ...], type: Type) -> int | None:
    if op in ("where", "indicator"):
        return args[1] if args[1] == args[2] else None
    first = graph.nodes[args[0]]
    if op == "add":
        return _join_branches(graph, *args) if first.op in ("where", "indicator") else None
    if first.op != "neg" or args[0] != args[-1]:
        return None
    return first.args[0] if op == "neg" else make(graph, op, first.args * len(args), type)


def _with_constants(graph: Graph, op: str, args: tuple[int, ...], type: Type) -> int | None:
    first, last = graph.constants.get(args[0]), graph.constants.get(args[-1])
    if op in ("where", "indicator"):
        return None if first is None else args[1] if first > 0 else args[2]
    if len(args) > 2:
        return None
    if first is not None and last is not None:
        if op in ("stop_gradient", "to_real"):
            return constant(graph, first, type)
        if op in ELEMENTWISE:
            return constant(graph, _folded(op, graph.nodes[args[0]].type, *(first, last)[: len(args)]), type)
    if len(args) == 1:
        return None
    if last is not None and last == _RIGHT_IDENTITY.get(op):
        return args[0]
    if first is not None and first == _LEFT_IDENTITY.get(op):
        return args[1]
    if (op in _ZERO_ABSORBS and 0 in (first, last)) or (op == "div" and first == 0):
        return constant(graph, 0, type)
    if type == "real" and ((op == "sub" and first == 0) or (op == "mul" and first == -1)):
        return make(graph, "neg", (args[1],), type)
    return None


@lru_cache(1024)
def _folded(op: str, type: Type, *numbers: float) -> Any:
    with np.errstate(all="ignore"):
        return ELEMENTWISE[op](*map(SCALAR_TYPES[type], numbers))


def _join_branches(graph: Graph, left: int, right: int) -> int | None:
    """select(c, a, 0) + select(c, 0, b) is select(c, a, b). Differentiating a choice makes this shape."""
    first, second = graph.nodes[left], graph.nodes[right]
    if first.op != second.op or first.args[0] != second.args[0]:
        return None
    if not first.args[2] == second.args[1] == constant(graph, 0, first.type):
        return None
    return make(graph, first.op, (first.args[0], first.args[1], second.args[2]), first.type)
