"""Heston, Merton and Bates."""

import math

import pytest
import QuantLib as ql

from tests.models import markets, peer
from tests.support import assert_agree, assert_figures, assert_near, by_formula, run, warning_codes

CALL = {"type": "european", "option": "call", "strike": 105}
KNOCK_OUT = {**CALL, "type": "barrier", "barrier": 85, "direction": "down", "knock": "out"}
FIVE = ("delta", "gamma", "vega", "theta", "rho")


@pytest.mark.parametrize("market", [markets.HESTON, markets.BATES], ids=["heston", "bates"])
def test_a_call_and_its_greeks(market):
    engine = ql.BatesEngine if "jumps" in market else ql.AnalyticHestonEngine
    answer = run(CALL, market, FIVE, paths=1 << 18, backend="cpu")
    assert answer.closed_form.price == pytest.approx(peer.vanilla(CALL, engine(peer.heston(market))), rel=1e-7)
    assert_figures(answer, precision=0.005, tolerance=0.002)


@pytest.mark.parametrize("market", [markets.HESTON, markets.BATES], ids=["heston", "bates"])
def test_a_script_of_digitals_has_unbiased_greeks(market):
    events = [{"at": [0.5, 1], "do": "if spot > 105:\n  pay(1)"}]
    answer = run({"type": "script", "events": events}, market, FIVE, paths=1 << 19, backend="cpu")
    parts = [by_formula(run({**CALL, "type": "digital", "expiry": t}, market, FIVE, paths=64)) for t in (0.5, 1)]
    assert_figures(
        answer, {name: parts[0][name] + parts[1][name] for name in parts[0]}, precision=0.02, tolerance=0.003
    )
    assert "bump_bias" not in warning_codes(answer)


def test_one_step_survival_over_wide_steps():
    """Watched once, at its strike, a knock-out that pays the asset at expiry is an asset-or-nothing option."""
    market = {**markets.HESTON, "dividend_yield": 0}
    barrier = {**KNOCK_OUT, "strike": 0, "barrier": 95, "monitoring": [0.5]}
    digital = {**CALL, "type": "digital", "pays": "asset", "strike": 95, "expiry": 0.5}
    answer = run(barrier, market, FIVE, paths=1 << 19, backend="cpu")
    assert_figures(answer, by_formula(run(digital, market, FIVE, paths=64)), precision=0.005, tolerance=0.003)
    assert answer.greeks["gamma"].method == "one_step_survival"


def test_where_the_feller_condition_fails():
    """Case I of Andersen (2008), which Euler steps misprice by several percent."""
    variance = {"type": "heston", "v0": 0.04, "kappa": 0.5, "theta": 0.04, "xi": 1, "rho": -0.9}
    call, market = {**CALL, "strike": 100, "expiry": 10}, {"spot": 100, "volatility": variance}
    truth = peer.vanilla(call, ql.AnalyticHestonEngine(peer.heston(market)))
    assert_near(run(call, market, paths=1 << 17, backend="cpu").price, truth, max_error=0.04, tolerance=0.01)


@pytest.mark.parametrize("market", [markets.HESTON, markets.MERTON, markets.BATES], ids=["heston", "merton", "bates"])
def test_the_forward_is_kept_however_long_the_steps(market):
    answer = run({**CALL, "strike": 0, "expiry": 2}, market, paths=1 << 16, steps=2, variance_reduction=[])
    assert_near(answer.price, 100 * math.exp(-0.02), max_error=0.02)


def test_a_heston_barrier():
    option = ql.BarrierOption(ql.Barrier.DownOut, 85, 0, peer.payoff(KNOCK_OUT), peer.exercise(KNOCK_OUT))
    truth = peer.worth(option, ql.FdHestonBarrierEngine(peer.heston(markets.HESTON), 100, 200, 50))
    answer = run(KNOCK_OUT, markets.HESTON, paths=1 << 19, backend="cpu")
    assert_near(answer.price, truth, max_error=0.008, tolerance=0.01)


def test_every_greek_of_a_merton_digital():
    assert_figures(run({**CALL, "type": "digital"}, markets.MERTON, "all", paths=1 << 16), precision=0.003)


def test_a_bumped_day_has_fewer_jumps():
    answer = run(CALL, markets.MERTON, ["theta"], paths=1 << 16, greek_method="finite_difference")
    assert_figures(answer, precision=0.003)


def test_a_barrier_under_jumps_that_always_cross_it():
    """Then it survives only with no jump, and the spot meanwhile has the compensating drift."""
    jumps = {"intensity": 0.5, "mean": -3, "volatility": 0.1}
    drift = 0.5 * (1 - math.exp(-3 + 0.1**2 / 2))
    between = {**markets.CARRY, "volatility": 0.3, "dividend_yield": 0.01 - drift}
    option = ql.BarrierOption(ql.Barrier.DownOut, 85, 0, peer.payoff(KNOCK_OUT), peer.exercise(KNOCK_OUT))
    truth = math.exp(-0.5) * peer.worth(option, ql.AnalyticBarrierEngine(peer.black_scholes(between)))
    answer = run(KNOCK_OUT, {**markets.CARRY, "volatility": 0.3, "jumps": jumps}, paths=1 << 18, backend="cpu")
    assert_near(answer.price, truth, max_error=0.15)


def test_jumps_between_dates_do_not_depend_on_the_grid():
    coarse, fine = (run(KNOCK_OUT, markets.MERTON, paths=1 << 18, steps=n, backend="cpu").price for n in (8, 128))
    assert_agree(coarse, fine, max_error=0.04)


def test_a_coarse_grid_is_warned_of_with_its_bias():
    answer = run(CALL, markets.HESTON, paths=1 << 19, steps=2, scheme="euler", backend="cpu")
    assert abs(answer.price.value - answer.closed_form.price) > 10 * answer.price.std_error
    assert "time_step_bias" in warning_codes(answer)


def test_theta_holds_where_a_step_is_a_hundredth_of_the_time_to_revert():
    heston = {"type": "heston", "v0": 0.04, "kappa": 1, "theta": 0.05, "xi": 0.2, "rho": -0.5}
    call = {"type": "european", "option": "call", "strike": 100, "expiry": 0.02}
    answer = run(call, {"spot": 100, "volatility": heston}, ["theta"], steps=2)
    assert_near(answer.greeks["theta"], answer.closed_form.greeks["theta"], max_error=0.3)
