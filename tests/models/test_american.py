"""Early exercise. The price and the upper bound must hold the truth between them, and be close."""

import math

import numpy as np
import pytest
import QuantLib as ql

from greekfire import Refusal
from tests.error_bars import cases
from tests.models import markets, peer
from tests.support import MOST_ERRORS, assert_agree, assert_figures, assert_near, digits, run, warning_codes

PUT = {"type": "american", "option": "put", "strike": 40}
MARKET = {"spot": 36, "volatility": 0.2, "rate": 0.06}


def on_a_lattice(contract, market):
    return peer.vanilla(
        contract, ql.FdBlackScholesVanillaEngine(peer.black_scholes(market), peer.dividends(market), 720, 600)
    )


def assert_brackets(answer, truth, *, gap):
    low, high = answer.price, answer.upper_bound
    assert low.value - MOST_ERRORS * low.std_error <= truth <= high.value + MOST_ERRORS * high.std_error
    assert high.value - low.value <= gap * truth + MOST_ERRORS * low.std_error
    assert max(low.std_error, high.std_error) <= gap * truth


def test_the_put_of_longstaff_and_schwartz():
    engine = ql.QdFpAmericanEngine(peer.black_scholes(MARKET), ql.QdFpAmericanEngine.highPrecisionScheme())
    answer = run(PUT, MARKET, paths=1 << 17, backend="cpu")
    assert_brackets(answer, peer.vanilla(PUT, engine), gap=0.003)
    assert "exercise_bias" in warning_codes(answer)


def test_every_greek_of_a_bermudan():
    contract = {"type": "american", "option": "call", "strike": 100, "expiry": 0.5, "exercise": 4}
    market = {"spot": 110, "volatility": 0.3, "rate": 0.03, "dividend_yield": 0.07}
    truth = peer.differences(lambda moved: on_a_lattice(contract, moved), market, spot_step=0.01, volatility_step=0.02)
    truth["theta"] = 0.03 * truth["price"] + 0.04 * 110 * truth["delta"] - (0.3 * 110) ** 2 / 2 * truth["gamma"]
    answer = run(contract, market, "all", paths=1 << 17, backend="cpu")
    assert_figures(answer, truth, precision=0.01, tolerance=0.004, spot=110, volatility=0.3, expiry=0.5)
    assert_brackets(answer, truth["price"], gap=0.002)


def test_a_call_is_exercised_just_before_a_dividend():
    call = {"type": "american", "option": "call", "strike": 90}
    truth = on_a_lattice(call, markets.DIVIDENDS)
    assert truth > on_a_lattice({**call, "type": "european"}, markets.DIVIDENDS) + 1
    assert_brackets(run(call, markets.DIVIDENDS, paths=1 << 16, steps=32), truth, gap=0.004)


@pytest.mark.parametrize(("market", "gap"), [(markets.HESTON, 0.01), (markets.BATES, 0.03)], ids=["heston", "bates"])
def test_a_bermudan_under_stochastic_variance(market, gap):
    put = {"type": "american", "option": "put", "strike": 110, "exercise": 12}
    engine = ql.FdBatesVanillaEngine if "jumps" in market else ql.FdHestonVanillaEngine
    truth = peer.vanilla(put, engine(peer.heston(market), 60, 120, 30))
    assert_brackets(run(put, market, paths=1 << 16, backend="cpu"), truth, gap=gap)


def on_hestons_mesh(contract, market):
    """QuantLib's error falls as its time step, so two meshes are extrapolated."""

    def solved(market, fineness=1):
        option = ql.VanillaOption(peer.payoff(contract), peer.exercise(contract))
        mesh = [fineness * points for points in (40, 80, 30)]
        return np.array(
            [peer.worth(option, ql.FdHestonVanillaEngine(peer.heston(market), *mesh)), option.delta(), option.gamma()]
        )

    up, down = (solved(cases.shifted(market, shift))[0] for shift in (0.002, -0.002))
    figures = dict(zip(("price", "delta", "gamma"), 2 * solved(market, 2) - solved(market), strict=True))
    return {**figures, "vega": (up - down) / 0.004}


@pytest.mark.parametrize(
    ("market", "solve"), [(markets.LOCAL, cases.by_pde), (markets.HESTON, on_hestons_mesh)], ids=["local", "heston"]
)
def test_the_greeks_of_exercise_at_any_time_match_a_pde(market, solve):
    put = {**PUT, "strike": 105, "expiry": 1}
    answer = run(put, market, ["delta", "gamma", "vega"], paths=1 << 18, backend="cpu")
    assert_figures(answer, solve(put, market), precision=0.08)
    assert answer.price.std_error < 0.015
    assert answer.greeks["delta"].std_error < 0.008
    assert warning_codes(answer) == {"exercise_bias"}


def test_the_correction_removes_what_few_chances_to_exercise_lose():
    engine = ql.QdFpAmericanEngine(peer.black_scholes(MARKET), ql.QdFpAmericanEngine.highPrecisionScheme())
    truth = peer.vanilla(PUT, engine)
    plain, corrected = (
        run(PUT, MARKET, paths=1 << 19, steps=16, bias_correction=each, backend="cpu").price
        for each in ("none", "richardson")
    )
    assert truth - plain.value > 4 * abs(truth - corrected.value)
    assert_near(corrected, truth, max_error=0.01)


def test_the_error_of_a_pathwise_delta_counts_the_flaws_of_the_rule():
    put = {**PUT, "expiry": 1, "exercise": 60}
    truth = peer.differences(lambda moved: on_a_lattice(put, moved), MARKET)["delta"]
    for seed in range(4):
        delta = run(put, MARKET, ["delta"], paths=1 << 21, seed=seed, backend="cpu").greeks["delta"]
        assert_near(delta, truth, max_error=0.0012)


def test_a_short_run_of_exercise_at_any_time_has_error_bars_that_are_true_and_not_padded():
    put, greeks = {**PUT, "expiry": 1}, ["delta", "vega"]
    truth = peer.differences(lambda moved: on_a_lattice(put, moved), MARKET)
    answers = [run(put, MARKET, greeks, paths=1 << 14, seed=seed, backend="cpu") for seed in range(6)]
    misses = [(each.greeks[g].value - truth[g]) / each.greeks[g].std_error for each in answers for g in greeks]
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 1.7


def test_a_variance_that_often_vanishes_leaves_the_rule_good():
    put = {"type": "american", "option": "put", "strike": 110, "expiry": 0.5, "exercise": 30}
    variance = {"type": "heston", "v0": 0.03, "kappa": 2, "theta": 0.05, "xi": 0.9, "rho": -0.7}
    market = {"spot": 100, "volatility": variance, "rate": 0.015, "dividend_yield": 0.01}
    truth = peer.vanilla(put, ql.FdHestonVanillaEngine(peer.heston(market), 90, 200, 80))
    answer = run(put, market, paths=1 << 18, steps=30, backend="cpu")
    assert_near(answer.price, truth, max_error=0.01)
    assert_brackets(answer, truth, gap=0.01)


def test_the_hedge_of_a_bumped_day_still_has_a_mean_of_zero_under_jumps():
    put = {"type": "american", "option": "put", "strike": 105, "exercise": 4}
    bumped, pathwise = (
        run(put, markets.MERTON, ["theta"], paths=1 << 16, steps=4, seed=seed, greek_method=method).greeks["theta"]
        for seed, method in enumerate(("finite_difference", "pathwise"))
    )
    assert_agree(bumped, pathwise, max_error=0.3)


def test_the_max_call_of_andersen_and_broadie():
    """Their interval for it is [13.892, 13.934] (Management Science, 2004)."""
    contract = {**PUT, "option": "call", "strike": 100, "expiry": 3, "exercise": 9, "underlying": {"type": "best_of"}}
    assets = [{"name": name, "spot": 100, "volatility": 0.2, "dividend_yield": 0.1} for name in "AB"]
    answer = run(contract, {"assets": assets, "correlation": 0, "rate": 0.05}, paths=1 << 17, backend="cpu")
    assert_brackets(answer, 13.902, gap=0.004)


def test_the_max_call_on_five_assets():
    """The value is Becker, Cheridito and Jentzen's (2019), table 1, read second-hand."""
    contract = {**PUT, "option": "call", "strike": 100, "expiry": 3, "exercise": 9, "underlying": {"type": "best_of"}}
    assets = [{"name": name, "spot": 100, "volatility": 0.2, "dividend_yield": 0.1} for name in "ABCDE"]
    answer = run(contract, {"assets": assets, "correlation": 0, "rate": 0.05}, paths=1 << 20, backend="cpu")
    assert_near(answer.price, 26.156, max_error=0.015)
    assert 26.156 < answer.upper_bound.value < 1.005 * 26.156


def test_far_out_of_the_money_the_rule_is_still_good():
    put = {**PUT, "strike": 20, "exercise": 12}
    truth = on_a_lattice(put, MARKET)
    assert_near(run(put, MARKET, paths=1 << 16).price, truth, max_error=0.01 * truth, tolerance=0.003 * truth)


def test_deep_in_the_money_it_is_exercised_today():
    answer = run(PUT, {**MARKET, "spot": 28}, ["delta", "gamma", "theta"], steps=32)
    assert [answer.price.value, *(greek.value for greek in answer.greeks.values())] == pytest.approx([12, -1, 0, 0])
    assert "exercise_boundary" not in warning_codes(answer)


def test_greeks_near_the_boundary_carry_a_warning():
    assert "exercise_boundary" in warning_codes(run(PUT, {**MARKET, "spot": 33.3}, ["gamma"], steps=32))


def test_a_bermudan_cannot_be_exercised_off_its_dates():
    market = {**MARKET, "spot": 28}
    assert_near(run({**PUT, "exercise": [0.5]}, market).price, peer.european("put", 40, market, 0.5), max_error=0.01)


@pytest.mark.parametrize(("option", "rate"), [("call", 0.06), ("put", -0.01)])
def test_where_waiting_is_always_best_it_is_a_european(option, rate):
    market = {**MARKET, "rate": rate}
    answer = run({**PUT, "option": option}, market)
    assert_near(answer.price, peer.european(option, 40, market), max_error=0.005)
    assert answer.upper_bound == answer.price
    assert "exercise_bias" not in warning_codes(answer)


def test_with_no_volatility_the_best_date_is_found():
    market = {"spot": 100, "volatility": 0, "rate": 0.1, "dividend_yield": 0.09}
    best = max(100 * math.exp(-0.09 * t) - 95 * math.exp(-0.1 * t) for t in range(1, 21))
    answer = run({**PUT, "option": "call", "strike": 95, "expiry": 20, "exercise": 20}, market, paths=64)
    assert (answer.price.value, answer.upper_bound.value) == pytest.approx((best, best), rel=1e-6)


def test_at_expiry_it_is_worth_its_exercise():
    answer = run({**PUT, "expiry": 0}, MARKET, ["delta"])
    assert (answer.price.value, answer.upper_bound.value, answer.greeks["delta"].value) == pytest.approx((4, 4, -1))


def test_backends_follow_one_rule_and_settings_replay():
    contract = {**PUT, "exercise": 6}
    first = run(contract, MARKET, ["delta"], paths=4096)
    again = run(contract, MARKET, ["delta"], **first.simulation.model_dump())
    compiled = run(contract, MARKET, ["delta"], paths=4096, backend="cpu")
    assert (digits(again), again.upper_bound) == (digits(first), first.upper_bound)
    assert compiled.price.value == pytest.approx(first.price.value, rel=1e-9)
    assert compiled.upper_bound.value == pytest.approx(first.upper_bound.value, rel=1e-9)


@pytest.mark.parametrize(
    ("greek", "simulation"),
    [
        ("gamma", {"greek_method": "pathwise"}),
        ("volga", {"greek_method": "pathwise_lr"}),
        ("delta", {"variance_reduction": ["multilevel"], "scheme": "milstein"}),
    ],
)
def test_what_would_be_wrong_is_refused(greek, simulation):
    with pytest.raises(Refusal):
        run({**PUT, "exercise": 2}, MARKET, [greek], **simulation)
