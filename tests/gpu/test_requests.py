"""Whole requests on the GPU backend: under the emulator always, and on a GPU where there is one."""

import pytest

from greekfire.app.qualification.kinds import KINDS
from greekfire.cpu_fallback.numpy_backend import NumpyBackend
from tests.cpu_fallback.kinds import Using, figures


@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_numpy(backend, kind):
    expected = figures(KINDS[kind], Using(NumpyBackend()))
    assert figures(KINDS[kind], Using(backend)) == pytest.approx(expected, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("kind", ["Asian, reflected Sobol and a control", "bridge with a rebate"])
def test_float32_stays_far_inside_the_error_bar(backend, kind):
    expected = figures(KINDS[kind], Using(NumpyBackend()))
    found = figures(KINDS[kind], Using(backend), precision="float32")
    assert 0 < abs(found["price value"] - expected["price value"]) < expected["price std_error"] / 20
