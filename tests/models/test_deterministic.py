"""Curves, cash dividends, local volatility and implied surfaces."""

import math

import numpy as np
import pytest
import QuantLib as ql

from greekfire import Refusal
from tests.models import markets, peer
from tests.support import assert_figures, assert_near, run

CALL = {"type": "european", "option": "call", "strike": 100}


def test_curves_give_the_price_at_their_averages():
    rate = 0.03 * 0.5 + (0.06 * 2 - 0.03 * 0.5) / 1.5 * 0.5
    variance = 0.22**2 * 0.5 + (0.3**2 * 2 - 0.22**2 * 0.5) / 1.5 * 0.5
    truth = peer.european("call", 100, {**markets.CARRY, "rate": rate, "volatility": math.sqrt(variance)})
    answer = run(CALL, markets.CURVES, "all", steps=5)
    assert answer.closed_form.price == pytest.approx(truth, rel=1e-10)
    assert_figures(answer, precision=0.003)


def test_cash_dividends():
    def price(market):
        engine = ql.FdBlackScholesVanillaEngine(peer.black_scholes(market), peer.dividends(market), 360, 800)
        return peer.vanilla(CALL, engine)

    truth = peer.differences(price, markets.DIVIDENDS, spot_step=0.01, volatility_step=0.01)
    answer = run(CALL, markets.DIVIDENDS, ["delta", "gamma", "vega", "rho", "vanna"], paths=1 << 16)
    assert_figures(answer, truth, precision=0.001, tolerance=0.001)


def test_a_dividend_stops_at_zero_and_comes_before_an_observation():
    market = {"spot": 100, "volatility": 0.3, "dividends": [{"time": 0.5, "amount": 90}]}
    average = {"type": "asian", "option": "call", "strike": 0, "fixings": [0.5]}
    truth = peer.european("call", 90, {"spot": 100, "volatility": 0.3}, 0.5)
    assert_near(run(average, market).price, truth, max_error=0.01)


def test_local_volatility_of_constant_elasticity():
    spots, put = np.geomspace(5, 600, 200), {**CALL, "option": "put", "strike": 85}
    grid = {"type": "local", "times": [0], "spots": list(spots), "values": [list(3 / np.sqrt(spots))]}

    def price(spot):
        return peer.vanilla(put, ql.AnalyticCEVEngine(spot, 3, 0.5, peer.curve(0.0)))

    truth = {
        "price": price(100),
        "delta": price(100.5) - price(99.5),
        "gamma": price(101) + price(99) - 2 * price(100),
    }
    truth["theta"] = -0.5 * 3**2 * 100 * truth["gamma"]
    answer = run(put, {"spot": 100, "volatility": grid}, ["delta", "gamma", "theta"], paths=1 << 16, backend="cpu")
    assert_figures(answer, truth, precision=0.003, tolerance=0.002)


@pytest.mark.parametrize("method", ["auto", "conditional"])
def test_gamma_counts_the_corners_of_a_local_grid(method):
    """A likelihood ratio on the first step never differentiates past it, so it cannot miss them."""
    steep = {"type": "local", "times": [0], "spots": [70, 94, 130], "values": [[0.5, 0.2, 0.3]]}
    market, simulation = {"spot": 100, "volatility": steep}, {"paths": 1 << 18, "steps": 32, "backend": "cpu"}
    other = run(CALL, market, ["gamma"], greek_method="lr_pathwise", **simulation).greeks["gamma"]
    gamma = run(CALL, market, ["gamma"], greek_method=method, **simulation).greeks["gamma"]
    assert_near(gamma, other.value, max_error=2e-4, tolerance=4 * other.std_error + 1e-4)
    assert other.std_error < 2e-4


def test_theta_under_a_local_grid_that_changes_with_time():
    grid = {"type": "local", "times": [0, 1], "spots": [100], "values": [[0.4], [0.1]]}
    flat = {"spot": 100, "rate": 0.0, "volatility": math.sqrt((0.4**3 - 0.1**3) / 0.9)}
    gamma = peer.differences(lambda market: peer.european("call", 100, market), flat)["gamma"]
    theta = run(CALL, {"spot": 100, "volatility": grid}, ["theta"], steps=32).greeks["theta"]
    assert_near(theta, -0.5 * 40**2 * gamma, max_error=0.02, tolerance=0.01)


def test_delta_on_a_knot_is_the_mean_of_its_two_sides():
    def delta(spot):
        return run(CALL, {**markets.LOCAL, "spot": spot}, ["delta"], steps=2).greeks["delta"]

    below, above = delta(100 - 1e-6).value, delta(100 + 1e-6).value
    assert above - below > 0.01
    assert_near(delta(100), (below + above) / 2, max_error=0.001)


@pytest.mark.parametrize(("strike", "volatility"), [(85, 0.265), (115, 0.232)])
def test_a_surface_reprices_its_quotes_and_holds_them_under_greeks(strike, volatility):
    flat = {**markets.CARRY, "volatility": volatility}
    option = "put" if strike < 100 else "call"
    truth = peer.differences(lambda market: peer.european(option, strike, market), flat)
    truth["theta"] = 0.04 * truth["price"] - 3 * truth["delta"] - 0.5 * (100 * volatility) ** 2 * truth["gamma"]
    greeks = ["delta", "gamma", "vega", "theta", "rho"]
    answer = run({**CALL, "option": option, "strike": strike}, markets.SURFACE, greeks, paths=1 << 17, backend="cpu")
    assert_figures(answer, truth, precision=0.005, tolerance=0.005)


def test_arbitrage_in_a_surface_is_located():
    values = [list(row) for row in markets.SMILE["values"]]
    values[1][2] = 0.4
    with pytest.raises(Refusal, match="time 1 and strike 100"):
        run(CALL, {**markets.CARRY, "volatility": {**markets.SMILE, "values": values}})


def test_fixings_that_the_grid_cannot_tell_apart_each_count():
    together, apart = (run({**CALL, "type": "asian", "fixings": [0.5, 0.5 + gap, 1]}) for gap in (1e-13, 1e-9))
    assert_near(together.price, apart.price.value, max_error=0.005, tolerance=5 * apart.price.std_error)


def test_a_script_runs_once_for_each_of_them():
    script = {"type": "script", "events": [{"at": [0.5, 0.5 + 1e-13, 1], "do": "pay(1)"}]}
    assert run(script, {"spot": 100, "volatility": 0.2}).price.value == pytest.approx(3)
