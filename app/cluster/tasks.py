"""What a worker is asked to do."""

import pickle

import numpy as np
from numpy.typing import NDArray

from greekfire.core.backend import find_backend


def describe_backend(name: str) -> tuple[str, str, int]:
    backend = find_backend(name)
    return backend.name, backend.device, backend.chunk_cost


def run_chunks(name: str, job: bytes, chunks: bytes) -> list[NDArray[np.float64]]:
    """The arguments come pickled, or Dask would search every instruction of the kernel for tasks."""
    backend, (kernel, arguments) = find_backend(name), pickle.loads(job)
    return [backend.run(kernel, arguments, work) for work in pickle.loads(chunks)]
