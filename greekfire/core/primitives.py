"""The jumps and kinks that payoffs are made of.

Stating them this way lets an estimator smooth them, integrate over them or refuse them, whatever the contract.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeAlias, overload

from greekfire.core.piecewise import Piecewise
from greekfire.kernel.functions import exp, indicator, log, maximum, where
from greekfire.kernel.value import Operand, Value

Real: TypeAlias = Value | Piecewise


class Edge(Protocol):
    """A stand-in for the indicator of gap > 0, with the gap in units of the underlying."""

    def __call__(self, gap: Value, /) -> Operand: ...


_edge: ContextVar[Edge | None] = ContextVar("edge", default=None)


def current_edge() -> Edge | None:
    return _edge.get()


@contextmanager
def edges_replaced(edge: Edge | None) -> Iterator[None]:
    token = _edge.set(edge)
    try:
        yield
    finally:
        _edge.reset(token)


@overload
def above(gap: Value, unit: Operand = ...) -> Value: ...
@overload
def above(gap: Real, unit: Operand = ...) -> Real: ...
def above(gap: Real, unit: Operand = 1.0) -> Real:
    """One if gap > 0, else zero. `unit` turns the gap into units of the underlying."""
    if isinstance(gap, Piecewise):
        return gap.is_positive()
    edge = _edge.get()
    return indicator(gap, 1.0, 0.0) if edge is None else 0.0 * gap + edge(gap * unit)


@overload
def positive(gap: Value, unit: Operand = ...) -> Value: ...
@overload
def positive(gap: Real, unit: Operand = ...) -> Real: ...
def positive(gap: Real, unit: Operand = 1.0) -> Real:
    """The greater of gap and zero."""
    if isinstance(gap, Value) and _edge.get() is None:
        return maximum(gap, 0.0)
    return gap * above(gap, unit)


def when(due: Value, amount: Real) -> Real:
    """The amount on a date that is due, else zero."""
    return amount * where(due, 1.0, 0.0) if isinstance(amount, Piecewise) else where(due, amount, 0.0)


def power(base: Real, exponent: Value) -> Real:
    return base**exponent if isinstance(base, Piecewise) else exp(exponent * log(base))
