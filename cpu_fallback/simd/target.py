"""The processor that code is compiled for."""

import contextlib
import functools
import re
from pathlib import Path
from typing import NamedTuple

import llvmlite.binding as llvm  # type: ignore[import-untyped, unused-ignore]

from .ir import Module


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str  # as LLVM spells them: "+avx2,-avx512f"

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def vector_bits(self) -> int:
        return 512 if self.has("avx512f") else 256 if self.has("avx") else 128

    def module(self) -> Module:
        """An empty one, for code that runs here."""
        is_x86 = self.triple.startswith("x86_64")
        has_fma = self.has("fma") or self.has("avx512f") or not is_x86
        has_avx2 = self.has("avx2") or self.has("avx512f")
        return Module(self.vector_bits, is_x86=is_x86, has_fma=has_fma, has_avx2=has_avx2)


@functools.cache
def host_target() -> Target:
    triple, cpu = llvm.get_process_triple(), llvm.get_host_cpu_name()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the processor's name then implies them
        return Target(triple, cpu, "")
    # Tuning for one x86 model compiles slower and runs no faster.
    return Target(triple, "x86-64" if triple.startswith("x86_64") else cpu, features)


def processor_name() -> str:
    with contextlib.suppress(OSError):
        if found := re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return found[1]
    return str(llvm.get_host_cpu_name())
