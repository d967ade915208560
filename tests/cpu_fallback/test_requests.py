"""Whole requests on the SIMD backend."""

import pytest

from greekfire.app.qualification.kinds import ASSETS, BARRIER, KINDS, MARKET, NOTE, request
from greekfire.cpu_fallback.numpy_backend import NumpyBackend
from greekfire.cpu_fallback.simd.backend import SimdBackend
from tests.cpu_fallback.kinds import Using, figures

CPU = SimdBackend()
_WHOLE_NUMBERS = {"paths", "replicates", "count", "fixings", "monitoring", "observations", "exercise", "steps", "seed"}


@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_numpy(kind):
    expected = figures(KINDS[kind], Using(NumpyBackend()))
    assert expected["price std_error"] > 0
    assert figures(KINDS[kind], Using(CPU)) == pytest.approx(expected, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("kind", ["Asian, reflected Sobol and a control", "local volatility, sensitivities"])
def test_digits_do_not_depend_on_the_threads(kind):
    alone, several = (figures(KINDS[kind], Using(SimdBackend(threads)), paths=100_000) for threads in (1, 5))
    assert alone == several


def renumbered(part, name=""):
    """Every number is a little different, and every count is larger."""
    if isinstance(part, dict):
        return {key: renumbered(value, key) for key, value in part.items()}
    if isinstance(part, list):
        return [renumbered(value, name) for value in part]
    if isinstance(part, bool) or not isinstance(part, int | float):
        return part
    return part * 2 if name in _WHOLE_NUMBERS else part * 1.01


@pytest.mark.parametrize("kind", KINDS)
def test_new_numbers_need_no_new_kernel(kind):
    first, second = Using(CPU), Using(CPU)
    assert figures(KINDS[kind], first) != figures(renumbered(KINDS[kind]), second)
    assert second.jobs.keys() <= first.jobs.keys()


@pytest.mark.parametrize("contract", [NOTE, BARRIER | {"monitoring": 50}], ids=["note", "knock-out"])
def test_a_contract_that_has_ended_is_simulated_no_further(contract):
    execution = Using(CPU)
    figures(request(contract, ASSETS if contract is NOTE else MARKET), execution)
    assert all(kernel.ends_early for kernel, _ in execution.jobs.values())
