"""From a kernel to machine code in memory, and a bounded cache of that code."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import llvmlite.binding as llvm  # type: ignore[import-untyped, unused-ignore]
from cachetools import LRUCache

from greekfire.kernel.code import Kernel

from .disk_cache import DiskCache
from .pieces import ENTRY, Signature, write_module
from .shape import Shape, choose_shape
from .target import Target

_options_lock = threading.Lock()
# A call that LLVM adds to the C library needs a writable slot. The memory manager reserves none, and aborts without it.
_WRITABLE_PAGE = "@room_for_library_calls = global i8 1\n"


def _machine(target: Target) -> llvm.TargetMachine:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(target.triple).create_target_machine(
        target.cpu, target.features, opt=1, reloc="pic", codemodel="small", jit=True
    )


@contextmanager
def _in_source_order() -> Iterator[None]:
    """Our code alternates between registers to hide latency; LLVM's scheduler would undo that to save a spill.

    The option is global, and Numba may share this LLVM, so it is put back.
    """
    with _options_lock:
        llvm.set_option("greekfire", "-enable-misched=false")
        try:
            yield
        finally:
            llvm.set_option("greekfire", "-enable-misched=true")


def object_code(kernel: Kernel, shape: Shape, target: Target) -> bytes:
    # A context keeps every constant that it has seen, so each kernel gets its own.
    with (
        llvm.create_context() as context,
        llvm.parse_assembly(_WRITABLE_PAGE + write_module(kernel, shape, target), context) as module,
        _machine(target) as machine,
    ):
        module.triple, module.data_layout = target.triple, str(machine.target_data)
        module.verify()
        with _in_source_order():
            return bytes(machine.emit_object(module))


class CompiledKernel:
    """The code is unmapped when the last reference to this goes, so whoever calls `function` must hold one."""

    def __init__(self, code: bytes, shape: Shape, target: Target) -> None:
        self.shape = shape
        # llvmlite's memory manager keeps code and constants together. LLVM's can put them out of each other's reach.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(target), use_lmm=True)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.function = Signature(self._engine.get_function_address(ENTRY))


class KernelCache:
    def __init__(self, target: Target, capacity: int, folder: Path | None = None) -> None:
        self._target = target
        self._disk = DiskCache(folder, target) if folder else None
        self._kernels: LRUCache[str, CompiledKernel] = LRUCache(capacity)
        self._lock = threading.Lock()
        self._compiling = threading.Lock()  # LLVM does one thing at a time anyway; a hit never waits for it

    def get(self, kernel: Kernel) -> CompiledKernel:
        if found := self._find(kernel.key):
            return found
        with self._compiling:
            if found := self._find(kernel.key):
                return found
            compiled = self._load_or_compile(kernel)
            with self._lock:
                self._kernels[kernel.key] = compiled
            return compiled

    def _load_or_compile(self, kernel: Kernel) -> CompiledKernel:
        shape = choose_shape(kernel, self._target)
        code = self._disk.load(kernel.key) if self._disk else None
        if code is None:
            code = object_code(kernel, shape, self._target)
            if self._disk:
                self._disk.save(kernel.key, code)
        return CompiledKernel(code, shape, self._target)

    def _find(self, key: str) -> CompiledKernel | None:
        with self._lock:
            return self._kernels.get(key)
