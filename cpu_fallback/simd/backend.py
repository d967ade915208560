"""Runs compiled kernels on every core."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greekfire.core.disk_cache import cache_folder
from greekfire.kernel.code import Arguments, Kernel, Work

from .compiler import CompiledKernel, KernelCache, require_jit
from .cores import thread_count
from .sums import MOST_SLOTS
from .target import Target, host_target, processor_name

_CACHE_LINE = 64
_INTEGER = np.dtype(np.uint32)
_NO_BYTES = ctypes.c_char * 0
_MOST_BYTES_COPIED = 1 << 14
_BATCH_BYTES = 1 << 17  # The paths that are compacted together stay within a core's own cache.
# Costs are in paths times instructions, of which a core does about 30,000 a microsecond with 512-bit vectors.
_COST_WORTH_A_THREAD = 8_000_000
_COST_PER_CLAIM = 200_000
_CHUNK_COST_PER_BIT = 1_500_000


class SimdBackend:
    name = "cpu"

    def __init__(self, threads: int | None = None, target: Target | None = None, cached_kernels: int = 256) -> None:
        require_jit()
        target = target or host_target()
        self.threads = threads or thread_count()
        self.device = f"{processor_name()}, {self.threads} thread{'s' * (self.threads > 1)}"
        self.chunk_cost = _CHUNK_COST_PER_BIT * target.vector_bits * self.threads
        self._kernels = KernelCache(target, cached_kernels, cache_folder())
        self._helpers = ThreadPoolExecutor(max(1, self.threads - 1), "greekfire-cpu")

    def run(self, kernel: Kernel, arguments: Arguments, work: Work) -> NDArray[np.float64]:
        job = _Job(self._kernels.get(kernel), kernel, arguments, work)
        threads = min(self.threads, work.pieces, work.pieces * job.piece_cost // _COST_WORTH_A_THREAD)
        helpers = [self._helpers.submit(job.work) for _ in range(threads - 1)]
        job.work()
        for helper in helpers:
            if not helper.cancel():  # one still queued behind another run would find nothing left to do
                helper.result()
        return job.rows


class _Job:
    """One run. It holds the code and the arrays for as long as any thread works on them."""

    def __init__(self, compiled: CompiledKernel, kernel: Kernel, arguments: Arguments, work: Work) -> None:
        self._compiled = compiled
        columns = len(kernel.outputs) + arguments.accumulator_count
        self.rows = np.empty((work.pieces, columns))
        self.piece_cost = min(work.piece_size, work.group_size) * arguments.path_cost
        real = np.dtype(kernel.precision)
        self._inputs = (
            _readable(arguments.reals, real),
            _readable(arguments.integers, _INTEGER),
            _readable(arguments.real_tables, real),
            _readable(arguments.integer_tables, _INTEGER),
        )
        self._sum_bytes = columns * MOST_SLOTS * 8
        cells = compiled.shape.state_cells + arguments.scratch_cells
        vector_bytes, vectors = cells * compiled.shape.lanes * real.itemsize, 1
        self._scratch_bytes = vector_bytes
        if compiled.shape.state_cells:
            vectors = max(1, min(_BATCH_BYTES // vector_bytes, -(-work.piece_size // compiled.shape.lanes)))
            self._scratch_bytes *= 2 * (vectors + 1)  # as `Compaction` lays it out
        self._claimed = ctypes.c_uint64(0)
        self._counts = (*work, columns, 1 + _COST_PER_CLAIM // max(1, self.piece_cost), cells, vectors)

    def work(self) -> None:
        private = np.empty(_CACHE_LINE + self._sum_bytes + self._scratch_bytes, np.uint8)
        sums = -(-_address(private) // _CACHE_LINE) * _CACHE_LINE
        shared = _address(self.rows), ctypes.addressof(self._claimed)
        self._compiled.function(*self._inputs, sums + self._sum_bytes, sums, *shared, *self._counts)


def _readable(array: NDArray[Any], type: np.dtype[Any]) -> object:
    """What ctypes passes as a pointer to the array's numbers, and keeps them alive.

    NumPy's `ctypes` attribute is written in Python, and a few uses of it take as long as a small launch's paths.
    """
    array = np.ascontiguousarray(array, type)
    return array.tobytes() if array.nbytes <= _MOST_BYTES_COPIED else array.ctypes


def _address(array: NDArray[Any]) -> int:
    return ctypes.addressof(_NO_BYTES.from_buffer(array.data))
