"""The fast float32 intrinsics are harmless even if each call errs by the most that NVIDIA allows, to one side."""

import numpy as np
import pytest

from greekfire.cpu_fallback.numpy_backend import NumpyBackend
from greekfire.kernel import functions as f
from greekfire.kernel.code import Work
from greekfire.kernel.value import Table, group
from tests.gpu.conftest import start
from tests.gpu.emulator.compiler import runtime
from tests.gpu.emulator.fake_cupy import Card, FakeCupy
from tests.gpu.kernels import build
from tests.kernel.samples import asian


@pytest.fixture(params=[-1, 1])
def erring(request):
    backend = start(FakeCupy(Card()))
    runtime().lean_intrinsics(request.param)
    yield backend
    runtime().lean_intrinsics(0)


def test_a_daily_asian_moves_by_far_less_than_its_error(erring):
    job = (*asian("float32"), Work(0, 1, 2048, 2048))
    found, rounded_well = erring.run(*job)[0] / 2048, NumpyBackend().run(*job)[0] / 2048
    # The price's standard error is 8e-3 at a million paths. The lower bound shows that the errors were made.
    assert 1e-5 < abs(found[0] - rounded_well[0]) < 1e-4
    np.testing.assert_allclose(found, rounded_well, rtol=2e-5)


def test_log_keeps_its_sign_and_its_digits_near_one(erring):
    gaps = np.geomspace(2.0**-23, 0.5, 100)
    points = np.float32([*(1 - gaps / 2), *(1 + gaps)])
    job = build(lambda: ([f.log(Table(points)[group()])], []), "float32")
    np.testing.assert_allclose(erring.run(*job, Work(0, 200, 1, 1))[:, 0], np.log(np.float64(points)), rtol=5e-5)
