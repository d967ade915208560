"""Every contract's price and seven Greeks under `auto`, against a formula, quadrature, QuantLib or a published table.

The formulas share no code with the simulation, and have tests of their own against QuantLib.
"""

import itertools

import pytest
import QuantLib as ql

from tests.products import quadrature
from tests.products.terms import asian, barrier, digital, european, lookback, spread
from tests.support import GREEKS, MARKET, assert_figures, assert_near, natural_size, run

WITH_FORMULA = {
    "call": european("call", 105),
    "put": european("put", 95),
    "call spread": spread("call", 90, 110),
    "put spread": spread("put", 99.9, 100.1),
    "cash call": digital("call", 105, cash=10),
    "asset put": digital("put", 95, pays="asset"),
    **{
        f"{direction}-and-{knock} {option}, strike {strike}": barrier(option, direction, knock, level, strike, rebate=3)
        for option, (direction, level), knock, strike in itertools.product(
            ("call", "put"), (("down", 90), ("up", 115)), ("in", "out"), (85, 100, 120)
        )
    },
    "rebate at expiry": barrier("call", "down", "out", 90, rebate=3, rebate_at="expiry"),
    "barrier paying cash": barrier("put", "down", "out", 80, pays="cash", cash=10),
    "barrier paying the asset": barrier("call", "up", "in", 120, pays="asset"),
    "knocked in earlier": barrier("call", "down", "in", 90, knocked=True),
    "floating lookback call": lookback("call"),
    "floating lookback put": lookback("put"),
    "seasoned floating lookback": lookback("put", running_extremum=115),
    "fixed lookback call": lookback("call", strike=110),
    "fixed lookback put, in the money": lookback("put", strike=105),
    "seasoned fixed lookback": lookback("put", strike=100, running_extremum=92),
    "geometric Asian": asian("call", 12, strike=100, average="geometric"),
    "forward-starting geometric Asian": asian("put", 4, strike=100, average="geometric", averaging_start=0.5),
    "seasoned geometric Asian": asian("call", [0, 0.4, 0.8], strike=100, average="geometric", past_fixings=[96, 107]),
    "floating geometric Asian": asian("put", [0.25, 0.5, 0.75], average="geometric"),
    **{
        f"continuous geometric Asian, strike {strike}, from {start}": asian(
            "call", "continuous", strike=strike, average="geometric", averaging_start=start, past_average=past
        )
        for strike, (start, past) in itertools.product((100, None), ((0, None), (0.37, None), (0.6, None), (-0.5, 97)))
    },
}
BY_QUADRATURE = {
    "monthly knock-out": barrier("call", "down", "out", 95, monitoring=12),
    "rebate on the date of the hit": barrier("call", "up", "out", 125, monitoring=4, rebate=3),
    "late rebate": barrier("put", "up", "out", 110, monitoring=4, rebate=3, rebate_at="expiry"),
    "watch that ends early": barrier("put", "down", "in", 90, monitoring=[0, 0.2, 0.5], rebate=1),
    "spot beyond a discrete barrier": barrier("call", "down", "out", 101, monitoring=4, pays="cash"),
    "floating lookback": lookback("put", monitoring=3),
    "floating lookback that ends early": lookback("call", monitoring=[0, 0.3, 0.7]),
    "seasoned lookback": lookback("call", strike=100, monitoring=3, running_extremum=108),
    "spot beyond a discrete extremum": lookback("put", strike=110, monitoring=2, running_extremum=104),
    "Asian": asian("call", 3, strike=100),
    "forward-starting Asian": asian("put", 3, strike=100, averaging_start=0.4),
    "seasoned Asian, paid late": asian("call", [0, 0.3, 0.6], strike=100, past_fixings=[95, 104]),
    "floating Asian": asian("call", 3),
    "seasoned floating Asian": asian("put", [0.3, 0.6], past_fixings=[95, 104]),
    "Asian of one fixing": asian("call", [0.5], strike=100),
}


@pytest.mark.parametrize("name", WITH_FORMULA)
def test_against_the_formula(name):
    answer = run(WITH_FORMULA[name], greeks=GREEKS)
    assert_figures(answer, precision=0.05 if "Asian" in name else 0.01, tolerance=1e-9)
    assert answer.price.std_error > 0


@pytest.mark.parametrize("name", BY_QUADRATURE)
def test_against_quadrature(name):
    answer = run(BY_QUADRATURE[name], greeks=GREEKS)
    assert_figures(answer, quadrature.figures(BY_QUADRATURE[name], MARKET), precision=0.08, tolerance=2e-5)
    assert answer.price.std_error > 1e-9


@pytest.mark.parametrize(("option", "kind"), [("call", ql.Option.Call), ("put", ql.Option.Put)])
def test_a_monthly_asian_against_quantlib(option, kind):
    today, days = ql.Settings.instance().evaluationDate, ql.Actual360()
    rate, dividend_yield = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, days)) for each in (0.05, 0.02))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), dividend_yield, rate, volatility)
    fixings = [today + 30 * month for month in range(1, 13)]
    payoff, exercise = ql.PlainVanillaPayoff(kind, 100), ql.EuropeanExercise(fixings[-1])
    reference = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, fixings, payoff, exercise)
    reference.setPricingEngine(ql.ChoiAsianEngine(process, 15, 1 << 14))
    assert_near(run(asian(option, 12, strike=100)).price, reference.NPV(), max_error=1.5e-3, tolerance=1e-4)


# Linetsky, "Spectral expansions for Asian (average price) options" (2004), cases 1 and 5.
@pytest.mark.parametrize(("rate", "volatility", "price"), [(0.02, 0.1, 0.0559860415), (0.05, 0.5, 0.2464156905)])
def test_a_continuous_asian_against_linetsky(rate, volatility, price):
    answer = run(asian("call", "continuous", strike=2), {"spot": 2, "volatility": volatility, "rate": rate})
    assert_near(answer.price, price, max_error=3e-4 * price)


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (european("call", 400), MARKET),
        (digital("put", 25), MARKET),
        (asian("call", 4, strike=220, average="geometric"), MARKET),
        (asian("put", [0.05, 0.1, 0.15, 0.2], strike=70, average="geometric"), MARKET),
        (european("call", 100, expiry=30), {**MARKET, "volatility": 0.9}),
        (barrier("call", "down", "out", 99.99), MARKET),
        (barrier("put", "up", "out", 120, rebate=1, expiry=2), {**MARKET, "rate": -0.01}),
        (lookback("put"), {**MARKET, "rate": 0.02}),
        (lookback("call", strike=100, expiry=1e-4), MARKET),
        (barrier("call", "down", "out", 0.0062, 0.0068), {**MARKET, "spot": 0.0067}),
    ],
)
def test_far_corners_keep_a_small_relative_error(contract, market):
    answer = run(contract, market, GREEKS)
    price, setting = answer.closed_form.price, (market["spot"], market["volatility"], contract["expiry"])
    assert_near(answer.price, price, max_error=0.01 * price)
    for name, truth in answer.closed_form.greeks.items():
        size = max(natural_size(name, price, *setting), abs(truth))
        assert_near(answer.greeks[name], truth, max_error=0.02 * size, tolerance=1e-9 * size, name=name)
