import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from unittest import mock

import pytest

from greekfire.gpu.backend import GpuBackend
from tests.gpu.emulator.compiler import host_compiler
from tests.gpu.emulator.fake_cupy import Card, FakeCupy


def start(cupy):
    """The real backend, with only CuPy replaced. The cards' records start after its self-check."""
    host_compiler()  # Here a lack of it skips the test, where in a backend's thread it would fail it.
    original = sys.modules.get("cupy")
    sys.modules["cupy"] = cupy
    try:
        with mock.patch.dict("os.environ"):
            backend = GpuBackend()
    finally:
        del sys.modules["cupy"]
        if original:
            sys.modules["cupy"] = original
    for card in cupy.cards:
        card.launches.clear()
        card.allocations.clear()
        card.waits = 0
    return backend


@cache
def _real_backend():
    """Where there is a GPU, a backend that will not start is a failure and not a skip."""
    return GpuBackend() if find_spec("cupy") and import_module("cupy").is_available() else None


@pytest.fixture(autouse=True)
def every_kernel_is_compiled(no_kernels_on_disk):
    pass


@pytest.fixture(scope="session", params=["emulated", "device"])
def backend(request):
    if request.param == "emulated":
        return start(FakeCupy(Card()))
    return _real_backend() or pytest.skip("no GPU here")


@pytest.fixture(scope="session")
def cupy():
    return pytest.importorskip("cupy", reason="CuPy and NVRTC are not installed; they exist for Linux and Windows")
