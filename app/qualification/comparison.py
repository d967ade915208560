"""Holds each kernel of a request to the NumPy backend, on the very arguments that it ran with."""

from collections.abc import Iterable, Iterator

import numpy as np

from greekfire.core.backend import Backend, find_backend
from greekfire.core.timeline import Array
from greekfire.kernel.code import Arguments, Kernel, Work
from greekfire.simulation.execution import Execution

TOLERANCE = 1e-8
_LEAST_SIZE = 1e-3  # of the largest sum. A smaller one has cancelled, and is held to that size.
_MOST_PATHS = 256


class Comparison(Execution):
    """A fit magnifies the last digits of its sums, so whole answers would be a poorer test than each kernel's sums."""

    def __init__(self) -> None:
        self.differences: dict[str, float] = {}  # by kernel, the largest relative one

    def map(self, backend: Backend, kernel: Kernel, arguments: Arguments, chunks: Iterable[Work]) -> Iterator[Array]:
        chunks = list(chunks)
        if kernel.key not in self.differences:
            work = chunks[0]._replace(pieces=1, piece_size=min(chunks[0].piece_size, _MOST_PATHS))
            found, expected = (each.run(kernel, arguments, work) for each in (backend, find_backend("numpy")))
            self.differences[kernel.key] = _difference(found, expected)
        return super().map(backend, kernel, arguments, chunks)


def _difference(found: Array, expected: Array) -> float:
    is_finite = np.isfinite(expected)
    if (np.isfinite(found) != is_finite).any():
        return np.inf
    found, expected = found[is_finite], expected[is_finite]
    sizes = np.maximum(np.abs(expected), _LEAST_SIZE * np.abs(expected).max(initial=1e-200))
    return float((np.abs(found - expected) / sizes).max(initial=0.0))
