"""Recurrences along the last axis of arrays, which NumPy cannot run at speed. Each is compiled on first use."""

from collections.abc import Callable, Sequence
from functools import cache
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np

from greekfire.core.errors import BackendUnavailable
from greekfire.core.timeline import Array

_COMPILER = "greekfire.cpu_fallback.simd.scans:CompiledScan"


class Rule(Protocol):
    """Gives the outputs at one position, from the output at the position before and the inputs at this one.

    Its operands are arrays, or the compiler's values, so it may use only arithmetic and `maximum`.
    """

    def __call__(self, maximum: Callable[[Any, Any], Any], before: Any, /, *inputs: Any) -> Sequence[Any]: ...


def scan(rule: Callable[..., Sequence[Any]], direction: int, *inputs: Array) -> Array:
    """Runs a `Rule` up the last axis, or down it if `direction` is -1. Its first output is carried on, starting at 0.

    The inputs have three axes, and broadcast. The outputs are stacked along a new first axis.
    """
    return _runner(rule, tuple([each.shape[2] > 1 for each in inputs]))(direction, inputs)


@cache
def _runner(rule: Rule, varies: tuple[bool, ...]) -> Callable[[int, Sequence[Array]], Array]:
    try:
        compiled: Callable[[int, Sequence[Array]], Array] = resolve_name(_COMPILER)(rule, varies)
    except (BackendUnavailable, ImportError, OSError):
        return lambda direction, inputs: scan_in_numpy(rule, direction, inputs)
    return compiled


def scan_in_numpy(rule: Rule, direction: int, inputs: Sequence[Array]) -> Array:
    """The reference, which also serves where compiled code may not run."""
    columns = [each.transpose(2, 0, 1)[::direction] for each in np.broadcast_arrays(*inputs)]
    found: list[Sequence[Array]] = []
    for own in zip(*columns, strict=True):
        found.append(rule(np.maximum, found[-1][0] if found else np.zeros_like(own[0]), *own))
    return np.array(found[::direction]).transpose(1, 2, 3, 0)
