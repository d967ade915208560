"""The emulator's stand-in offers nothing that the installed CuPy lacks."""

import re
from functools import reduce

import pytest

from tests.gpu.emulator import fake_cupy


def test_every_module_level_name_exists(cupy):
    fake = fake_cupy.FakeCupy(fake_cupy.Card())
    names = ["empty", "asarray"]
    for module, contents in vars(fake.cuda).items():
        own = [name for name in vars(contents) if not name.startswith("_") and name != "compiled"]
        names += [f"cuda.{module}"] if callable(contents) else [f"cuda.{module}.{name}" for name in own]
    names += ["cuda.Module.load", "cuda.Module.get_function", "cuda.Function.ptr", "ndarray.get", "ndarray.size"]
    names += [f"cuda.Device.{name}" for name in ("attributes", "mem_info", "compute_capability")]
    names += ["cuda.Stream.record", "cuda.Stream.__enter__", "cuda.Event.synchronize", "ndarray.nbytes"]
    names += [f"cuda.runtime.cudaDevAttr{name}" for name in fake.cuda.Device(0).attributes]
    assert [
        name for name in names if reduce(lambda at, part: getattr(at, part, None), name.split("."), cupy) is None
    ] == []


def test_a_copy_can_be_left_to_run(cupy):
    assert {"out", "blocking"} <= set(re.findall(r"(\w+)=", cupy.ndarray.get.__doc__))


@pytest.mark.parametrize("status", [2, 35, 100, 719])
def test_errors_read_the_same(cupy, status):
    real, fake = cupy.cuda.runtime.CUDARuntimeError(status), fake_cupy.CUDARuntimeError(status)
    assert (str(real), real.status) == (str(fake), fake.status)
