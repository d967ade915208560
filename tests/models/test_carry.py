"""Futures, quantos, discount spreads, and dividends and jumps on each asset."""

import math

import numpy as np
import pytest
import QuantLib as ql

import greekfire
from greekfire import Refusal
from greekfire.models.market import Market
from greekfire.products.closed_form import closed_form
from tests.api.analysis.support import ladder_of
from tests.support import GREEKS, MARKET, assert_figures, assert_near, by_formula, run

CALL = {"type": "european", "option": "call", "strike": 100}
BARRIER = {**CALL, "type": "barrier", "barrier": 85, "direction": "down", "knock": "out", "rebate": 1}
QUANTO = {"rate": 0.06, "fx_volatility": 0.15, "correlation": 0.4}
FUTURE = {"spot": 100, "volatility": 0.25, "rate": 0.05, "future": True}
JUMPS = {"intensity": 1, "mean": -0.1, "volatility": 0.3}
FRACTION = [{"time": 0.3, "fraction": 0.04}]
MARKETS = {
    "future": FUTURE,
    "quanto": MARKET | {"quanto": QUANTO},
    "quanto future": FUTURE | {"quanto": QUANTO},
    "spread": MARKET | {"discount_spread": 0.03},
}
SURFACE = {
    "type": "surface",
    "times": [0.5, 1, 2],
    "strikes": [60, 80, 100, 120, 150],
    "values": [[0.31, 0.28, 0.25, 0.235, 0.225]] * 3,
}


def black(forward, volatility=0.25, rate=0.05, strike=100):
    return ql.blackFormula(ql.Option.Call, strike, forward, volatility, math.exp(-rate))


def as_plain(market):
    """The market of the same drift and discounting that has none of these fields."""
    quanto, rate = market.get("quanto"), market["rate"] + market.get("discount_spread", 0)
    drift = 0 if market.get("future") else (quanto or market)["rate"] - market["dividend_yield"]
    drift -= quanto["correlation"] * quanto["fx_volatility"] * market["volatility"] if quanto else 0
    return {"spot": market["spot"], "volatility": market["volatility"], "rate": rate, "dividend_yield": rate - drift}


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize(
    "contract",
    [CALL, BARRIER, {**CALL, "type": "lookback"}, {**CALL, "type": "asian", "fixings": 3, "average": "geometric"}],
    ids=lambda contract: contract["type"],
)
def test_formulas_and_simulations_have_the_plain_market_s_price_and_its_derivatives(name, contract):
    market, step = MARKETS[name], 1e-4

    def plain(field, move):
        moved = as_plain(market | {field: market[field] + move})
        return closed_form(lowered, Market(**moved), ["delta", "theta"])

    lowered = greekfire.PriceRequest(contract=contract | {"expiry": 1}, market=market).contract
    low, centre, high = (plain("volatility", move) for move in (-step, 0, step))
    truth = {
        "price": centre.price,
        "theta": centre.greeks["theta"],
        "vega": (high.price - low.price) / (2 * step),
        "volga": (high.price - 2 * centre.price + low.price) / step**2,
        "vanna": (high.greeks["delta"] - low.greeks["delta"]) / (2 * step),
        "rho": (plain("rate", step).price - plain("rate", -step).price) / (2 * step),
    }
    answer = run(contract, market, list(truth)[1:], paths=4096)
    assert by_formula(answer) == pytest.approx(truth, rel=1e-4, abs=1e-4)
    assert_figures(answer, precision=0.05)


def test_a_quanto_barrier_matches_quantlib():
    today, counter = ql.Date(4, 1, 2027), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rate, income, own_rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, counter)) for r in (0.05, 0.02, 0.06)
    )
    volatility, fx_volatility = (
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), v, counter)) for v in (0.25, 0.15)
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), income, rate, volatility)
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365)
    option = ql.QuantoBarrierOption(ql.Barrier.DownOut, 85, 1, payoff, exercise)
    option.setPricingEngine(
        ql.QuantoBarrierEngine(process, own_rate, fx_volatility, ql.QuoteHandle(ql.SimpleQuote(0.4)))
    )
    assert run(BARRIER, MARKETS["quanto"], paths=64).closed_form.price == pytest.approx(option.NPV(), rel=1e-10)


@pytest.mark.parametrize("name", MARKETS)
def test_theta_by_the_pricing_equation_and_a_control_know_the_drift(name):
    settings = {"greek_method": "pricing_equation", "variance_reduction": ["control_underlying"]}
    assert_figures(run(CALL, MARKETS[name], ["theta"], **settings), precision=0.01)


def test_a_quanto_s_drift_follows_the_volatility_of_each_instant():
    volatility = {"type": "term_structure", "times": [0.5, 1], "values": [0.1, 0.5]}
    answer = run(CALL, MARKET | {"volatility": volatility, "quanto": QUANTO})
    integral = 0.5 * 0.1 + 0.5 * math.sqrt((0.25 - 0.005) / 0.5)
    assert_near(answer.price, black(100 * math.exp(0.04 - 0.06 * integral), 0.5), max_error=0.02)
    assert answer.closed_form is None


def test_a_quanto_under_heston_with_no_noise_in_its_variance():
    heston = {"type": "heston", "v0": 0.16, "kappa": 2, "theta": 0.01, "xi": 0, "rho": 0}
    variances = 0.01 + 0.15 * np.exp(-2 * (np.arange(1000) + 0.5) / 1000)
    truth = black(100 * math.exp(0.04 - 0.06 * np.sqrt(variances).mean()), math.sqrt(variances.mean()))
    answer = run(CALL, MARKET | {"volatility": heston, "quanto": QUANTO}, steps=16)
    assert_near(answer.price, truth, max_error=0.02, tolerance=0.002)


@pytest.mark.parametrize(
    ("fields", "forward"),
    [
        ({"future": True, "dividend_yield": 0}, 100),
        ({"quanto": QUANTO | {"rate": 0.15, "correlation": 0}}, 100 * math.exp(0.13)),
        ({"dividends": [{"time": 0.25, "fraction": 0.1}]}, 90 * math.exp(0.03)),
        (
            {"dividends": [{"time": 0.25, "amount": 3}, {"time": 0.75, "fraction": 0.1}]},
            0.9 * (100 * math.exp(0.03) - 3 * math.exp(0.0225)),
        ),
    ],
)
def test_a_surface_reprices_its_quotes_on_the_asset_s_own_forward(fields, forward):
    is_drift_fixed = "dividends" not in fields
    answer = run(CALL | {"strike": 80}, MARKET | fields | {"volatility": SURFACE}, ["rho"] * is_drift_fixed, steps=48)
    assert_near(answer.price, black(forward, 0.28, strike=80), max_error=0.02, tolerance=0.03)
    if is_drift_fixed:
        assert_near(answer.greeks["rho"], -answer.price.value, max_error=0.05, tolerance=5 * answer.price.std_error)


def test_a_proportional_dividend_scales_the_forward():
    answer = run(CALL, MARKET | {"dividends": FRACTION}, GREEKS)
    assert answer.closed_form.price == pytest.approx(black(96 * math.exp(0.03)))
    assert_figures(answer, precision=0.01)
    assert run(BARRIER, MARKET | {"dividends": FRACTION}, paths=64).closed_form is None


def test_past_dividends_are_ignored():
    past = [{"time": "2026-10-01", "amount": 3}, {"time": "2027-01-04", "fraction": 0.5}]
    answer, plain = run(CALL, MARKET | {"dividends": past, "valuation_date": "2027-01-04"}), run(CALL)
    assert (answer.price, answer.closed_form) == (plain.price, plain.closed_form)


def test_tomorrow_s_dividend_counts_though_it_is_no_time_away():
    dates = {"valuation_date": "2027-03-30", "day_count": "30/360"}
    answer = run(CALL, MARKET | dates | {"dividends": [{"time": "2027-03-31", "fraction": 0.04}]})
    assert_near(answer.price, black(96 * math.exp(0.03)), max_error=0.01)


def test_each_asset_has_its_own_dividends_and_independent_jumps():
    """Were the sizes of their jumps to share the diffusions' correlation, the product's mean would be higher."""
    assets = [
        {"name": "A", "spot": 1, "volatility": 0.2, "jumps": JUMPS, "dividends": FRACTION},
        {"name": "B", "spot": 1, "volatility": 0.3, "jumps": JUMPS, "dividends": [{"time": 1, "amount": 0.01}]},
    ]
    product = {"type": "script", "events": [{"at": [1], "do": "pay(A * (B + 0.01))"}]}
    answer = run(product, {"assets": assets, "correlation": 0.9}, ["vega"])
    truth = 0.96 * math.exp(0.9 * 0.06)
    assert_near(answer.price, truth, max_error=0.003)
    assert_near(answer.greeks["vega.A"], 0.9 * 0.3 * truth, max_error=0.01)


def test_sensitivities_to_the_new_numbers():
    market = MARKET | {"quanto": QUANTO, "discount_spread": 0.01, "dividends": FRACTION}
    simulation = {"paths": 4096, "backend": "numpy"}
    answer = greekfire.price(
        contract=CALL | {"expiry": 1, "payment_lag": 0.5},
        market=market,
        greeks=["delta"],
        sensitivities=True,
        simulation=simulation,
    )
    price, by_log_forward = answer.closed_form.price, 100 * answer.closed_form.greeks["delta"]
    truth = {
        "rate": -1.5 * price,
        "discount_spread": -1.5 * price,
        "quanto.rate": by_log_forward,
        "quanto.correlation": -0.15 * 0.25 * by_log_forward,
        "quanto.fx_volatility": -0.4 * 0.25 * by_log_forward,
        "dividends[0].fraction": -by_log_forward / 0.96,
    }
    for name, value in truth.items():
        assert_near(answer.sensitivities[name], value, max_error=0.01 * abs(value), name=name)


def test_a_ladder_ages_every_curve_and_dividend():
    curve = {"times": [0.5, 1], "values": [0.02, 0.05]}
    asset = {"name": "A", "spot": 100, "volatility": 0.25, "quanto": QUANTO | {"rate": curve}}
    asset["dividends"] = [*FRACTION, {"time": 0.7, "fraction": 0.1}]
    ladder = ladder_of(
        contract=CALL | {"strike": 0, "expiry": 1},
        market={"assets": [asset], "discount_spread": {"times": [0.5, 1], "values": [0.01, 0.02]}},
        spot_shifts=[0],
        time_shifts=[0.5],
        simulation={"paths": 4096, "backend": "numpy"},
    )
    assert_near(ladder.points[0].result.price, 90 * math.exp(0.04 - 0.06 * 0.125 - 0.015), max_error=0.03)


@pytest.mark.parametrize(
    "fields",
    [{"future": True}, {"quanto": QUANTO | {"rate": 0}}, {"discount_spread": 0.05}, {"dividends": FRACTION}],
)
def test_an_american_call_is_not_taken_for_a_european_where_waiting_loses(fields):
    contract = {**CALL, "type": "american", "strike": 10, "exercise": [0, 1]}
    answer = run(contract, {"spot": 100, "volatility": 0.25, "rate": 0.05} | fields, paths=1024)
    assert answer.price.value == pytest.approx(90)


@pytest.mark.parametrize(
    ("fields", "forward", "rate"),
    [
        ({"future": True}, 100, 0.05),
        ({"quanto": QUANTO, "rate": 0.01}, 103, 0.06),
        ({"discount_spread": 0.02, "rate": 0.05, "dividends": [*FRACTION, {"time": -1, "amount": 9}]}, 99, 0.05),
    ],
)
def test_a_calibration_reads_quotes_in_the_asset_s_own_terms(fields, forward, rate):
    quotes = [
        {
            "expiry": 1,
            "strike": strike,
            "option": option,
            "price": ql.blackFormula(kind, strike, forward, 0.25, math.exp(-rate)),
        }
        for strike in range(70, 140, 10)
        for option, kind in (("call", ql.Option.Call), ("put", ql.Option.Put))
    ]
    fit = greekfire.calibrate(market={"spot": 100, **fields}, quotes=quotes)
    assert [quote.volatility for quote in fit.quotes] == pytest.approx([0.25] * len(quotes), abs=1e-6)
    assert fit.fit.max_volatility_error < 1e-4 and not fit.warnings
    assert fit.market.rate == pytest.approx(fields.get("rate", rate))
    assert all(getattr(fit.market, name) for name in fields)


@pytest.mark.parametrize(
    ("market", "settings", "message"),
    [
        (MARKET | {"future": True}, {}, "dividend_yield: a futures price"),
        (FUTURE | {"dividends": FRACTION}, {}, "dividends: a futures price"),
        (MARKET | {"dividends": [{"time": 0.5}]}, {}, "amount: .*fraction"),
        (MARKET | {"dividends": [{"time": 0.5, "amount": 1, "fraction": 0.1}]}, {}, "fraction: send amount or"),
        ({"assets": [{"name": "A", "spot": 1, "volatility": 0.2}], "quanto": QUANTO}, {}, "quanto: .*each asset"),
        (MARKETS["quanto"], {"variance_reduction": ["parity"]}, "quanto's forward"),
        (MARKETS["quanto"], {"variance_reduction": ["path_matching"]}, "quanto's"),
    ],
)
def test_refusals(market, settings, message):
    with pytest.raises(Refusal, match=message):
        run(CALL, market, **settings)
