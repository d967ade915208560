"""Rounding is the same in every group, so it must be added to an error bar."""

import pytest

from greekfire import PriceRequest
from greekfire.estimators.rounding import Magnitudes
from tests.products.terms import asian, barrier, european, lookback
from tests.support import GREEKS, MARKET, assert_figures, estimates, plan_of, run, warning_codes

CALM = {**MARKET, "volatility": 0.02}


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (european("call", 105), MARKET),
        (european("call", 100, expiry=0.1), CALM),
        (barrier("call", "up", "in", 120, rebate=3), MARKET),
        (barrier("call", "down", "out", 90, monitoring=12), MARKET),
        (lookback("put", strike=100, running_extremum=92), MARKET),
        (asian("call", 3, strike=100, expiry=0.1), CALM),
        (asian("call", 252, strike=100), MARKET),
    ],
)
def test_float32_stays_within_its_allowance_of_float64_on_the_same_paths(contract, market):
    single, double = (
        estimates(run(contract, market, GREEKS, precision=name, paths=4096)) for name in ("float32", "float64")
    )
    problem = plan_of(PriceRequest(contract=contract, market=market, simulation={"precision": "float32"})).problem
    for name, exact in double.items():
        allowance = Magnitudes(problem).rounding_error(name, exact.value, double["price"].value)
        # The part that differs from path to path is in the groups' spread already.
        assert abs(single[name].value - exact.value) <= 2 * allowance + exact.std_error / 20, name
    assert single["price"].value != double["price"].value
    assert Magnitudes(problem).rounding_error("price", 1, 1) < 1e-4


def test_float32_keeps_a_true_error_bar_when_sampling_noise_is_gone():
    answer = run(european("call", 105), greeks=["delta"], precision="float32", paths=1 << 22, backend="cpu")
    assert_figures(answer, precision=1e-5)
    assert "rounding" in warning_codes(answer)


def test_a_greek_that_is_only_rounding_noise_covers_zero():
    for seed in range(10):
        gamma = run(asian("call", 4), greeks=["gamma"], seed=seed).greeks["gamma"]
        assert gamma.ci[0] <= 0 <= gamma.ci[1] < 1e-15
