"""From a kernel to machine code in memory, and a bounded cache of that code."""

import hashlib
import threading
from contextlib import suppress
from pathlib import Path

import llvmlite  # type: ignore[import-untyped, unused-ignore]
import llvmlite.binding as llvm  # type: ignore[import-untyped, unused-ignore]
import numpy as np
import scipy
from cachetools import LRUCache

import greekfire.kernel
from greekfire.core.apart import CannotStart, run_apart
from greekfire.core.disk_cache import DiskCache
from greekfire.core.errors import BackendUnavailable
from greekfire.kernel.code import Kernel

from . import assembler
from .pieces import ENTRY, Signature, write_module
from .shape import Shape, choose_shape
from .target import Target

_MOST_LINES_IN_PROCESS = 15_000  # LLVM takes about half a second over them, and does one thing at a time.
# A call that LLVM adds to the C library needs a writable slot. The memory manager reserves none, and aborts without it.
_WRITABLE_PAGE = "@room_for_library_calls = global i8 1\n"


def _describe_compiler() -> str:
    """NumPy and SciPy count, since they fit the polynomials behind exp and its like."""
    digest = hashlib.sha256()
    for folder in (Path(__file__).parent, Path(greekfire.kernel.__file__).parent):
        for source in sorted(folder.rglob("*.py")):
            with suppress(OSError):  # an editor's lock file, say
                digest.update(source.read_bytes())
    versions = [package.__version__ for package in (greekfire, llvmlite, np, scipy)]
    return repr((digest.hexdigest(), versions, llvm.llvm_version_info, llvm.get_host_cpu_name()))


# Read on import: after an upgrade under a running server, the files are no longer the code that runs.
_COMPILER = _describe_compiler()


def require_jit() -> None:
    try:
        llvm.check_jit_execution()
    except OSError as error:
        raise BackendUnavailable(f"{error.strerror} Allow it, or use the numpy backend") from error


def object_code(kernel: Kernel, shape: Shape, target: Target) -> bytes:
    return to_object_code(write_module(kernel, shape, target), target)


def to_object_code(module: str, target: Target) -> bytes:
    source = _WRITABLE_PAGE + module
    if source.count("\n") > _MOST_LINES_IN_PROCESS:
        with suppress(CannotStart):
            return run_apart(assembler, list(target), source.encode())
    return assembler.assemble(source, *target)


def load(code: bytes, target: Target) -> llvm.ExecutionEngine:
    # llvmlite's memory manager keeps code and constants together. LLVM's can put them out of each other's reach.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), assembler.target_machine(*target), use_lmm=True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


class CompiledKernel:
    """The code is unmapped when the last reference to this goes, so whoever calls `function` must hold one."""

    def __init__(self, code: bytes, shape: Shape, target: Target) -> None:
        self.shape = shape
        self._engine = load(code, target)
        self.function = Signature(self._engine.get_function_address(ENTRY))


class KernelCache:
    def __init__(self, target: Target, capacity: int, folder: Path | None = None) -> None:
        self._target = target
        self._disk = DiskCache(folder, repr((target, _COMPILER))) if folder else None
        self._kernels: LRUCache[str, CompiledKernel] = LRUCache(capacity)
        self._lock = threading.Lock()

    def get(self, kernel: Kernel) -> CompiledKernel:
        """Threads that miss together each compile. If one waited for another, it could not be stopped meanwhile."""
        key = kernel.key
        with self._lock:
            if found := self._kernels.get(key):
                return found
        compiled = self._load_or_compile(kernel)
        with self._lock:
            return self._kernels.setdefault(key, compiled)

    def _load_or_compile(self, kernel: Kernel) -> CompiledKernel:
        shape = choose_shape(kernel, self._target)
        code = self._disk.load(kernel.key) if self._disk else None
        if code is None:
            code = object_code(kernel, shape, self._target)
            if self._disk:
                self._disk.save(kernel.key, code)
        return CompiledKernel(code, shape, self._target)
