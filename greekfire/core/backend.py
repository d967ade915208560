"""The third seam: a backend runs a kernel over a range of paths and returns sums."""

import threading
from collections.abc import Callable
from contextvars import Context
from pkgutil import resolve_name
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from greekfire.core.errors import BackendBusy, BackendUnavailable
from greekfire.kernel.code import Arguments, Kernel, Work

# Each is imported on first use, so the pricing library itself needs neither CuPy nor LLVM.
_CLASSES = {
    "gpu": "greekfire.gpu.backend:GpuBackend",
    "cpu": "greekfire.cpu_fallback.simd.backend:SimdBackend",
    "numpy": "greekfire.cpu_fallback.numpy_backend:NumpyBackend",
}
PREFERENCE = tuple(_CLASSES)
RETRY_SECONDS = 10.0


class Backend(Protocol):
    """Runs kernels on one kind of hardware.

    Made with no arguments. If it can't run, that raises BackendUnavailable with the cause and the fix.
    """

    name: str
    device: str
    chunk_cost: int  # paths times `Arguments.path_cost` that take it about 30 ms

    def run(self, kernel: Kernel, arguments: Arguments, work: Work) -> NDArray[np.float64]:
        """A row per piece: the sum of each output over the piece's paths, then its accumulators.

        A piece's digits depend on nothing but its own paths. Any thread may call this at any time.
        """
        ...


_found: dict[str, Backend | str] = {}
_lock = threading.Lock()


def find_backend(name: str) -> Backend:
    """The backend of that name, or under `auto` the first that works."""
    reasons = []
    for candidate in PREFERENCE if name == "auto" else (name,):
        if candidate not in _found:
            with _lock:
                if candidate not in _found:
                    # In an empty context, so that the request which came first cannot hold up or cancel the start.
                    _found[candidate] = Context().run(_start, candidate)
        found = _found[candidate]
        if not isinstance(found, str):
            return found
        reasons.append(f"the {candidate} backend is not available: {found}")
    raise BackendUnavailable("; ".join(reasons))


def retry_later(attempt: Callable[[], object]) -> None:
    """In the background, so that no request waits for a device to start."""
    timer = threading.Timer(RETRY_SECONDS, attempt)
    timer.daemon = True
    timer.start()


def _start(name: str) -> Backend | str:
    try:
        backend: Backend = resolve_name(_CLASSES[name])()
    except BackendBusy as error:
        retry_later(lambda: _found.update({name: _start(name)}))
        return f"{error}. It is tried again every {RETRY_SECONDS:g} s"
    except (BackendUnavailable, ImportError, OSError) as error:  # The last is from a library that will not load.
        return str(error)
    return backend
