"""`low`, `high`, `rank` and `normal_cdf`, against formulas and plain Python."""

import math

import pytest
from scipy.stats import norm

from tests.api.analysis.support import TWO_ASSETS, assert_refused
from tests.support import MARKET, assert_agree, assert_figures, assert_near, by_formula, run

CALL = {"option": "call", "strike": 100}
KNOCK_OUT = {"type": "barrier", **CALL, "barrier": 90, "direction": "down", "knock": "out"}
GREEKS = ("delta", "gamma", "vega", "theta")


def script(*events, **variables):
    return {"type": "script", "variables": variables, "events": [{"at": at, "do": do} for at, do in events]}


def formula(contract, market=MARKET, greeks=GREEKS):
    return by_formula(run(contract, market, greeks, engine="formula", paths=None))


@pytest.mark.parametrize(
    ("contract", "built_in"),
    [
        (script(([1], "if low(spot) > 90: pay(max(spot - 100, 0))")), KNOCK_OUT),
        (script(([0.5, 1], "if low(spot) <= 90: stop()"), ([1], "pay(max(spot - 100, 0))")), KNOCK_OUT),
        (script(([1], "pay(high(spot) - spot)")), {"type": "lookback", "option": "put"}),
    ],
)
def test_low_and_high_have_the_greeks_of_continuous_monitoring(contract, built_in):
    assert_figures(run(contract, greeks=GREEKS), formula(built_in), precision=0.05)


def test_low_and_high_together_make_a_double_barrier():
    answer = run(script(([1], "if low(spot) > 80 and high(spot) < 130: pay(max(spot - 100, 0))")))
    double = {"type": "double_barrier", **CALL, "lower": 80, "upper": 130, "knock": "out"}
    assert_near(answer.price, formula(double)["price"], max_error=0.05)


def test_they_start_afresh_on_each_date():
    later = script(([0.5], "first = spot"), ([1], "pay((spot - low(spot)) / first)"), first=0)
    half_year = formula({"type": "lookback", "option": "call", "expiry": 0.5})["price"]
    assert_near(run(later).price, math.exp(-0.025) * half_year / 100, max_error=1e-4)


def test_a_named_asset_has_its_own():
    answer = run(script(([1], "pay(B - low(B))")), TWO_ASSETS, steps=2)
    alone = formula({"type": "lookback", "option": "call"}, {"spot": 50, "volatility": 0.3, "rate": 0.05})
    assert_near(answer.price, alone["price"], max_error=0.02)


def test_their_past_is_read_from_the_closes():
    closes = {"2027-02-01": 80, "2027-03-01": 104, "2027-03-15": 91}
    market = {**MARKET, "valuation_date": "2027-04-01", "closes": closes}
    events = (["2027-03-01"], "first = low(spot)"), (["1Y"], "pay(first + spot - low(spot))")
    answer = run({**script(*events, first=0), "trade_date": "2027-01-14", "expiry": "1Y"}, market, ["delta"])
    truth = formula({"type": "lookback", "option": "call", "running_extremum": 91, "expiry": "2028-01-14"}, market)
    assert_near(answer.price, truth["price"] + 80 * math.exp(-0.05 * 288 / 365), max_error=0.01)
    assert_near(answer.greeks["delta"], truth["delta"], max_error=0.005)


def test_a_right_of_exercise_may_depend_on_them():
    """After a fall to 90, taking 200 beats all that could follow."""
    right = script(([0.5], "exercise(200 if low(spot) <= 90 else 0)"))
    touch = {**KNOCK_OUT, "knock": "in", "strike": 0, "pays": "cash", "cash": 200, "expiry": 0.5}
    assert_near(run(right, paths=4096).price, formula(touch)["price"], max_error=1.5)


@pytest.mark.parametrize("k", range(1, 6))
def test_rank_is_the_kth_least(k):
    values, still = [3, -1, 7, 3, 0.5], {"spot": 100, "volatility": 0}
    for place in (k, "k"):
        contract = script(([1], f"pay(rank({place}, {', '.join(map(str, values))}))"), k=k)
        assert run(contract, still, paths=64).price.value == sorted(values)[k - 1]


def test_a_rank_that_is_no_place_is_refused():
    assert_refused(lambda: run(script(([1], "pay(rank(k, spot, 1))"), k=1.5), paths=64), ("contract",), "NaN")


def test_the_greatest_by_rank_is_a_best_of():
    answer = run(script(([1], "pay(rank(2, A, 2 * B))")), TWO_ASSETS, ["delta"])
    best = {"type": "forward", "strike": 0, "underlying": {"type": "best_of", "weights": [1, 2]}}
    built_in = run(best, TWO_ASSETS, ["delta"], seed=2)
    assert_agree(answer.greeks["delta.B"], built_in.greeks["delta.B"], max_error=0.01)


def test_normal_cdf():
    answer = run(script(([1], "pay(normal_cdf(log(spot / 100) / 0.1))")))
    assert_near(answer.price, math.exp(-0.05) * norm.cdf((0.03 - 0.25**2 / 2) / math.hypot(0.1, 0.25)), max_error=1e-4)


def test_a_variable_or_an_asset_may_bear_a_function_s_name():
    market = {"assets": [{"name": "high", "spot": 100, "volatility": 0}]}
    contract = script(([1], "max = max(max, high(high))\npay = 2\npay(pay * max)"), max=0)
    assert run(contract, market, paths=64).price.value == pytest.approx(200)
