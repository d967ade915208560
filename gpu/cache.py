"""A bounded cache of compiled kernels, shared by the threads and the devices."""

import threading
from typing import Any

from cachetools import LRUCache

from greekfire.kernel.code import Kernel

from .emitter import COMPILER_OPTIONS, cuda_source

CAPACITY = 128


class Compiled:
    """One CUDA function, compiled for each device on its first use there."""

    def __init__(self, cupy: Any, source: str, name: str) -> None:
        self._cupy, self._source, self._name = cupy, source, name
        self._functions: dict[int, Any] = {}
        self._locks: dict[int, threading.Lock] = {}

    def on(self, device: int) -> Any:
        """The RawKernel for a device, which must be the current one. Only callers that need it wait for NVRTC."""
        with self._locks.setdefault(device, threading.Lock()):
            if device not in self._functions:
                function = self._cupy.RawKernel(self._source, self._name, COMPILER_OPTIONS)
                function.compile()
                self._functions[device] = function
            return self._functions[device]


class KernelCache:
    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._entries: LRUCache[str, Compiled] = LRUCache(CAPACITY)
        self._made = 0
        self._lock = threading.Lock()

    def get(self, kernel: Kernel) -> Compiled:
        key = kernel.key
        with self._lock:
            if key in self._entries:
                return self._entries[key]
        compiled = Compiled(self._cupy, cuda_source(kernel), "simulate")
        with self._lock:
            self._made += 1
            if self._made % CAPACITY == 0:
                # CuPy remembers every module that it has loaded. A RawKernel that we still hold keeps its own.
                self._cupy.clear_memo()
            return self._entries.setdefault(key, compiled)
