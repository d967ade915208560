"""From LLVM's text form to an object file.

It also runs as a program, from standard input to standard output, so it imports nothing of greekfire's.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import llvmlite.binding as llvm  # type: ignore[import-untyped, unused-ignore]

_options_lock = threading.Lock()


def target_machine(triple: str, cpu: str, features: str) -> llvm.TargetMachine:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu, features, opt=1, reloc="pic", codemodel="small", jit=True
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


def assemble(source: str, triple: str, cpu: str, features: str) -> bytes:
    # A context keeps every constant that it has seen, so each kernel gets its own.
    with (
        llvm.create_context() as context,
        llvm.parse_assembly(source, context) as module,
        target_machine(triple, cpu, features) as machine,
    ):
        module.triple, module.data_layout = triple, str(machine.target_data)
        module.verify()
        with _in_source_order():
            return bytes(machine.emit_object(module))


if __name__ == "__main__":
    sys.stdout.buffer.write(assemble(sys.stdin.read(), *sys.argv[1:]))
