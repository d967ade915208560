"""The derivative of each operation with respect to each argument. Forward and reverse mode share these rules."""

from typing import Literal, NamedTuple

from greekfire.kernel.functions import INVERSE_ROOT_TWO_PI, Sense, exp, indicator, scaled_density, select
from greekfire.kernel.graph import Graph
from greekfire.kernel.value import Operand, Value, lift, value_of


class NotDifferentiable(Exception):
    """The derivative would pass through a jump, and so lose the jump's whole effect."""


class Partial(NamedTuple):
    """Multiply by `by`, or pass only when (or unless) the condition `by` holds."""

    arg: int
    by: Value
    how: Literal["times", "when", "unless"] = "times"

    def apply(self, change: Value) -> Value:
        if self.how == "times":
            return self.by * change
        choose = select if self.by.type == "flag" else indicator
        return choose(self.by, change, 0.0) if self.how == "when" else choose(self.by, 0.0, change)


def differentiable_sources(graph: Graph, id: int, sense: Sense) -> tuple[int, ...]:
    node = graph.nodes[id]
    if node.type != "real" or (node.op == "stop_gradient" and node.data in (None, sense)):
        return ()
    return graph.sources(id)


def partials(graph: Graph, id: int, moving: set[int], *, ignore_jumps: bool) -> list[Partial]:
    """The partial derivatives of an elementwise node with respect to those arguments that are in `moving`."""
    op, args, _, _ = graph.nodes[id]
    values = [value_of(arg) for arg in args]
    if op == "indicator" and args[0] in moving and not ignore_jumps:
        raise NotDifferentiable
    if op in ("where", "indicator"):
        found = [Partial(args[1], values[0], "when"), Partial(args[2], values[0], "unless")]
    elif op == "max":
        gap = values[0] - values[1]
        found = [Partial(args[0], gap, "when"), Partial(args[1], gap, "unless")]
    else:
        found = [Partial(arg, lift(by)) for arg, by in zip(args, _factors(op, value_of(id), *values), strict=True)]
    return [partial for partial in found if partial.arg in moving]


def _factors(op: str, result: Value, a: Value, b: Operand = 0.0) -> tuple[Operand, ...]:
    match op:
        case "add":
            return 1.0, 1.0
        case "sub":
            return 1.0, -1.0
        case "neg":
            return (-1.0,)
        case "stop_gradient" | "differential":
            return (1.0,)
        case "mul":
            return b, a
        case "div":
            return 1.0 / b, -(result * (1.0 / b))
        case "abs":
            return (indicator(-a, -1.0, 1.0),)
        case "exp":
            return (result,)
        case "log":
            return (1.0 / a,)
        case "sqrt":  # A variance that sits at zero stays there, so its root has no slope.
            return (select(a > 0.0, 0.5 / select(a > 0.0, result, 1.0), 0.0),)
        case "ndtri":
            return (exp(0.5 * (result * result)) * (1 / INVERSE_ROOT_TWO_PI),)
        case "scaled_cdf":
            return result, scaled_density(a, b)
    raise NotImplementedError(f"no derivative of {op}")
