"""Stands in for the `cupy` module: the few calls that the backend makes, with CuPy's rules for each.

It is stricter than a device: fresh memory holds NaNs, a write outside an array is caught, and so is an array or a
stream used on the wrong GPU. A copy to the host lands only when an event recorded after it is waited for.
"""

import threading
import weakref
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from tests.gpu.emulator import fake_nvrtc
from tests.gpu.emulator.compiler import Function

_GUARD = 4096
_STATUSES = {
    2: "cudaErrorMemoryAllocation: out of memory",
    35: "cudaErrorInsufficientDriver: CUDA driver version is insufficient for CUDA runtime version",
    46: "cudaErrorDevicesUnavailable: CUDA-capable device(s) is/are busy or unavailable",
    100: "cudaErrorNoDevice: no CUDA-capable device is detected",
    719: "cudaErrorLaunchFailure: unspecified launch failure",
}


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(_STATUSES[status])
        self.status = status


class CUDADriverError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA driver error {status}")
        self.status = status


class OutOfMemoryError(MemoryError):
    pass


class Launch(NamedTuple):
    name: str
    blocks: int
    threads: int


@dataclass
class Card:
    """An emulated GPU, and a record of what it was asked to do."""

    name: str = "Emulated GPU"
    capability: str = "80"
    multiprocessors: int = 2
    kilohertz: int = 1_400_000
    free_bytes: int = 1 << 26
    fault: Exception | None = None  # raised by the next wait, as CUDA reports a failed launch
    busy: bool = False  # as when another process has it to itself
    launches: list[Launch] = field(default_factory=list)
    allocations: list[int] = field(default_factory=list)
    waits: int = 0


class Array:
    def __init__(self, cupy, values, block):
        self._cupy, self.card, self.stream = cupy, cupy.card, cupy.stream
        self.values, self.block = values, block
        self.size, self.shape, self.nbytes = values.size, values.shape, values.nbytes

    def __getitem__(self, rows):
        assert (rows.stop or 0) <= len(self.values)
        return Array(self._cupy, self.values[rows], self.block)

    def check(self):
        assert self.card is self._cupy.card and self.stream is self._cupy.stream, "used on another GPU or stream"
        assert (self.block[:_GUARD] == 255).all() and (self.block[-_GUARD:] == 255).all(), "a write went out of bounds"

    def get(self, out, blocking):
        self.check()
        assert not blocking, "this would wait for other runs' launches"
        assert isinstance(out.base, _Pinned), "CUDA makes the host wait for a copy to pageable memory"
        assert (out.shape, out.dtype) == (self.shape, self.values.dtype)
        self.stream.copies.append((out, self.values.copy()))


class _Pinned(bytearray):
    pass


class Event:
    def __init__(self, block, disable_timing):
        self.card, self.copies = None, []

    def synchronize(self):
        self.card.waits += 1
        if self.card.fault:
            raise self.card.fault
        for out, values in self.copies:
            out[...] = values


class Stream:
    """It is the calling thread's current stream for the length of a `with`."""

    def __init__(self, current, card):
        self._current, self.card, self.copies = current, card, []

    def __enter__(self):
        vars(self._current).setdefault("streams", []).append(self)

    def __exit__(self, *_):
        self._current.streams.pop()

    def record(self, event):
        event.card, event.copies, self.copies = self.card, self.copies, []
        return event


class Module:
    def __init__(self, cupy):
        self._cupy = cupy

    def load(self, cubin):
        assert isinstance(cubin, bytes)
        self._card, self._source = self._cupy.card, self._cupy.edit_source(cubin.removesuffix(b"\0").decode())

    def get_function(self, name):
        self._cupy.loaded.add(function := LoadedFunction(self._cupy, self._card, self._source, name))
        return function


class LoadedFunction:
    def __init__(self, cupy, card, source, name):
        self._cupy, self._card, self._name, self.ptr = cupy, card, name, id(self)
        self._function = Function(source, name)

    def __call__(self, grid, block, args):
        (blocks,), (threads,) = grid, block
        assert self._card is self._cupy.card, "loaded on another GPU"
        assert 0 < blocks < 2**31
        self._cupy.card.launches.append(Launch(self._name, blocks, threads))
        self._function.launch(blocks, threads, [self._bytes(arg) for arg in args])
        for arg in args:
            if isinstance(arg, Array):
                arg.check()

    @staticmethod
    def _bytes(arg):
        if arg is None or isinstance(arg, Array):
            return np.uint64(0 if arg is None else arg.values.ctypes.data).tobytes()
        assert isinstance(arg, np.ndarray | np.generic) and arg.size == 1, "CuPy would refuse or widen this"
        return arg.tobytes()


class FakeCupy:
    def __init__(self, *cards, driver=12090, status=None, edit_source=lambda source: source):
        self.cards, self.edit_source, self._status = cards, edit_source, status
        self.loaded = weakref.WeakSet()
        self._current = threading.local()
        self.cuda = SimpleNamespace(
            Device=self._device,
            Stream=lambda non_blocking: Stream(self._current, self.card),
            Event=Event,
            alloc_pinned_memory=lambda size: _Pinned(b"\xff" * size),
            runtime=SimpleNamespace(
                CUDARuntimeError=CUDARuntimeError,
                driverGetVersion=lambda: driver,
                getDevice=lambda: getattr(self._current, "id", 0),
                setDevice=self._set_device,
                getDeviceCount=self._count,
                getDeviceProperties=lambda id: {"name": cards[id].name.encode()},
            ),
            driver=SimpleNamespace(
                CUDADriverError=CUDADriverError,
                occupancyMaxActiveBlocksPerMultiprocessor=lambda function, threads, shared_bytes: 256 // threads,
            ),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            Module=lambda: Module(self),
            nvrtc=fake_nvrtc,
        )

    @property
    def card(self):
        return self.cards[self.cuda.runtime.getDevice()]

    @property
    def stream(self):
        stream = self._current.streams[-1]
        assert stream.card is self.card, "the stream belongs to another GPU"
        return stream

    def _count(self):
        if self._status:
            raise CUDARuntimeError(self._status)
        return len(self.cards)

    def _device(self, id):
        card = self.cards[id]
        device = SimpleNamespace()
        device.compute_capability, device.mem_info = card.capability, (card.free_bytes, 2 * card.free_bytes)
        device.attributes = {
            "MultiProcessorCount": card.multiprocessors,
            "ClockRate": card.kilohertz,
            "SingleToDoublePrecisionPerfRatio": 2,
        }
        return device

    def _set_device(self, id):
        if self.cards[id].busy:
            raise CUDARuntimeError(46)
        self._current.id = id

    def empty(self, shape, dtype):
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if size > self.card.free_bytes:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self.card.allocations.append(size)
        block = np.full(size + 2 * _GUARD, 255, np.uint8)
        return Array(self, block[_GUARD:-_GUARD].view(dtype).reshape(shape), block)

    def asarray(self, values):
        array = self.empty(values.shape, values.dtype)
        array.values[...] = values
        return array
