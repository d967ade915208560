"""NVIDIA's own compiler accepts the source, for Volta, Ampere, Hopper and Blackwell."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from greekfire.app.qualification.kinds import KINDS
from greekfire.core.errors import DeviceFault
from greekfire.cpu_fallback.numpy_backend import NumpyBackend
from greekfire.gpu import cache
from greekfire.gpu.emitter import cuda_source, fixed_source
from greekfire.gpu.nvrtc import compile_for
from tests.cpu_fallback.kinds import Using, figures
from tests.gpu.kernels import KERNELS


@pytest.fixture(scope="module")
def compiles(cupy):
    supported = cupy.cuda.nvrtc.getSupportedArchs()
    architectures = [70 if 70 in supported else 75, 80, 90, 120]  # CUDA 13 starts at Turing

    def check(source, only=slice(None)):
        assert "#include" not in source
        with ThreadPoolExecutor(2) as pool:
            for binary in pool.map(lambda architecture: compile_for(source, architecture), architectures[only]):
                assert binary.code.startswith(b"\x7fELF")
                assert "warning #" not in binary.log  # those about the source are numbered

    return check


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("make", KERNELS)
def test_samples(compiles, make, precision):
    compiles(cuda_source(make(precision)[0]))


@pytest.mark.parametrize("kind", KINDS)
def test_requests(compiles, kind):
    execution = Using(NumpyBackend())
    figures(KINDS[kind], execution)
    first = list(KINDS).index(kind) % 2  # The samples have every instruction, and each is built for all four.
    for kernel, _ in execution.jobs.values():
        compiles(cuda_source(kernel), slice(first, None, 2))


def test_a_process_of_its_own_makes_the_same_code(cupy, monkeypatch):
    source = cuda_source(KERNELS[0]("float64")[0])
    monkeypatch.setattr(cache, "_MOST_LINES_IN_PROCESS", 0)
    binary = cache.Compiler(cupy).binary(source, 90)
    assert binary.code == compile_for(source, 90).code
    assert binary.registers > 0
    with pytest.raises(DeviceFault, match="no_such_type"):
        cache.Compiler(cupy).binary("no_such_type x;\n", 90)


def test_a_gpu_that_is_newer_than_the_compiler_gets_ptx(cupy):
    assert b".entry fold" in compile_for(fixed_source("fold"), 990).code


def test_fold(compiles):
    compiles(fixed_source("fold"))


def test_bad_source_is_refused_with_the_log(compiles):
    with pytest.raises(ValueError, match="no_such_function"):
        compiles(fixed_source("fold").replace("span_sums[cell] = sum", "no_such_function(sum)"))
