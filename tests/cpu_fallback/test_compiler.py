"""Code for other processors, and the cache."""

import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest

from greekfire.cpu_fallback.simd import paths
from greekfire.cpu_fallback.simd.backend import SimdBackend
from greekfire.cpu_fallback.simd.compiler import KernelCache, object_code
from greekfire.cpu_fallback.simd.shape import choose_shape
from greekfire.cpu_fallback.simd.target import Target
from greekfire.kernel import functions as f
from greekfire.kernel.code import Work
from greekfire.kernel.value import member
from tests.cpu_fallback.support import HOST, PRECISIONS, apply_to_each, traced
from tests.gpu.kernels import knocked_out, short_tables
from tests.kernel.samples import adjoint, special_functions

TARGETS = [
    Target("aarch64-unknown-linux-gnu", "generic", "+neon"),
    Target("x86_64-unknown-linux-gnu", "x86-64", ""),
    Target("x86_64-unknown-linux-gnu", "x86-64", "+avx,+avx2,+fma"),
    Target("x86_64-unknown-linux-gnu", "x86-64", "+avx512f"),
]


def multiple_of_member(factor):
    """A different kernel for each factor."""
    return traced(lambda: [f.to_real(member()) * float(factor)])


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target.triple[:7] + target.features)
@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("sample", [special_functions, adjoint, short_tables, knocked_out])
def test_compiles_with_no_call_to_a_library(target, sample, precision):
    kernel, _ = sample(precision)
    compiled = llvm.ObjectFileRef.from_data(object_code(kernel, choose_shape(kernel, target), target))
    names = next(section.data() for section in compiled.sections() if section.name() == b".strtab").split(b"\0")
    local = (b".", b"$", b"<", b"_tail_quantile", b"_log_of_any")
    symbols = {name for name in names if name and not name.startswith(local)}
    assert symbols == {b"run_pieces", b"room_for_library_calls"}  # both its own


def test_threads_that_want_one_kernel_share_one_copy():
    cache = KernelCache(HOST, 2)
    with ThreadPoolExecutor(4) as callers:
        compiled = list(callers.map(cache.get, [multiple_of_member(2)[0] for _ in range(4)]))
    assert all(each is compiled[0] for each in compiled)


def test_the_least_recently_used_kernel_is_freed():
    cache = KernelCache(HOST, 2)
    kept = {factor: weakref.ref(cache.get(multiple_of_member(factor)[0])) for factor in (2, 3, 2, 4)}
    assert [factor for factor, reference in kept.items() if reference()] == [2, 4]


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux's list of mappings")
def test_evicted_code_is_unmapped():
    def executable_bytes():
        rows = [line.split() for line in Path("/proc/self/maps").read_text().splitlines()]
        ranges = [row[0].split("-") for row in rows if "x" in row[1] and len(row) == 5]
        return sum(int(stop, 16) - int(start, 16) for start, stop in ranges)

    cache = KernelCache(HOST, 1)
    cache.get(multiple_of_member(2)[0])
    before = executable_bytes()
    for factor in range(3, 13):
        cache.get(multiple_of_member(factor)[0])
    assert 0 < executable_bytes() <= before


def test_a_kernel_evicted_while_it_runs_finishes():
    backend, size = SimdBackend(threads=2, cached_kernels=1), 2**24

    def run(factor):
        return backend.run(*multiple_of_member(factor), Work(0, 8, size, size)).ravel().tolist()

    factors = range(2, 10)
    with ThreadPoolExecutor(4) as callers:
        assert list(callers.map(run, factors)) == [[factor * size * (size - 1) / 2] * 8 for factor in factors]


@pytest.mark.skipif(sys.platform != "linux", reason="it relies on where Linux places mappings")
def test_a_kernel_loads_in_scattered_memory():
    program = Path(__file__).with_name("scattered_memory.py")
    done = subprocess.run([sys.executable, program], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(7.965567, abs=0.005)


def test_a_kernel_may_call_the_c_library(monkeypatch):
    """LLVM adds such calls of its own accord, where a processor lacks an instruction."""
    monkeypatch.setitem(paths._FUNCTIONS, "exp", lambda x: x.intrinsic("exp"))
    x = np.linspace(-2, 2, 9)
    assert apply_to_each(SimdBackend(), "exp", x) == pytest.approx(np.exp(x))
