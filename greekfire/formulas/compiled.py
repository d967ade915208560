"""From a lowered formula to numbers. Only the first request of each Spec traces."""

from collections.abc import Callable, Sequence
from typing import Any

from greekfire.core.scenarios import directions
from greekfire.core.tracing import trace_once
from greekfire.formulas.parts import Forward, Worth
from greekfire.kernel.program import Output, compile_formula


def price_and_greeks(price: Worth, forward: Forward, greeks: tuple[str, ...]) -> list[float]:
    compute, params = trace_once(_trace, price, forward, greeks)
    return compute(params.values)


def _trace(price: Worth, forward: Forward, greeks: tuple[str, ...]) -> Callable[[Sequence[Any]], list[float]]:
    value = price.value(forward)
    return compile_formula([value, *(Output(value.id, directions(greek)) for greek in greeks)])
