"""Traces a Spec once, and keeps what came of it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

from greekfire.core.params import Params, Spec, as_input, rebuild, split
from greekfire.core.reuse import forget_reused
from greekfire.kernel.graph import tracing

T = TypeVar("T")
_MOST_TRACES = 1024


def trace_once(trace: Callable[..., T], *parts: object) -> tuple[T, Params]:
    """What `trace(*parts)` gives, and the Params to run it on. It is called only for a new Spec, and sees no number."""
    if getattr(trace, "__closure__", True):
        raise TypeError("trace a plain function: one that closes over a number would compile it in")
    params = split(parts)
    result: T = _traced(trace, params.spec, len(params.leaves))
    return result, params


@lru_cache(_MOST_TRACES)  # It holds no lock while it traces.
def _traced(trace: Callable[..., Any], spec: Spec, inputs: int) -> Any:
    with tracing() as graph:
        result = trace(*rebuild(spec, as_input))
    if len(graph.inputs) > inputs:
        raise TypeError("the trace made inputs of its own; lower them with real, count or table")
    return result


def forget_traces() -> None:
    """And whatever else makes a request warm."""
    _traced.cache_clear()
    forget_reused()
