"""Each estimator gives the right value where it applies, is refused elsewhere, and has its textbook variance."""

import numpy as np
import pytest
from scipy import stats

from greekfire import Refusal
from tests.estimators.textbook import (
    DISCOUNT,
    DRIFT,
    SPOT,
    STRIKE,
    VOLATILITY,
    Z,
    call,
    deviation,
    deviation_per_path,
    final_spot,
    mean,
)
from tests.products import quadrature
from tests.products.terms import asian, barrier, digital, european, lookback
from tests.support import (
    FIRST_ORDER,
    GREEKS,
    MARKET,
    PLAIN,
    SECOND_ORDER,
    assert_figures,
    assert_near,
    run,
    warning_codes,
)

CALL, DIGITAL = european("call", STRIKE), digital("call", STRIKE)
_ANYWHERE = dict.fromkeys(["vibrato", "allargando", "likelihood_ratio", "malliavin"], GREEKS)
_JUMPS = _ANYWHERE | {"conditional": GREEKS, "hybrid": GREEKS, "pricing_equation": ("theta",)}
_KINKS = _JUMPS | {"pathwise": FIRST_ORDER, "adjoint": FIRST_ORDER}
_KINKS |= {"lr_pathwise": SECOND_ORDER, "pathwise_lr": SECOND_ORDER}
_SURVIVAL = {"one_step_survival": GREEKS}
# Each contract, and the Greeks that each unbiased method gives for it.
CASES = {
    "call": (CALL, _KINKS),
    "digital": (DIGITAL, _JUMPS),
    "barrier": (barrier("call", "down", "out", 85, rebate=3), _KINKS | _SURVIVAL),
    "discrete barrier": (barrier("put", "down", "in", 85, monitoring=2, rebate=1), _JUMPS | _SURVIVAL),
    "lookback": (lookback("put"), _KINKS | {"hybrid": FIRST_ORDER, "lr_pathwise": ()}),
    "Asian": (asian("call", 2, strike=100, past_fixings=[104]), _KINKS),
}


@pytest.mark.parametrize("method", [*_KINKS, *_SURVIVAL])
@pytest.mark.parametrize("case", CASES)
def test_an_unbiased_method_is_right_or_refused(case, method):
    contract, methods = CASES[case]
    if greeks := methods.get(method, ()):
        # A record that is set in an earlier step leaves a kink, which conditioning on the last one does not reach.
        steps = 1 if (case, method) == ("lookback", "conditional") else 2
        answer = run(contract, greeks=greeks, greek_method=method, steps=steps)
        truth = quadrature.figures(contract, MARKET) if case in ("discrete barrier", "Asian") else None
        assert_figures(answer, truth, precision=0.15, tolerance=2e-5)
        assert {each.method for each in answer.greeks.values()} == {method}
        assert not [code for code in warning_codes(answer) if code.endswith("bias")]
    for greek in [each for each in ("delta", "gamma") if each not in greeks]:
        with pytest.raises(Refusal, match=rf"{method} cannot give {greek} here: .*one of: .*vibrato"):
            run(contract, greeks=[greek], greek_method=method, steps=2)


_PAYS = DISCOUNT * (final_spot() > STRIKE)
_DELTA_WEIGHT = Z / (SPOT * VOLATILITY)
_GAMMA_WEIGHT = (Z * Z - 1 - Z * VOLATILITY) / (SPOT * VOLATILITY) ** 2
_HALF = VOLATILITY / 2**0.5  # the deviation of each half of the path
_D2_HALFWAY = (np.log(SPOT / STRIKE) + DRIFT + _HALF * Z) / _HALF


@pytest.mark.parametrize(
    ("contract", "greek", "method", "steps", "textbook"),
    [
        (CALL, "delta", "pathwise", 1, _PAYS * final_spot() / SPOT),
        (CALL, "vega", "pathwise", 1, _PAYS * final_spot() * (Z - VOLATILITY)),
        (CALL, "delta", "likelihood_ratio", 1, call() * _DELTA_WEIGHT),
        (CALL, "delta", "malliavin", 8, call() * _DELTA_WEIGHT),
        (DIGITAL, "gamma", "likelihood_ratio", 1, _PAYS * _GAMMA_WEIGHT),
        (DIGITAL, "gamma", "malliavin", 8, _PAYS * _GAMMA_WEIGHT),
        (DIGITAL, "vega", "likelihood_ratio", 1, _PAYS * ((Z * Z - 1) / VOLATILITY - Z)),
        (CALL, "gamma", "lr_pathwise", 1, _PAYS * STRIKE * _DELTA_WEIGHT / SPOT),
        (CALL, "gamma", "pathwise_lr", 1, _PAYS * final_spot() * (Z / VOLATILITY - 1) / SPOT**2),
        (DIGITAL, "delta", "conditional", 1, DISCOUNT * stats.norm.pdf(_D2_HALFWAY) / (SPOT * _HALF)),
    ],
)
def test_textbook_variance(contract, greek, method, steps, textbook):
    answer = run(contract, greeks=[greek], **PLAIN, greek_method=method, steps=steps, paths=1 << 16)
    assert_near(answer.greeks[greek], mean(textbook), max_error=deviation(textbook) / 200)
    assert deviation_per_path(answer, greek) == pytest.approx(deviation(textbook), rel=0.06)


def test_the_whole_path_weight_has_a_variance_in_proportion_to_the_steps():
    answer = run(DIGITAL, greeks=["delta"], **PLAIN, greek_method="likelihood_ratio", steps=16, paths=1 << 16)
    # The first step's normal is a quarter of Z, plus noise of its own.
    second_moment = 16 * mean(_PAYS**2 * (Z * Z / 16 + 15 / 16)) / (SPOT * VOLATILITY) ** 2
    wanted = (second_moment - mean(_PAYS * _DELTA_WEIGHT) ** 2) ** 0.5
    assert deviation_per_path(answer, "delta") == pytest.approx(wanted, rel=0.05)


def test_centring_takes_the_payoffs_mean_out_of_the_weights_noise():
    deep = european("call", 20)
    plain, centred = (
        run(deep, greeks=["delta"], **PLAIN, greek_method={"name": "likelihood_ratio", "centred": each})
        for each in (False, True)
    )
    assert_near(centred.greeks["delta"], np.exp(-0.02), max_error=plain.greeks["delta"].std_error / 2)


@pytest.mark.parametrize("contract", [CASES[name][0] for name in ("barrier", "lookback", "Asian")])
def test_the_adjoint_has_the_digits_of_the_pathwise_derivative(contract):
    forward, reverse = (
        run(contract, greeks=FIRST_ORDER, greek_method=name, steps=2, paths=512).greeks
        for name in ("pathwise", "adjoint")
    )
    for greek in FIRST_ORDER:
        assert reverse[greek].value == pytest.approx(forward[greek].value, rel=1e-11)


def test_vibrato_approaches_the_conditional_variance_as_one_over_its_samples():
    def variance(method):
        answer = run(DIGITAL, greeks=["delta"], **PLAIN, greek_method=method, steps=4, scheme="euler", paths=1 << 16)
        return deviation_per_path(answer, "delta") ** 2

    floor = variance("conditional")
    one, four = (variance({"name": "vibrato", "inner_samples": count}) - floor for count in (1, 4))
    assert one / four == pytest.approx(4, rel=0.25)


def test_allargando_cuts_vibratos_variance_and_names_its_bias_under_euler():
    narrow, wide = (
        run(DIGITAL, greeks=["gamma"], **PLAIN, greek_method=name, steps=32, scheme="euler")
        for name in ("vibrato", "allargando")
    )
    assert wide.greeks["gamma"].std_error < narrow.greeks["gamma"].std_error / 5
    assert warning_codes(wide) - warning_codes(narrow) == {"last_step_bias"}


@pytest.mark.parametrize(
    ("greek", "difference", "weights"),
    [
        ("delta", "central", {-1: -1 / 20, 1: 1 / 20}),
        ("delta", "forward", {0: -1 / 10, 1: 1 / 10}),
        ("gamma", "central", {-1: 1 / 100, 0: -2 / 100, 1: 1 / 100}),
        ("gamma", "forward", {0: 1 / 100, 1: -2 / 100, 2: 1 / 100}),
    ],
)
def test_a_finite_difference_has_the_bias_and_variance_of_common_random_numbers(greek, difference, weights):
    textbook = sum(weight * call(spot=SPOT + 10 * k) for k, weight in weights.items())
    method = {"name": "finite_difference", "bump": 0.1, "difference": difference}
    answer = run(CALL, greeks=[greek], greek_method=method)
    assert_near(answer.greeks[greek], mean(textbook), max_error=5e-4 * mean(textbook))
    assert "bump_bias" in warning_codes(answer)
    plain = run(CALL, greeks=[greek], **PLAIN, greek_method=method)
    assert deviation_per_path(plain, greek) == pytest.approx(deviation(textbook), rel=0.1)


@pytest.mark.parametrize("method", ["finite_difference", {"name": "smoothed", "extrapolate": True}])
@pytest.mark.parametrize("contract", [DIGITAL, barrier("call", "down", "out", 85)])
def test_a_biased_methods_defaults_keep_its_bias_below_a_hundredth(contract, method):
    answer = run(contract, greeks=GREEKS, greek_method=method, paths=1 << 17)
    assert_figures(answer, precision=0.1, tolerance=0.01)


@pytest.mark.parametrize(
    "contract",
    [
        lookback("put"),
        lookback("call", running_extremum=99.7),
        lookback("call", strike=100.3),
        barrier("call", "down", "out", 99.5),
        barrier("put", "up", "in", 100.3, rebate=2),
    ],
)
def test_differences_keep_clear_of_a_barrier_or_a_record(contract):
    answer = run(contract, greeks=["delta", "gamma"], greek_method="finite_difference", paths=1 << 17)
    for greek, truth in answer.closed_form.greeks.items():
        assert_near(answer.greeks[greek], truth, max_error=0.02 * abs(truth), tolerance=0.03 * abs(truth), name=greek)
    assert any("side away" in notice.message for notice in answer.warnings)


def test_differences_keep_the_volatility_positive():
    method = {"name": "finite_difference", "bump": 0.05}
    answer = run(european("call", 100), {"spot": 100, "volatility": 0.01}, ["vega"], greek_method=method)
    assert_figures(answer, precision=0.002, tolerance=0.002, volatility=0.01)


@pytest.mark.parametrize("extrapolate", [False, True])
@pytest.mark.parametrize(
    ("kernel", "density"), [("tanh", lambda x: 0.5 * (1 - np.tanh(x) ** 2)), ("linear", lambda x: 0.5 * (abs(x) < 1))]
)
def test_smoothing_gives_the_delta_of_the_smoothed_payoff(kernel, density, extrapolate):
    def delta(width):
        return mean(DISCOUNT * density((final_spot() - STRIKE) / width) / width * final_spot() / SPOT)

    wanted = (4 * delta(12) - delta(24)) / 3 if extrapolate else delta(12)
    method = {"name": "smoothed", "kernel": kernel, "width": 0.12, "extrapolate": extrapolate}
    answer = run(DIGITAL, greeks=["delta"], greek_method=method, paths=1 << 17)
    assert_near(answer.greeks["delta"], wanted, max_error=5e-4 * wanted, tolerance=3e-4 * wanted)
    assert "smoothing_bias" in warning_codes(answer)


@pytest.mark.parametrize("method", ["smoothed", "finite_difference", "vibrato", "one_step_survival"])
def test_no_method_touches_the_price(method):
    contract = CASES["discrete barrier"][0]
    assert run(contract, greeks=["delta"], greek_method=method, paths=512).price == run(contract, paths=512).price
