"""Compiles CUDA source for any architecture without a GPU, and reads what came out. Tests and benchmarks use it."""

import re
from importlib import import_module
from typing import NamedTuple

from .emitter import COMPILER_OPTIONS

_CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")  # what CuPy adds to a RawKernel's


class Binary(NamedTuple):
    cubin: bytes
    registers: int
    spilled_bytes: int
    log: str


def compile_for(source: str, architecture: int) -> Binary:
    """Run the real NVRTC, as a RawKernel would on a device of that compute capability."""
    nvrtc = import_module("cupy_backends.cuda.libs.nvrtc")
    options = (*COMPILER_OPTIONS, *_CUPY_OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v")
    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    try:
        nvrtc.compileProgram(program, options)
        log, cubin = nvrtc.getProgramLog(program), nvrtc.getCUBIN(program) + b"\0"  # CuPy drops the last byte
    except nvrtc.NVRTCError as error:
        raise ValueError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)
    registers = max(map(int, re.findall(r"Used (\d+) registers", log)))
    return Binary(cubin, registers, sum(map(int, re.findall(r"(\d+) bytes spill stores", log))), log)
