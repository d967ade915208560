"""From a kernel to machine code in memory, and a bounded cache of that code."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import llvmlite.binding as llvm  # type: ignore[import-untyped, unused-ignore]
from cachetools import LRUCache

from greekfire.kernel.code import Kernel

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
    """Our code takes turns between registers to hide latency; LLVM's scheduler would undo that to save a spill.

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

    def __init__(self, kernel: Kernel, target: Target) -> None:
        self.shape = choose_shape(kernel, target)
        # llvmlite's memory manager keeps code and constants together. LLVM's can put them out of each other's reach.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(target), use_lmm=True)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_code(kernel, self.shape, target)))
        self._engine.finalize_object()
        self.function = Signature(self._engine.get_function_address(ENTRY))


class KernelCache:
    def __init__(self, target: Target, capacity: int) -> None:
        self._target = target
        self._kernels: LRUCache[str, CompiledKernel] = LRUCache(capacity)
        self._lock = threading.Lock()
        self._compiling = threading.Lock()  # LLVM does one thing at a time anyway; a hit never waits for it

    def get(self, kernel: Kernel) -> CompiledKernel:
        if found := self._find(kernel.key):
            return found
        with self._compiling:
            if found := self._find(kernel.key):
                return found
            compiled = CompiledKernel(kernel, self._target)
            with self._lock:
                self._kernels[kernel.key] = compiled
            return compiled

    def _find(self, key: str) -> CompiledKernel | None:
        with self._lock:
            return self._kernels.get(key)
