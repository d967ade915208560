"""What a worker is asked to do."""

import pickle
import threading
import traceback
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from greekfire.core.backend import find_backend
from greekfire.core.errors import BackendUnavailable, DeviceFault, DeviceLost

P = ParamSpec("P")
T = TypeVar("T")

device_lost = threading.Event()


def _with_portable_errors(task: Callable[P, T]) -> Callable[P, T]:
    """Dask pickles an error with its chain of causes, which a service without this worker's libraries cannot load."""

    @wraps(task)
    def run(*arguments: P.args, **keywords: P.kwargs) -> T:
        portable: Exception
        try:
            return task(*arguments, **keywords)
        except (BackendUnavailable, DeviceFault) as error:
            portable = type(error)(str(error))
            if isinstance(error, DeviceLost):
                device_lost.set()
                portable = DeviceFault(str(error))  # It is this process that must restart, and not the service.
        except Exception:
            portable = Exception(traceback.format_exc())
        raise portable  # Within `except`, even `from None` would keep the first error as its context.

    return run


@_with_portable_errors
def describe_backend(name: str) -> tuple[str, str, int]:
    backend = find_backend(name)
    return backend.name, backend.device, backend.chunk_cost


@_with_portable_errors
def run_chunks(name: str, job: bytes, chunks: bytes) -> list[NDArray[np.float64]]:
    """The arguments come pickled, or Dask would search every instruction of the kernel for tasks."""
    backend, (kernel, arguments) = find_backend(name), pickle.loads(job)
    return [backend.run(kernel, arguments, work) for work in pickle.loads(chunks)]
