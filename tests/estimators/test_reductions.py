"""Each variance reduction keeps every figure right, and reduces what the textbook says."""

import numpy as np
import pytest
from scipy import special

from tests.estimators.textbook import DISCOUNT, MASSES, STRIKE, Z, call, deviation, deviation_per_path, final_spot, mean
from tests.products import quadrature
from tests.products.terms import asian, barrier, digital, european
from tests.support import GREEKS, MARKET, PLAIN, assert_figures, assert_near, run, warning_codes

CALL, ASIAN = european("call", STRIKE), asian("put", 3, strike=100, past_fixings=[104])
BARRIER = barrier("call", "down", "out", 85, rebate=3)
_SLOPE = DISCOUNT * (call() > 0) * 0.25 * final_spot()  # of the call's payoff against the normal


def reduced(contract, *names, greeks=(), **simulation):
    return run(contract, greeks=greeks, **{**PLAIN, "variance_reduction": names, **simulation})


def residual(values, control):
    centred = control - mean(control)
    return values - mean(values * centred) / mean(centred**2) * centred


@pytest.mark.parametrize(
    "names",
    [
        "antithetic",
        "control_underlying",
        "control_vanilla",
        "control_geometric",
        "parity",
        "moment_matching",
        "path_matching",
        "stratified",
        "stratified_optimal",
        "importance",
        "antithetic control_geometric stratified",
        "antithetic parity importance stratified_optimal control_underlying",
    ],
)
def test_every_figure_stays_right(names):
    answer = reduced(ASIAN, *names.split(), greeks=GREEKS, paths=1 << 15)
    assert_figures(answer, quadrature.figures(ASIAN, MARKET), precision=0.05, tolerance=2e-5)
    assert ("matching_bias" in warning_codes(answer)) == ("matching" in names)


@pytest.mark.parametrize("generator", ["sobol", "park_miller"])
def test_reductions_combine_with_other_generators(generator):
    names = "antithetic", "control_vanilla", "importance"
    assert_figures(reduced(BARRIER, *names, greeks=["delta", "gamma"], generator=generator, steps=3), precision=0.02)


@pytest.mark.parametrize(
    ("contract", "names", "textbook"),
    [
        (CALL, (), deviation(call())),
        (CALL, ("antithetic",), deviation(call() + call(-Z)) / 2**0.5),
        (CALL, ("control_underlying",), deviation(residual(call(), final_spot()))),
        (CALL, ("parity",), deviation(DISCOUNT * np.maximum(STRIKE - final_spot(), 0))),
        (digital("call", STRIKE), ("control_vanilla",), deviation(residual(DISCOUNT * (call() > 0), call()))),
        # To first order, matching takes off the sample's mean and variance times the payoff's slopes to them.
        (CALL, ("moment_matching",), deviation(call() - mean(_SLOPE) * Z - mean(_SLOPE * Z) * (Z * Z - 1) / 2)),
    ],
)
def test_textbook_variance(contract, names, textbook):
    answer = reduced(contract, *names, paths=1 << 19, replicates=2048)
    assert deviation_per_path(answer) == pytest.approx(textbook, rel=0.06)


def test_a_control_serves_the_greeks_too():
    delta = DISCOUNT * (call() > 0) * final_spot() / 100
    answer = reduced(CALL, "control_underlying", greeks=["delta"], greek_method="pathwise", paths=1 << 16)
    assert deviation_per_path(answer, "delta") == pytest.approx(deviation(residual(delta, final_spot())), rel=0.05)


def test_strata_leave_the_variance_within_them():
    """With 64 draws a replicate there are 16 strata. Neyman's allocation leaves the square of the mean deviation."""
    stratum = np.minimum(16 * special.ndtr(Z), 15).astype(int)
    first, second = (16 * np.bincount(stratum, MASSES * call() ** power) for power in (1, 2))
    within = np.sqrt(second - first**2)
    proportional, optimal = (
        deviation_per_path(reduced(CALL, name, paths=1 << 17, replicates=2048))
        for name in ("stratified", "stratified_optimal")
    )
    assert proportional == pytest.approx(np.sqrt(np.mean(within**2)), rel=0.06)
    assert 0.95 * within.mean() < optimal < 1.3 * within.mean() < proportional


def test_path_matching_reprices_the_forward_on_every_date():
    forwards = 100 * np.exp(0.03 * np.arange(1, 7) / 6)
    price = reduced(asian("call", 6, strike=0), "path_matching").price
    assert_near(price, DISCOUNT * forwards.mean(), max_error=1e-11)


def test_the_geometric_control_leaves_little_of_an_asians_noise():
    contract = asian("call", 12, strike=100)
    assert reduced(contract, "control_geometric").price.std_error < reduced(contract).price.std_error / 20


@pytest.mark.parametrize("contract", [european("call", 350), digital("put", 28), barrier("put", "down", "in", 30)])
def test_importance_finds_what_plain_paths_miss(contract):
    assert warning_codes(reduced(contract)) & {"no_variation", "few_paths_count"}
    answer = reduced(contract, "importance")
    assert_near(answer.price, answer.closed_form.price, max_error=0.05 * answer.closed_form.price)


def test_multilevel_has_the_finest_grids_mean():
    settings = {"scheme": "euler", "steps": 16, "greeks": ["delta"], "paths": 1 << 18}
    deep = european("call", 0)  # Each of Euler's steps grows the mean by 1 + r dt.
    market = {"spot": 100, "volatility": 0.25, "rate": 0.5}
    answer = run(deep, market, generator="philox", variance_reduction=["multilevel"], **settings)
    growth = (1 + 0.5 / 16) ** 16 * np.exp(-0.5)
    assert_near(answer.price, 100 * growth, max_error=0.07)
    assert_near(answer.greeks["delta"], growth, max_error=7e-4)
    assert "time_step_bias" in warning_codes(answer)


def test_multilevel_milstein_on_a_barrier():
    answer = reduced(BARRIER, "multilevel", greeks=["delta", "vega"], scheme="milstein", steps=16, paths=1 << 18)
    assert_figures(answer, precision=0.02, tolerance=0.005)
