"""The GPU's budgets, which come from NVIDIA's compiler and not from a clock."""

import pytest

from benchmarks.gpu_instructions import (
    MOST_PER_STEP,
    OTHERS,
    STEPPED,
    longest_loop,
    per_step,
    resources,
    without_skipped,
)
from greekfire.app.workloads import ASIAN_BARRIER


@pytest.fixture
def nvrtc():
    pytest.importorskip("cupy", reason="CuPy and NVRTC are not installed; they exist for Linux and Windows")


def test_the_asian_barrier_is_within_its_budget(nvrtc):
    assert 10 < per_step(ASIAN_BARRIER) <= MOST_PER_STEP  # Philox alone takes about 10


@pytest.mark.parametrize("workload", [*STEPPED, *OTHERS], ids=lambda workload: workload.name)
def test_no_kernel_spills(nvrtc, workload):
    assert resources(workload).spilled_bytes == 0


def test_reading_a_listing():
    short = [".L0", "FADD", "@P0 BRA `(.L0)"]
    long = [".L1", "FMUL", "@!P1 BRA `(.L2)", "MUFU", "FSEL", ".L2", "IADD3", "BRA `(.L1)"]
    slow_path = ["EXIT", "FFMA", "BRA `(.L0)"]
    assert longest_loop(short + long + slow_path) == long
    assert without_skipped(long) == long[:3] + long[5:]
