"""NVIDIA's own compiler accepts the source, for Volta, Ampere, Hopper and Blackwell."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from greekfire.cpu_fallback.numpy_backend import NumpyBackend
from greekfire.gpu.emitter import cuda_source, fixed_source
from greekfire.gpu.machine_code import compile_for
from tests.cpu_fallback.kinds import KINDS, Using, figures
from tests.gpu.kernels import KERNELS


@pytest.fixture(scope="module")
def compiles(cupy):
    supported = cupy.cuda.nvrtc.getSupportedArchs()
    architectures = [70 if 70 in supported else 75, 80, 90, 120]  # CUDA 13 starts at Turing

    def check(source):
        assert "#include" not in source
        with ThreadPoolExecutor(2) as pool:
            for binary in pool.map(lambda architecture: compile_for(source, architecture), architectures):
                assert binary.cubin.startswith(b"\x7fELF")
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
    for kernel, _ in execution.jobs.values():
        compiles(cuda_source(kernel))


def test_fold(compiles):
    compiles(fixed_source("fold"))


def test_bad_source_is_refused_with_the_log(compiles):
    with pytest.raises(ValueError, match="no_such_function"):
        compiles(fixed_source("fold").replace("span_sums[cell] = sum", "no_such_function(sum)"))
