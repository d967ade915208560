"""Functions of traced values."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, Literal

from greekfire.kernel.graph import Type, current
from greekfire.kernel.value import Operand, Value, apply, is_constant, lift, value_of

# Two ways to differentiate a simulation: let the path move with the parameter, or hold it still and move its density.
Sense = Literal["pathwise", "likelihood"]
INVERSE_ROOT_TWO_PI = 1 / math.sqrt(2 * math.pi)


def _unary(op: str, type: Type = "real") -> Callable[[Operand], Value]:
    return lambda x: apply(op, x, type=type)


exp, log, sqrt = _unary("exp"), _unary("log"), _unary("sqrt")
sinpi, cospi = _unary("sinpi"), _unary("cospi")
normal_quantile = _unary("ndtri")
to_real, to_integer, reverse_bits = (
    _unary("to_real"),
    _unary("to_integer", "integer"),
    _unary("reverse_bits", "integer"),
)


def multiply_high(a: Value, b: Value | int) -> Value:
    return apply("mulhi", a, b, type="integer")


def scaled_cdf(log_scale: Operand, x: Operand) -> Value:
    """exp(log_scale) times the normal distribution function at x, finite even where one factor overflows."""
    return apply("scaled_cdf", log_scale, x)


def normal_cdf(x: Operand) -> Value:
    return scaled_cdf(0.0, x)


def scaled_density(log_scale: Operand, x: Operand) -> Value:
    return exp(log_scale - 0.5 * (lift(x) * x)) * INVERSE_ROOT_TWO_PI


def where(flag: Value, a: Operand, b: Operand) -> Value:
    """a where the flag holds, else b. If the flag compares real numbers, this is a jump, as `indicator` is."""
    chosen, jumps = select(flag, a, b), jumps_of(flag)
    if chosen.type != "real" and not is_constant(jumps, 0):
        raise TypeError("an integer or a flag cannot carry a jump; choose between real numbers")
    return chosen + jumps if chosen.type == "real" else chosen


def select(flag: Value, a: Operand, b: Operand) -> Value:
    """`where` for a caller who vouches that a and b meet where the flag turns, or that it only guards a division.

    Differentiation takes that on trust, so a jump that is written with this is lost from every pathwise Greek.
    """
    type = a.type if isinstance(a, Value) else b.type if isinstance(b, Value) else "real"
    return apply("where", flag, a, b, type=type)


def jumps_of(flag: Value) -> Value:
    """Zero, but with a jump wherever the flag turns on a real number."""
    graph, jumps = current.get(), lift(0.0)
    for id in graph.reachable([flag.id], stop=lambda id: graph.nodes[id].type != "flag"):
        node = graph.nodes[id]
        if node.type == "flag" and len(node.args) == 2 and graph.nodes[node.args[0]].type == "real":
            jumps += differential(indicator(value_of(node.args[0]) - value_of(node.args[1]), 1.0, 0.0))
    return jumps


def indicator(x: Operand, a: Operand, b: Operand) -> Value:
    """a where x > 0, else b: a real jump. Differentiating it is refused if x moves."""
    return apply("indicator", x, a, b)


def maximum(a: Operand, b: Operand) -> Value:
    """A real kink: it has one derivative, and the second is refused if the kink moves."""
    return apply("max", a, b)


def minimum(a: Operand, b: Operand) -> Value:
    return -maximum(-a, -b)


def at_least(x: Value, floor: Operand) -> Value:
    """A numerical guard, unlike `maximum`: its kink is taken to be of no account."""
    return select(x > floor, x, floor)


def at_most(x: Value, cap: Operand) -> Value:
    return select(x < cap, x, cap)


def unsigned(x: Value) -> Value:
    """`abs` as a numerical guard: its kink is taken to be of no account."""
    return select(x < 0.0, -x, x)


def total(terms: Iterable[Operand]) -> Value:
    return lift(sum(terms, lift(0.0)))


def polynomial(x: Value, coefficients: Iterable[Operand]) -> Value:
    """Coefficients run from the highest power down."""
    result = lift(0.0)
    for coefficient in coefficients:
        result = result * x + coefficient
    return result


def shift(name: str) -> Value:
    """Zero, with a derivative of one in the direction called `name`."""
    return apply("shift", data=name)


def stop_gradient(x: Operand, sense: Sense | None = None) -> Value:
    """x, with no derivative in the given sense, or in either."""
    return apply("stop_gradient", x, data=sense)


def differential(x: Operand) -> Value:
    """Zero, with the derivatives of x."""
    return apply("differential", x)


def by_precision(in_float64: Value, in_float32: Value) -> Value:
    """Two ways to one value that has no derivative. A kernel gets the one for its precision."""
    return apply("by_precision", in_float64, in_float32)


def routine(*results: Type) -> Callable[[Callable[..., tuple[Value, ...]]], Callable[..., tuple[Value, ...]]]:
    """Trace a call as one node and expand it only when compiling, which keeps a trace small to copy and search.

    The function takes values only, and has no loops or inputs of its own.
    """

    def decorate(function: Callable[..., tuple[Value, ...]]) -> Callable[..., tuple[Value, ...]]:
        @functools.wraps(function)
        def call(*args: Any) -> tuple[Value, ...]:
            graph, ids = current.get(), tuple([lift(arg).id for arg in args])
            return tuple([Value(graph.add("call", ids, type, (function, k)), type) for k, type in enumerate(results)])

        return call

    return decorate
