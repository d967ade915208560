"""A GPU that is absent, wrong or broken is reported with the cause and the fix."""

import os
import subprocess
import sys
from unittest import mock

import pytest

from greekfire.core import backend as backends
from greekfire.core.errors import BackendUnavailable, DeviceFault, DeviceLost
from greekfire.gpu.backend import GpuBackend
from greekfire.kernel.code import Work
from tests.app.servers import eventually
from tests.gpu.conftest import start
from tests.gpu.emulator import fake_nvrtc
from tests.gpu.emulator.compiler import host_compiler
from tests.gpu.emulator.fake_cupy import Card, CUDADriverError, CUDARuntimeError, FakeCupy
from tests.gpu.kernels import path_numbers
from tests.kernel.samples import adjoint

WORK = Work(0, 1, 32, 32)


def test_no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(BackendUnavailable, match=r"CuPy is not installed.*pip install"):
        GpuBackend()


def test_real_cupy_with_no_driver(cupy):
    if cupy.cuda.runtime.driverGetVersion():
        pytest.skip("this machine has a driver")
    with pytest.raises(BackendUnavailable, match="no NVIDIA driver"):
        GpuBackend()


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        ("getSupportedArchs", RuntimeError("libnvrtc.so.12: cannot open shared object file"), "libnvrtc.*pip install"),
        ("compileProgram", fake_nvrtc.NVRTCError("bad --gpu-architecture"), "NVRTC could not compile.*architecture"),
    ],
)
def test_no_working_compiler(monkeypatch, function, error, message):
    monkeypatch.setattr(fake_nvrtc, function, mock.Mock(side_effect=error))
    with pytest.raises(BackendUnavailable, match=message):
        start(FakeCupy(Card()))


@pytest.mark.parametrize(
    ("fake", "message"),
    [
        (FakeCupy(driver=0), "no NVIDIA driver.*--gpus all"),
        (FakeCupy(driver=11040, status=35), "for CUDA 11.4, is too old.*update"),
        (FakeCupy(status=100), "no GPU is visible.*CUDA_VISIBLE_DEVICES"),
        (FakeCupy(Card("GTX 1080", "61")), "7.0.*GTX 1080"),
        (FakeCupy(Card(free_bytes=100)), "out of memory"),
    ],
)
def test_cannot_start(fake, message):
    with pytest.raises(BackendUnavailable, match=message):
        start(fake)


@pytest.mark.parametrize(
    ("trouble", "reason"),
    [
        ({"capability": "61"}, "7.0"),
        ({"busy": True}, "busy or unavailable"),
        ({"free_bytes": 100}, "out of memory"),
        ({"fault": CUDARuntimeError(719)}, "launch failure"),
    ],
)
def test_an_unusable_gpu_is_left_out_and_the_log_says_why(trouble, reason, caplog):
    backend = start(FakeCupy(Card("bad", **trouble), Card("A100")))
    assert backend.device == "A100"
    assert backend.run(*path_numbers(), WORK)[0, 0] == 32
    (message,) = caplog.messages
    assert "GPU 0" in message and reason in message


@pytest.mark.parametrize("trouble", [{"busy": True}, {"free_bytes": 100}])
def test_a_gpu_that_was_busy_joins_the_others_once_it_is_free(monkeypatch, trouble):
    monkeypatch.setattr(backends, "RETRY_SECONDS", 0.01)
    late = Card("H100", kilohertz=1, **trouble)
    backend = start(FakeCupy(late, Card("A100", kilohertz=1)))
    assert backend.device == "A100"
    late.busy, late.free_bytes = False, 1 << 26
    eventually(lambda: backend.device == "A100, H100")
    late.launches.clear()
    assert backend.run(*path_numbers(), WORK._replace(pieces=2))[1, 0] == 32
    assert late.launches


def test_the_backend_starts_once_its_only_gpu_is_free(monkeypatch):
    host_compiler()
    card = Card(busy=True)
    monkeypatch.setattr(backends, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(backends, "_found", {})
    monkeypatch.setitem(sys.modules, "cupy", FakeCupy(card))
    with pytest.raises(BackendUnavailable, match=r"busy.*tried again"):
        backends.find_backend("gpu")
    assert backends.find_backend("auto").name == "cpu"
    card.busy = False
    eventually(lambda: backends.find_backend("auto").name == "gpu")


def test_a_run_leaves_the_callers_gpu_current():
    cupy = FakeCupy(Card(), Card())
    backend = start(cupy)
    cupy.cuda.runtime.setDevice(1)
    backend.run(*path_numbers(), WORK)
    assert cupy.cuda.runtime.getDevice() == 1


def test_real_cupy_loads_with_no_home_to_write_in(cupy, tmp_path):
    (tmp_path / "file").touch()
    variables = {name: value for name, value in os.environ.items() if not name.startswith("CUPY_")}
    script = "from greekfire.gpu import backend as b; b._has_driver = lambda: True; b._import_cupy().RawKernel"
    variables["HOME"] = str(tmp_path / "file" / "home")
    done = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("return exp(x);", "return exp(x) * (1 + 1e-7);"),
        ("return __expf(x);", "return __expf(x) * 1.001f;"),
        ("    __syncthreads();\n    sum_warps", "    sum_warps"),
        ("reach < WARP", "reach < 4"),
    ],
)
def test_a_gpu_that_gets_wrong_sums_does_not_serve(right, wrong):
    with pytest.raises(BackendUnavailable, match="failed its comparison with NumPy"):
        start(FakeCupy(Card(), edit_source=lambda source: source.replace(right, wrong)))


def test_out_of_memory_fails_only_that_run():
    backend = start(FakeCupy(Card(free_bytes=200_000)))
    with pytest.raises(DeviceFault, match=r"GPU 0 \(Emulated GPU\) ran out of memory"):
        backend.run(*adjoint(steps=2000), WORK)
    assert backend.run(*path_numbers(), WORK)[0, 0] == 32


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (CUDARuntimeError(719), "GPU 1 .* failed .*unspecified launch failure.*restart"),
        (CUDADriverError(700), "GPU 1 .* failed .*restart"),
        (CUDADriverError(2), "GPU 1 .* ran out of memory"),
    ],
)
def test_a_fault_names_its_gpu(fault, message):
    cards = Card(kilohertz=1), Card(kilohertz=1)
    backend = start(FakeCupy(*cards))
    cards[1].fault = fault
    with pytest.raises(DeviceFault, match=message) as caught:
        backend.run(*path_numbers(), WORK._replace(pieces=2))
    assert isinstance(caught.value, DeviceLost) == ("restart" in message)
