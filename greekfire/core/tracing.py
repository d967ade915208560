"""Traces a Spec once, and keeps what came of it."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import LRUCache

from greekfire.core.params import Params, as_input, rebuild, split
from greekfire.kernel.graph import tracing

T = TypeVar("T")
_MOST_TRACES = 1024
_cache: LRUCache[Hashable, Any] = LRUCache(_MOST_TRACES)
_lock = threading.Lock()  # never held while tracing
_MISSING = object()


def trace_once(trace: Callable[..., T], *parts: object) -> tuple[T, Params]:
    """What `trace(*parts)` gives, and the Params to run it on. It is called only for a new Spec, and sees no number."""
    if getattr(trace, "__closure__", True):
        raise TypeError("trace a plain function: one that closes over a number would compile it in")
    params = split(parts)
    key = (trace, params.spec)
    with _lock:
        result = _cache.get(key, _MISSING)
    if result is _MISSING:
        with tracing() as graph:
            result = trace(*rebuild(params.spec, as_input))
        if len(graph.inputs) > len(params.leaves):
            raise TypeError("the trace made inputs of its own; lower them with real, count or table")
        with _lock:
            _cache[key] = result
    return result, params


def forget_traces() -> None:
    with _lock:
        _cache.clear()
