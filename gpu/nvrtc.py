"""From CUDA source to code for a GPU, by NVIDIA's compiler. It needs no GPU.

It also runs as a program, from standard input to standard output, so it imports nothing of greekfire's.
"""

import re
import sys
from importlib import import_module
from typing import NamedTuple

BINDINGS = "cupy_backends.cuda.libs.nvrtc"
# The last three affect float32 only: no subnormals, and division and square root to 2 ulp with no slow path.
OPTIONS = ("--std=c++17", "--device-as-default-execution-space", "-ftz=true", "--prec-div=false", "--prec-sqrt=false")


class CompileError(ValueError):
    """Its message is the compiler's log."""


class Binary(NamedTuple):
    code: bytes
    log: str

    @property
    def registers(self) -> int:
        return max(map(int, re.findall(r"Used (\d+) registers", self.log)), default=0)

    @property
    def spilled_bytes(self) -> int:
        return sum(map(int, re.findall(r"(\d+) bytes spill stores", self.log)))

    def packed(self) -> bytes:
        return self.log.replace("\0", "").encode() + b"\0" + self.code

    @classmethod
    def unpacked(cls, data: bytes) -> "Binary":
        log, _, code = data.partition(b"\0")
        return cls(code, log.decode())


def compile_for(source: str, architecture: int, bindings: str = BINDINGS) -> Binary:
    """Machine code for that compute capability. For one that is newer than NVRTC, PTX, which the driver finishes."""
    nvrtc = import_module(bindings)
    known = max((each for each in nvrtc.getSupportedArchs() if each <= architecture), default=architecture)
    target = (f"-arch=sm_{known}", "--ptxas-options=-v") if known == architecture else (f"-arch=compute_{known}",)
    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    try:
        nvrtc.compileProgram(program, (*OPTIONS, *target))
        code = nvrtc.getCUBIN(program) if known == architecture else nvrtc.getPTX(program)
        return Binary(code + b"\0", nvrtc.getProgramLog(program))  # CuPy drops the last byte.
    except nvrtc.NVRTCError as error:
        raise CompileError(nvrtc.getProgramLog(program) or str(error)) from error
    finally:
        nvrtc.destroyProgram(program)


if __name__ == "__main__":
    sys.stdout.buffer.write(compile_for(sys.stdin.read(), int(sys.argv[1]), sys.argv[2]).packed())
