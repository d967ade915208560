"""Traces a Spec once, and keeps what came of it."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from cachetools import LRUCache

from greekfire.core.params import Params, Spec, as_input, rebuild, split
from greekfire.core.reuse import forget_reused
from greekfire.kernel.graph import tracing

T = TypeVar("T")
_MOST_TRACES = 1024
_OPERATIONS_PER_TRACE = 512  # A larger program counts as several.

_traces: LRUCache[tuple[object, Spec], tuple[Any, int]] = LRUCache(_MOST_TRACES, getsizeof=lambda kept: kept[1])
_lock = threading.Lock()  # never held during a trace


def trace_once(trace: Callable[..., T], *parts: object) -> tuple[T, Params]:
    """What `trace(*parts)` gives, and the Params to run it on. It is called only for a new Spec, and sees no number."""
    if getattr(trace, "__closure__", True):
        raise TypeError("trace a plain function: one that closes over a number would compile it in")
    params = split(parts)
    with _lock:
        kept = _traces.get((trace, params.spec))
    if kept is None:
        kept = _traced(trace, params.spec, len(params.leaves))
        with _lock:
            _traces[trace, params.spec] = kept
    result: T = kept[0]
    return result, params


def _traced(trace: Callable[..., Any], spec: Spec, inputs: int) -> tuple[Any, int]:
    with tracing() as graph:
        result = trace(*rebuild(spec, as_input))
    if len(graph.inputs) > inputs:
        raise TypeError("the trace made inputs of its own; lower them with real, count or table")
    return result, min(1 + graph.compiled // _OPERATIONS_PER_TRACE, _MOST_TRACES // 2)


def forget_traces() -> None:
    """And whatever else makes a request warm."""
    with _lock:
        _traces.clear()
    forget_reused()
