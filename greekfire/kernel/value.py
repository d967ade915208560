"""The tracer: a Value records what is done to it in the current graph.

A Python number that meets a Value is compiled into the kernel. Those that change between runs enter as inputs
instead, so that one kernel serves them all.
"""

from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from greekfire.kernel.graph import Type, current
from greekfire.kernel.simplify import constant, make


def _binary(op: str, *, swap: bool = False, result: Type | None = None) -> Callable[["Value", "Operand"], "Value"]:
    def method(self: "Value", other: "Operand") -> "Value":
        graph = current.get()
        if isinstance(other, Value):
            other_id = other.id
        elif isinstance(other, (int, float)):
            other_id = constant(graph, other, self.type)
        else:
            return NotImplemented
        args = (other_id, self.id) if swap else (self.id, other_id)
        return Value(make(graph, op, args, result or self.type), result or self.type)

    return method


class Value:
    __slots__ = ("id", "type")

    def __init__(self, id: int, type: Type) -> None:
        self.id = id
        self.type = type

    __add__, __radd__ = _binary("add"), _binary("add", swap=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swap=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swap=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", swap=True)
    __and__, __or__, __xor__ = _binary("and"), _binary("or"), _binary("xor")
    __lshift__, __rshift__ = _binary("shl"), _binary("shr")
    __lt__, __gt__ = _binary("lt", result="flag"), _binary("lt", swap=True, result="flag")
    __le__, __ge__ = _binary("le", result="flag"), _binary("le", swap=True, result="flag")
    equals = _binary("eq", result="flag")

    def __neg__(self) -> "Value":
        return apply("neg", self)

    def __abs__(self) -> "Value":
        """A real kink, as `maximum` is."""
        return apply("abs", self)

    def __invert__(self) -> "Value":
        return apply("not", self, type="flag")

    def __bool__(self) -> NoReturn:
        raise TypeError("a traced value has no truth value: use `where` or `indicator`")


Operand: TypeAlias = Value | float


def value_of(id: int) -> Value:
    return Value(id, current.get().nodes[id].type)


def lift(x: Operand, type: Type = "real") -> Value:
    return x if isinstance(x, Value) else Value(constant(current.get(), x, type), type)


def apply(op: str, *args: Operand, type: Type = "real", data: Any = None) -> Value:
    graph = current.get()
    ids = [arg.id if isinstance(arg, Value) else constant(graph, arg, type) for arg in args]
    return Value(make(graph, op, tuple(ids), type, data), type)


def is_constant(x: Operand, value: float) -> bool:
    if not isinstance(x, Value):
        return x == value
    return current.get().constants.get(x.id) == value


def number(value: float) -> Value:
    """A real kernel argument."""
    return Value(current.get().add_input("input", "real", np.float64(value)), "real")


def whole(value: int) -> Value:
    """An integer kernel argument."""
    return Value(current.get().add_input("input", "integer", np.uint32(value)), "integer")


class Table:
    """An array kernel argument, indexed by an integer.

    Given a function, it calls it only if the kernel reads the table.
    """

    def __init__(self, values: ArrayLike | Callable[[], ArrayLike], type: Type = "real") -> None:
        self.type = type
        self.id = current.get().add_input("table", type, values)

    def __getitem__(self, index: Value | int) -> Value:
        return Value(current.get().add("gather", (self.id, lift(index, "integer").id), self.type), self.type)


def group() -> Value:
    """The number of the path's group. Sums come back per group, and groups are independent."""
    return apply("group", type="integer")


def member() -> Value:
    """The path's number within its group."""
    return apply("member", type="integer")
