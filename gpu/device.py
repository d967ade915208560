"""One GPU: its properties, its memory and its launches."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greekfire.core.errors import DeviceBusy, DeviceLost
from greekfire.kernel.code import Arguments, Kernel
from greekfire.kernel.parts import joined

from .cache import Compiled, CompiledParts
from .parameters import Scalars
from .tiling import MAX_THREADS, WARP, Tiling, ceiling

LAUNCH_SECONDS = 0.05  # an estimate; a display's watchdog ends a launch after about 2 s
USUAL_WORKSPACE_BYTES = 1 << 30  # More is taken only to fill the device with threads.
_INSTRUCTIONS_PER_CYCLE = 64  # on one multiprocessor, in float32
_REDUCTION_COST = 20  # instructions that a thread spends on summing one column
_OUT_OF_MEMORY = 2  # the status, in both the runtime's and the driver's numbering


class Device:
    def __init__(self, cupy: Any, id: int, fold: Compiled) -> None:
        self._cupy, self._id, self._fold = cupy, id, fold
        self.name: str = cupy.cuda.runtime.getDeviceProperties(id)["name"].decode()
        with self._made_current():
            device = cupy.cuda.Device(id)
            attributes, (free_bytes, _) = device.attributes, device.mem_info
            self.capability = int(device.compute_capability)
            self._stream = cupy.cuda.Stream(non_blocking=True)
        self.multiprocessors: int = attributes["MultiProcessorCount"]
        self._single_rate: int = self.multiprocessors * attributes["ClockRate"] * 1000 * _INSTRUCTIONS_PER_CYCLE
        self._double_ratio: int = attributes["SingleToDoublePrecisionPerfRatio"]
        self._workspace_limit: int = free_bytes // 4 // 8
        self._workspace: Any = None
        self._queueing = threading.Lock()

    def rate(self, precision: str) -> float:
        """Roughly, the kernel instructions that it runs in a second."""
        return self._single_rate / (1 if precision == "float32" else self._double_ratio)

    def run(
        self, parts: CompiledParts, kernel: Kernel, arguments: Arguments, tiling: Tiling, spans: range
    ) -> NDArray[np.float64]:
        """A row of sums for each span. The copy of the result is the only wait for the device."""
        with self._faults_explained(), self._made_current(), self._stream:
            fold = self._fold.on(self._id, self.capability)
            functions = [compiled.on(self._id, self.capability) for _, compiled in parts]
            # The stream runs launches in order, so runs that are queued whole can share one workspace.
            with self._queueing:
                inputs = self._upload(kernel, arguments)
                queued = [
                    self._queue(simulate, fold, part.kernel, arguments, inputs, tiling, spans)
                    for (part, _), simulate in zip(parts, functions, strict=True)
                ]
                results, copied = self._queue_copies(queued)
            copied.synchronize()
            return joined([part for part, _ in parts], results)  # a copy, so the pinned memory goes back to CuPy's pool

    def _queue_copies(self, sums: list[Any]) -> tuple[list[NDArray[np.float64]], Any]:
        """Where the sums will land, and the event of their landing.

        A plain `get` waits for the whole stream, and so for every launch that other runs have queued since.
        """
        cuda = self._cupy.cuda
        pinned = [np.ndarray(each.shape, np.float64, cuda.alloc_pinned_memory(each.nbytes)) for each in sums]
        for each, landing in zip(sums, pinned, strict=True):
            each.get(out=landing, blocking=False)
        return pinned, self._stream.record(cuda.Event(block=True, disable_timing=True))

    def _queue(
        self, simulate: Any, fold: Any, kernel: Kernel, arguments: Arguments, inputs: Any, tiling: Tiling, spans: range
    ) -> Any:
        columns = len(kernel.outputs) + arguments.accumulator_count
        tiles = range(spans.start * tiling.tiles_per_span, spans.stop * tiling.tiles_per_span)
        per_tile = (
            tiling.threads * arguments.scratch_cells * arguments.reals.itemsize // 8,
            tiling.threads // WARP * arguments.accumulator_count,
            columns,
        )
        cost = tiling.threads * (arguments.path_cost + _REDUCTION_COST * len(kernel.outputs))
        in_time = int(LAUNCH_SECONDS * self.rate(kernel.precision) / cost)
        step = min(self._grid(simulate, tiling.threads, in_time, sum(per_tile)), len(tiles))
        scratch, accumulators, tile_sums = self._reserve([step * size for size in per_tile])
        span_sums = self._cupy.empty((len(spans), columns), np.float64)
        for first in tiles[::step]:
            count = min(step, tiles.stop - first)
            launch = tiling.launch(first, arguments)
            simulate((count,), (tiling.threads,), (launch, *inputs, scratch, accumulators, tile_sums))
            span, done = divmod(first - tiles.start, tiling.tiles_per_span)
            sums = ceiling(done + count, tiling.tiles_per_span) * columns
            sizes = map(np.uint32, (count, columns, tiling.tiles_per_span, done))
            fold((ceiling(sums, MAX_THREADS),), (MAX_THREADS,), (tile_sums, span_sums[span:], *sizes))
        return span_sums

    def _grid(self, simulate: Any, threads: int, in_time: int, per_block: int) -> int:
        """Blocks in a launch: whole waves where there is room, so that no multiprocessor idles at its end."""
        resident = self._cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(simulate.ptr, threads, 0)
        wave: int = max(resident, 1) * self.multiprocessors
        in_memory = min(max(USUAL_WORKSPACE_BYTES // 8 // per_block, wave), self._workspace_limit // per_block)
        # Below a block for each multiprocessor, a launch gets no shorter.
        blocks = max(min(max(in_time, self.multiprocessors), in_memory), 1)
        return blocks - blocks % wave if blocks > wave else blocks

    def _reserve(self, sizes: list[int]) -> list[Any]:
        """Parts of the workspace, with these numbers of float64s."""
        needed = sum(sizes)
        if self._workspace is None or self._workspace.size < needed:
            self._workspace = None  # lets CuPy's pool give the old one back if memory is short
            roomy = min(1 << needed.bit_length(), USUAL_WORKSPACE_BYTES // 8, self._workspace_limit)
            self._workspace = self._cupy.empty(max(needed, roomy), np.float64)
        starts = [sum(sizes[:k]) for k in range(len(sizes))]
        return [self._workspace[start : start + size] for start, size in zip(starts, sizes, strict=True)]

    def _upload(self, kernel: Kernel, arguments: Arguments) -> tuple[Any, ...]:
        scalars, copy = Scalars.of(kernel), self._cupy.asarray
        more_reals = copy(arguments.reals) if kernel.real_count > scalars.reals else None
        more_integers = copy(arguments.integers) if kernel.integer_count > scalars.integers else None
        return (
            scalars.pack(arguments),
            copy(arguments.real_tables),
            copy(arguments.integer_tables),
            more_reals,
            more_integers,
        )

    @contextmanager
    def _made_current(self) -> Iterator[None]:
        """Unlike `with cupy.cuda.Device`, it can leave though GPU 0, where every thread starts, is unusable."""
        runtime = self._cupy.cuda.runtime
        previous = runtime.getDevice()
        runtime.setDevice(self._id)
        try:
            yield
        finally:
            with suppress(runtime.CUDARuntimeError):
                runtime.setDevice(previous)

    @contextmanager
    def _faults_explained(self) -> Iterator[None]:
        cuda, label = self._cupy.cuda, f"GPU {self._id} ({self.name})"
        try:
            yield
        except (cuda.memory.OutOfMemoryError, cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            if isinstance(error, MemoryError) or error.status == _OUT_OF_MEMORY:
                raise DeviceBusy(
                    f"{label} ran out of memory ({error}); see with nvidia-smi what else uses it, or use fewer steps"
                ) from error
            raise DeviceLost(
                f"{label} failed ({error}); check it with nvidia-smi, then restart this process, as CUDA requires"
            ) from error
