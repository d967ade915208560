"""Counts the machine instructions in the benchmarks' CUDA kernels. It needs NVRTC and nvdisasm, but no GPU.

Run `python -m benchmarks.gpu_instructions`. It exits with 1 if a kernel spills or the Asian barrier is over budget.
"""

import re
import subprocess
import sys
import tempfile
from functools import cache
from importlib.metadata import files
from pathlib import Path
from typing import NamedTuple

from greekfire.api.request import PriceRequest
from greekfire.app import workloads
from greekfire.app.cli.kernel import kernels_of
from greekfire.app.qualification.kinds import MIXED
from greekfire.app.workloads import FIVE_GREEKS, PLAIN, Workload
from greekfire.gpu.emitter import cuda_source, unrolling
from greekfire.gpu.nvrtc import Binary, compile_for
from greekfire.gpu.spills import unspilled_parts
from greekfire.kernel.code import Kernel, Repeat, instructions

ARCHITECTURE = 80
MOST_PER_STEP = 50
_BRANCH = re.compile(r"(?:@\S+ )?BRA\b.*`\((\S+)\)")

# NVIDIA's sample, and the most that a V100 can issue: 80 multiprocessors, each 4 warps of 32 a cycle at 1.53 GHz.
_SAMPLE_PATHS, _SAMPLE_MILLISECONDS = 8_192_000, 23.1
_V100_PER_SECOND = 80 * 4 * 32 * 1.53e9

_PLAIN_ASIAN = workloads.ASIAN.simulated(**PLAIN).named("daily Asian call, plain")
STEPPED = [
    workloads.ASIAN_BARRIER,
    _PLAIN_ASIAN.simulated(precision="float32"),
    _PLAIN_ASIAN,
    workloads.BARRIER,
    workloads.HESTON,
    workloads.AUTOCALLABLE,
    workloads.LOCAL_VOLATILITY,
]
OTHERS = [
    workloads.ASIAN.named("daily Asian call, auto"),
    workloads.ASIAN.asking(greeks=FIVE_GREEKS).named("daily Asian call, auto, five Greeks"),
    workloads.EUROPEAN.asking(greeks=FIVE_GREEKS).named("European call, auto, five Greeks"),
    workloads.LOCAL_VOLATILITY.asking(sensitivities=True).named("the same local volatility, with sensitivities"),
]
_MONTHLY_ASIAN = workloads.ASIAN.request["contract"] | {"fixings": 12}
_STOCHASTIC_LOCAL = workloads.ASIAN.asking(contract=_MONTHLY_ASIAN, market=MIXED, greeks=FIVE_GREEKS)


class Reading(NamedTuple):
    registers: int
    spilled_bytes: int


def resources(workload: Workload, architecture: int = ARCHITECTURE) -> Reading:
    """The worst of the request's kernels, in the parts that a GPU would run."""

    @cache
    def binary(kernel: Kernel) -> Binary:
        return compile_for(cuda_source(kernel), architecture)

    kernels = kernels_of(PriceRequest.model_validate(workload.request))
    parts = [part for kernel in kernels for part in unspilled_parts(kernel, lambda each: binary(each).spilled_bytes)]
    binaries = [binary(part.kernel) for part in parts]
    return Reading(max(each.registers for each in binaries), max(each.spilled_bytes for each in binaries))


def per_step(workload: Workload, architecture: int = ARCHITECTURE) -> float:
    """The instructions of the time loop for one step, plus a step's share of all the rest of the kernel.

    Code that a branch may skip counts in full, so this errs high, except that slow paths outside the loop count once.
    The Asian barrier's one branch skips its payment on every date but the last, so that counts once too.
    """
    kernel = kernels_of(PriceRequest.model_validate(workload.request))[0]
    loops = [statement for statement in kernel.body if isinstance(statement, Repeat)]
    steps_per_pass = unrolling(max(loops, key=lambda loop: len(list(instructions(loop.body)))))
    code = _disassemble(compile_for(cuda_source(kernel), architecture).code)
    loop = longest_loop(code)
    counts_by = rf"IADD3? (U?R\d+), .*\1\b.*0x{steps_per_pass:x}\b"
    if not any(re.search(counts_by, instruction) for instruction in loop):
        raise RuntimeError(f"the longest loop of {workload.name!r} does not count by {steps_per_pass}")
    each_pass = _count(without_skipped(loop) if workload.name == workloads.ASIAN_BARRIER.name else loop)
    return each_pass / steps_per_pass + (_count(code) - each_pass) / workload.steps


def longest_loop(code: list[str]) -> list[str]:
    """The lines from a label to the branch back to it. In `code`, labels start with a dot."""
    labels: dict[str, int] = {}
    loops = []
    for place, line in enumerate(code):
        if line.startswith("."):
            labels[line] = place
        elif line.endswith("EXIT"):  # slow paths follow it, and jump back
            break
        elif (branch := _BRANCH.match(line)) and branch[1] in labels:
            loops.append(code[labels[branch[1]] : place + 1])
    return max(loops, key=_count)


def without_skipped(loop: list[str]) -> list[str]:
    """The lines that run if every branch ahead is taken."""
    kept, place = [], 0
    while place < len(loop):
        kept.append(loop[place])
        branch = _BRANCH.match(loop[place])
        place = loop.index(branch[1], place) if branch and branch[1] in loop[place:] else place + 1
    return kept


def _count(lines: list[str]) -> int:
    return sum(not line.startswith((".", "NOP")) for line in lines)


def _disassemble(cubin: bytes) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "kernel.cubin"
        path.write_bytes(cubin)
        listing = subprocess.run([_nvdisasm(), "-c", path], capture_output=True, text=True, check=True).stdout
    found = re.findall(r"^(\.L\w+):|^\s+/\*[0-9a-f]+\*/\s+(.*?)\s*;", listing, re.MULTILINE)
    return [label or instruction for label, instruction in found]


def _nvdisasm() -> str:
    return next(str(file.locate()) for file in files("nvidia-cuda-nvdisasm") or () if file.stem == "nvdisasm")


def main() -> int:
    print(f"Derived from instruction counts for sm_{ARCHITECTURE}; nothing here ran on a GPU.\n")
    print("| workload | precision | instructions per path step | registers | bytes spilled |\n|---|---|---|---|---|")
    spills = 0
    for workload in [*STEPPED, *OTHERS, _STOCHASTIC_LOCAL.named("monthly stochastic-local Asian call, five Greeks")]:
        precision = workload.request.get("simulation", {}).get("precision", "float64")
        count = f"{per_step(workload):.1f}" if workload in STEPPED else ""
        registers, spilled = resources(workload)
        print(f"| {workload.name} | {precision} | {count} | {registers} | {spilled} |")
        spills += spilled

    count = per_step(workloads.ASIAN_BARRIER)
    floor = 1000 * _SAMPLE_PATHS * workloads.ASIAN_BARRIER.steps * count / _V100_PER_SECOND
    print(
        f"\nAt {count:.1f} instructions a step, a V100 needs at least {floor:.1f} ms to issue NVIDIA's sample "
        f"({_SAMPLE_PATHS:,} paths). The sample takes {_SAMPLE_MILLISECONDS} ms without its random numbers, "
        f"so matching it needs {floor / _SAMPLE_MILLISECONDS:.0%} of the peak issue rate."
    )
    return int(count > MOST_PER_STEP or spills > 0)


if __name__ == "__main__":
    sys.exit(main())
