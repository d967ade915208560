"""Barrier windows, payment lags and negative strikes."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

from greekfire import Refusal
from tests.api.analysis.support import ladder_of
from tests.support import GREEKS, MARKET, assert_figures, assert_near, by_formula, digits, run

CALL = {"type": "european", "option": "call", "strike": 100}
BARRIER = {**CALL, "type": "barrier", "barrier": 90, "direction": "down", "knock": "out"}
CURVE = {"times": [0.5, 1.1, 2], "values": [0.02, 0.05, 0.09]}
PAIR = [{"name": "A", "spot": 100, "volatility": 0.25}, {"name": "B", "spot": 106, "volatility": 0.3}]


def formula_price(contract, **market):
    return run(contract, MARKET | market, paths=64).closed_form.price


def late_window_price(start, spot=100.0, expiry=1.0):
    """From the window's start it is a plain down-and-out call, so its formula is integrated over the spot then."""
    rate, income, volatility, barrier, left = 0.05, 0.02, 0.25, 90, expiry - start

    def call(level):
        forward = level * math.exp((rate - income) * left)
        return ql.blackFormula(ql.Option.Call, 100, forward, volatility * left**0.5, math.exp(-rate * left))

    def knock_out(level):
        return call(level) - (barrier / level) ** (2 * (rate - income) / volatility**2 - 1) * call(barrier**2 / level)

    law = stats.norm(math.log(spot) + (rate - income - volatility**2 / 2) * start, volatility * start**0.5)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    logs = math.log(barrier) + nodes + 1
    return math.exp(-rate * start) * (weights * law.pdf(logs)) @ [knock_out(math.exp(x)) for x in logs]


@pytest.mark.parametrize("spot", [100, 85])
@pytest.mark.parametrize("method", ["auto", "likelihood_ratio"])
def test_a_late_window_matches_the_integral_of_the_plain_formula(spot, method):
    low, price, high = (late_window_price(0.4, spot + move) for move in (-0.01, 0, 0.01))
    theta = (late_window_price(0.4 - 1e-4, spot, 1 - 1e-4) - late_window_price(0.4 + 1e-4, spot, 1 + 1e-4)) / 2e-4
    truth = {"price": price, "delta": (high - low) / 0.02, "gamma": (high - 2 * price + low) / 1e-4, "theta": theta}
    contract, greeks = BARRIER | {"window": [0.4, 1]}, ["delta", "gamma", "theta"]
    answer = run(contract, MARKET | {"spot": spot}, greeks, greek_method=method, steps=3)
    assert_figures(answer, truth, precision=0.08, tolerance=1e-5)
    assert answer.closed_form is None and not answer.warnings


@pytest.mark.parametrize("crossing", ["bridge", "sampled"])
def test_an_early_window_pays_the_rebate_of_a_barrier_that_expires_with_it(crossing):
    rebate = BARRIER | {"strike": 1e6, "rebate": 10}
    truth = by_formula(run(rebate | {"expiry": 0.4}, greeks=["delta", "rho"], paths=64))
    answer = run(rebate | {"window": [-1, 0.4]}, greeks=["delta", "rho"], crossing=crossing)
    assert_figures(answer, truth, precision=0.02)


def test_a_window_keeps_the_dates_within_it():
    terms = {"type": "double_barrier", "option": "put", "strike": 100, "lower": 80, "upper": 120, "knock": "in"}
    windowed = run(terms | {"monitoring": 4, "window": [0.5, 0.8]}, greeks=["delta"])
    assert digits(windowed) == digits(run(terms | {"monitoring": [0.5, 0.75]}, greeks=["delta"]))


def test_a_ladder_moves_a_window_and_knocks_only_within_it():
    request = {"market": MARKET | {"spot": 85}, "spot_shifts": [0], "simulation": {"paths": 4096, "backend": "numpy"}}
    contract = BARRIER | {"expiry": 1, "window": [0.4, 1]}
    before, within = ladder_of(contract=contract, time_shifts=[0.1, 0.5], **request).points
    assert_near(before.result.price, late_window_price(0.3, 85, 0.9), max_error=0.05)
    assert within.result.price.value == 0


@pytest.mark.parametrize(
    "contract",
    [
        CALL,
        BARRIER | {"rebate": 3},
        {**CALL, "type": "lookback"},
        {**CALL, "type": "asian", "fixings": 3, "average": "geometric"},
    ],
)
def test_under_a_flat_rate_a_lag_only_discounts(contract):
    prompt = by_formula(run(contract, greeks=GREEKS, paths=64))
    truth = {name: math.exp(-0.05 * 0.5) * value for name, value in prompt.items()}
    truth["rho"] -= 0.5 * truth["price"]
    answer = run(contract | {"payment_lag": "6M"}, greeks=GREEKS)
    assert by_formula(answer) == pytest.approx(truth)
    assert_figures(answer, truth, precision=0.02)


def test_a_lag_follows_the_curve():
    answer = run(CALL | {"payment_lag": 1}, MARKET | {"rate": CURVE}, ["theta", "rho"])
    at_expiry = np.interp(1, [0.5, 1.1], [0.01, 0.055])
    assert by_formula(answer)["price"] == pytest.approx(formula_price(CALL, rate=CURVE) * math.exp(at_expiry - 0.18))
    assert_figures(answer, precision=1e-3)


def test_exercise_is_paid_late():
    put = {"type": "american", "option": "put", "strike": 110, "exercise": [0, 0.5, 1]}
    prompt, late = (run(put | {"payment_lag": lag}, paths=4096) for lag in (0, 2))
    assert late.price.value == pytest.approx(math.exp(-0.1) * prompt.price.value, rel=2e-3)
    assert late.upper_bound.value == pytest.approx(math.exp(-0.1) * prompt.upper_bound.value, rel=1e-2)


def test_a_rebate_takes_the_lag_of_the_day_of_the_hit():
    """The forward falls through the barrier on Tuesday, two days before payment. From expiry it would be four."""
    market = {"spot": 100, "volatility": 0, "rate": 0.9, "dividend_yield": 1, "valuation_date": "2027-01-04"}
    hit = 7.5 / 365
    terms = {"expiry": "2027-01-29", "barrier": 100 * math.exp(-0.1 * hit), "rebate": 1, "payment_lag": "2BD"}
    answer = run(BARRIER | terms, market)
    assert answer.price.value == pytest.approx(math.exp(-0.9 * (hit + 2 / 365)), rel=1e-6)
    assert answer.closed_form is None


def test_a_ladder_keeps_the_payment_date():
    contract = {**CALL, "type": "digital", "strike": 0, "expiry": "2027-01-15", "payment_lag": "1BD"}
    market = MARKET | {"volatility": 0, "valuation_date": "2027-01-04", "calendar": "XNYS"}
    simulation = {"paths": 64, "backend": "numpy"}
    ladder = ladder_of(contract=contract, market=market, spot_shifts=[0], time_shifts=[3 / 365], simulation=simulation)
    assert ladder.points[0].result.price.value == pytest.approx(math.exp(-0.05 * 12 / 365))


def test_a_spread_takes_a_negative_strike():
    def given_second(z):
        strike = 106 * math.exp(0.04 - 0.045 + 0.3 * z) - 4
        forward = 100 * math.exp(0.04 - 0.02 + 0.2 * z)
        return stats.norm.pdf(z) * ql.blackFormula(ql.Option.Call, strike, forward, 0.15, math.exp(-0.04))

    contract = CALL | {"strike": -4, "underlying": {"type": "basket", "weights": [1, -1]}}
    answer = run(contract, {"rate": 0.04, "correlation": 0.8, "assets": PAIR})
    assert_near(answer.price, integrate.quad(given_second, -8, 8)[0], max_error=0.01)


def test_a_negative_strike_makes_a_call_worth_exercising_early():
    """Exercise receives the strike, and so earns interest on it."""
    contract = {**CALL, "type": "american", "strike": -500, "underlying": {"type": "basket", "weights": [1, -1]}}
    answer = run(contract | {"exercise": [0, 1]}, {"rate": 0.04, "correlation": 0.8, "assets": PAIR}, paths=1024)
    assert answer.price.value == pytest.approx(494)


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        (CALL | {"strike": -1}, "strike: .*negative weight"),
        (BARRIER | {"window": [0.5, 0.2]}, "window: it ends"),
        (BARRIER | {"window": [0.5, 2]}, r"window\[1\]: .*after expiry"),
        (BARRIER | {"window": [0.5]}, "window"),
        (BARRIER | {"window": [0.1, 0.2], "monitoring": 2}, "window: none of the monitoring dates"),
    ],
)
def test_refusals(contract, message):
    with pytest.raises(Refusal, match=message):
        run(contract)
