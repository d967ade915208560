"""Compiled kernels, in a bounded cache in memory and another on disk. The threads and the devices share both."""

import threading
from contextlib import suppress
from functools import cache
from typing import Any

from cachetools import LRUCache

from greekfire.core.apart import CannotStart, CompilerFailed, run_apart
from greekfire.core.disk_cache import DiskCache, cache_folder
from greekfire.core.errors import DeviceFault
from greekfire.kernel.code import Kernel
from greekfire.kernel.parts import Part

from . import nvrtc
from .emitter import cuda_source, fixed_source
from .spills import unspilled_parts

CAPACITY = 128
_MOST_LINES_IN_PROCESS = 1500  # NVRTC takes about a second over them, and cannot be interrupted.


class Compiler:
    def __init__(self, cupy: Any) -> None:
        self._bindings, folder = cupy.cuda.nvrtc, cache_folder()
        self._disk = DiskCache(folder, repr((self._bindings.getVersion(), nvrtc.OPTIONS))) if folder else None

    def binary(self, source: str, architecture: int) -> nvrtc.Binary:
        key = f"{architecture}\n{source}"
        if self._disk and (kept := self._disk.load(key)):
            return nvrtc.Binary.unpacked(kept)
        try:
            binary = self._compile(source, architecture)
        except (nvrtc.CompileError, CompilerFailed) as error:
            raise DeviceFault(f"NVRTC could not compile a kernel for sm_{architecture}: {str(error)[-500:]}") from error
        if self._disk:
            self._disk.save(key, binary.packed())
        return binary

    def _compile(self, source: str, architecture: int) -> nvrtc.Binary:
        bindings = self._bindings.__name__
        if source.count("\n") > _MOST_LINES_IN_PROCESS:
            with suppress(CannotStart):
                return nvrtc.Binary.unpacked(run_apart(nvrtc, [str(architecture), bindings], source.encode()))
        return nvrtc.compile_for(source, architecture, bindings)


class Compiled:
    """One CUDA function. It is unloaded when the last reference to this goes."""

    def __init__(self, cupy: Any, compiler: Compiler, source: str, name: str) -> None:
        self._cupy, self._compiler, self._source, self._name = cupy, compiler, source, name
        self._binaries: dict[int, nvrtc.Binary] = {}
        self._functions: dict[int, Any] = {}

    def binary(self, architecture: int) -> nvrtc.Binary:
        """Threads that miss together each compile. If one waited for another, it could not be stopped meanwhile."""
        if architecture not in self._binaries:
            self._binaries[architecture] = self._compiler.binary(self._source, architecture)
        return self._binaries[architecture]

    def on(self, device: int, architecture: int) -> Any:
        """The function on a device, which must be the current one."""
        if device not in self._functions:
            module = self._cupy.cuda.Module()
            module.load(self.binary(architecture).code)
            self._functions.setdefault(device, module.get_function(self._name))
        return self._functions[device]


CompiledParts = list[tuple[Part, Compiled]]


class KernelCache:
    def __init__(self, cupy: Any) -> None:
        self._cupy, self._compiler = cupy, Compiler(cupy)
        self._entries: LRUCache[tuple[str, int], CompiledParts] = LRUCache(CAPACITY)
        self._lock = threading.Lock()
        self.fold = Compiled(cupy, self._compiler, fixed_source("fold"), "fold")

    def get(self, kernel: Kernel, architecture: int) -> CompiledParts:
        """The kernel as parts that fit in a thread's registers. Most kernels are one part."""
        key = kernel.key, architecture
        with self._lock:
            if key in self._entries:
                return self._entries[key]

        @cache
        def compiled(part: Kernel) -> Compiled:
            return Compiled(self._cupy, self._compiler, cuda_source(part), "simulate")

        parts = unspilled_parts(kernel, lambda part: compiled(part).binary(architecture).spilled_bytes)
        with self._lock:
            return self._entries.setdefault(key, [(part, compiled(part.kernel)) for part in parts])
