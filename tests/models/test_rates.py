"""Hull-White rates, against QuantLib and against identities that any model of rates must keep."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr

import greekfire
from greekfire.core.errors import Refusal
from greekfire.models.market import Market
from greekfire.models.tidy import tidy
from tests.support import FIRST_ORDER, GREEKS, assert_figures, assert_near, by_formula, run

RATES = {"type": "hull_white", "mean_reversion": 0.1, "volatility": 0.025, "correlation": 0.5}
MARKET = {"spot": 100, "volatility": 0.2, "rate": 0.03, "dividend_yield": 0.01, "short_rate": RATES}
CURVE = {"times": [1, 3, 8], "values": [0.02, 0.03, 0.04]}
CALL = {"type": "european", "option": "call", "strike": 110, "expiry": 6}
HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.4, "rho": -0.6}
SURFACE = {
    "type": "surface",
    "times": [1, 2],
    "strikes": [60, 100, 150],
    "values": [[0.29, 0.23, 0.2], [0.28, 0.235, 0.21]],
}
PAIR = {
    "assets": [{"name": "A", "spot": 100, "volatility": 0.2}, {"name": "B", "spot": 100, "volatility": 0.3}],
    "correlation": 0.3,
    "rate": CURVE,
    "short_rate": RATES | {"correlation": [0.6, -0.3]},
}
TODAY = ql.Date(1, 1, 2027)


def with_rates(market=MARKET, **changes):
    return market | {"short_rate": RATES | changes}


def script(text, *dates):
    return {"type": "script", "expiry": dates[-1], "events": [{"at": list(dates), "do": text}]}


def exact(contract, market, greeks=()):
    return run(contract, market, greeks, engine="formula")


def flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def by_engine(engine, side=ql.Option.Call, strike=110, years=(6,)):
    dates = [TODAY + 365 * each for each in years]
    exercise = ql.BermudanExercise(dates) if len(dates) > 1 else ql.EuropeanExercise(*dates)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), exercise)
    option.setPricingEngine(engine)
    return option.NPV()


def by_merton(mean_reversion=0.1, volatility=0.025, correlation=0.5):
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed()))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), flat(0.01), flat(0.03), surface)
    rates = ql.HullWhite(flat(0.03), mean_reversion, volatility)
    return by_engine(ql.AnalyticBSMHullWhiteEngine(correlation, process, rates))


def heston_grid(numbers, sizes):
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(flat(0.03), flat(0.01), spot, *numbers))
    return ql.FdHestonHullWhiteVanillaEngine(model, ql.HullWhiteProcess(flat(0.03), 0.1, 0.025), 0.5, *sizes, 0, False)


@pytest.mark.parametrize("mean_reversion", [0, 0.02, 0.1, 3])
def test_the_formula_is_quantlibs(mean_reversion):
    answer = exact(CALL, with_rates(mean_reversion=mean_reversion))
    assert answer.price.value == pytest.approx(by_merton(max(mean_reversion, 1e-9)), rel=1e-8)


@pytest.mark.parametrize(
    ("terms", "changes", "steps"),
    [
        ({}, {"rate": CURVE}, 1),
        ({"payment_lag": 2}, {"short_rate": RATES | {"mean_reversion": 0}}, 4),
        ({"payment_lag": 2}, {"future": True, "dividend_yield": 0}, 1),
        ({}, {"quanto": {"rate": 0.01, "fx_volatility": 0.1, "correlation": 0.3}, "discount_spread": 0.01}, 1),
        ({"type": "digital"}, {"jumps": {"intensity": 0.3, "mean": -0.1, "volatility": 0.2}}, 3),
    ],
)
def test_steps_are_exact_for_every_greek(terms, changes, steps):
    answer = run(CALL | terms, MARKET | changes, GREEKS, steps=steps)
    assert_figures(answer, precision=0.02, volatility=0.2, expiry=6)


@pytest.mark.parametrize("method", ["malliavin", "vibrato", "antithetic_weight"])
def test_weights_allow_for_the_rates_share_of_the_noise(method):
    answer = run(CALL | {"type": "digital"}, MARKET, ["delta", "theta"], steps=3, greek_method=method)
    assert_figures(answer, precision=0.02, volatility=0.2, expiry=6)


def test_a_spot_that_only_the_rate_moves():
    answer = run(CALL, MARKET | {"volatility": 0}, ["gamma", "vega"])
    assert_figures(answer, precision=0.03, volatility=0.06, expiry=6)


def test_a_term_structures_covariance_with_the_rate_follows_its_forward_volatility():
    """Nearly all of its variance comes in the first year, while the bond is still long."""
    volatility = {"type": "term_structure", "times": [1, 6], "values": [0.4, 0.17]}
    times = (np.arange(6000) + 0.5) / 1000
    own, bond = np.where(times < 1, 0.4, math.sqrt((6 * 0.17**2 - 0.16) / 5)), 0.25 * -np.expm1(-0.1 * (6 - times))
    implied = math.sqrt(np.mean(own**2 + own * bond + bond**2))
    truth = exact(CALL, MARKET | {"volatility": implied, "short_rate": None}).price.value
    assert_near(run(CALL, MARKET | {"volatility": volatility}).price, truth, max_error=0.05)


def test_a_put_on_a_bond():
    answer = run(script("pay(max(0.94 - exp(-2 * zero_rate(2)), 0))", 3), MARKET)
    truth = ql.HullWhite(flat(0.03), 0.1, 0.025).discountBondOption(ql.Option.Put, 0.94, 3, 5)
    assert_near(answer.price, truth, max_error=5e-5)


@pytest.mark.parametrize("rates", [RATES, None])
def test_a_floating_note_is_worth_par(rates):
    note = script("pay(exp(zero_rate(1)) - 1 + (time == 3), lag=1)", 0, 1, 2, 3)
    answer = run(note, MARKET | {"rate": CURVE, "short_rate": rates}, ["rho"])
    assert_near(answer.price, 1, max_error=1e-4)
    assert_near(answer.greeks["rho"], -1, max_error=1e-3)  # Today's coupon is fixed.


def test_a_zero_rate_has_no_part_of_the_discount_spread():
    answer = run(script("pay(zero_rate(2))", 1), {"spot": 1, "volatility": 0, "rate": CURVE, "discount_spread": 0.05})
    assert answer.price.value == pytest.approx(0.035 * math.exp(-0.07))


def test_a_fixing_that_a_time_shift_passes_is_the_forward():
    trade = {"contract": script("pay(zero_rate(2), lag=1)", 0.5) | {"expiry": 1}}
    market = {"spot": 100, "volatility": 0.2, "rate": CURVE, "name": "A"}
    answer = greekfire.risk(trades=[trade], market=market, scenarios=[{"name": "later", "days": 365}])
    assert answer.scenarios[0].change.value == pytest.approx(0.03125 * (math.exp(-0.0175) - math.exp(-0.0375)))


def test_an_exchange_option_does_not_feel_the_rate():
    exchange = CALL | {"strike": 0, "underlying": {"type": "basket", "weights": [1, -1]}}
    deviation = math.sqrt(6 * (0.2**2 + 0.3**2 - 2 * 0.3 * 0.2 * 0.3))
    assert_near(run(exchange, PAIR).price, 100 * (2 * ndtr(deviation / 2) - 1), max_error=0.06)


def test_a_continuous_barrier_on_a_drift_that_the_rate_bends():
    """The discounted spot is a martingale, also when it is stopped at the barrier and paid there."""
    barrier = {"type": "barrier", "strike": 0, "barrier": 80, "direction": "down", "knock": "out", "rebate": 80}
    answer = run(CALL | barrier | {"expiry": 4}, MARKET | {"dividend_yield": 0}, paths=8192)
    assert_near(answer.price, 100, max_error=0.2)


def test_heston_is_quantlibs_with_a_variance_that_ignores_the_rate():
    truth = by_engine(heston_grid(list(HESTON.values())[1:], (40, 100, 25, 15)))
    answer = run(CALL, MARKET | {"volatility": HESTON}, backend="cpu", paths=1 << 15)
    assert_near(answer.price, truth, max_error=0.06, tolerance=0.02)


def test_a_bermudan_lies_between_its_bounds():
    truth = by_engine(heston_grid((0.04, 1, 0.04, 0.001, 0), (50, 100, 4, 25)), ql.Option.Put, 100, range(1, 6))
    answer = run({"type": "american", "option": "put", "strike": 100, "expiry": 5, "exercise": 5}, MARKET)
    assert_near(answer.price, truth, max_error=0.05, tolerance=0.02)
    assert_near(answer.upper_bound, truth, max_error=0.05, tolerance=0.05)


def test_sensitivities_have_the_models_own_numbers():
    simulation = {"paths": 1 << 14, "seed": 1, "backend": "numpy"}
    found = greekfire.price(contract=CALL, market=MARKET, sensitivities=True, simulation=simulation).sensitivities
    for name in ("mean_reversion", "volatility", "correlation"):
        truth = (by_merton(**{name: RATES[name] + 1e-5}) - by_merton(**{name: RATES[name] - 1e-5})) / 2e-5
        assert_near(found[f"short_rate.{name}"], truth, max_error=0.02 * abs(truth), name=name)


def quoted_put(volatility):
    """A put under strong rates, and its figures by its own quote. Uncorrected, it would be about 1.5 dearer."""
    put = CALL | {"option": "put", "strike": 100, "expiry": 2}
    truth = by_formula(exact(put, MARKET | {"short_rate": None, "volatility": 0.235}, FIRST_ORDER))
    market = with_rates(MARKET | {"volatility": volatility}, volatility=0.05)
    return {"contract": put, "market": market, "simulation": {"paths": 1 << 15, "seed": 1, "backend": "cpu"}}, truth


def test_a_surface_is_still_repriced_and_a_quoted_option_feels_only_its_quote():
    request, truth = quoted_put(SURFACE)
    answer = greekfire.price(**request, sensitivities=True)
    found = answer.sensitivities
    assert_near(answer.price, truth["price"], max_error=0.02)
    assert_near(found["volatility.values[1][1]"], truth["vega"], max_error=1)
    assert_near(found["spot"], truth["delta"], max_error=0.006)
    assert_near(found["short_rate.volatility"], 0, max_error=1.5)  # With the local volatility held, about 34.


def test_so_is_a_stochastic_local_volatility():
    request, truth = quoted_put({"type": "stochastic_local", "surface": SURFACE, "heston": HESTON})
    assert_near(greekfire.price(**request).price, truth["price"], max_error=0.04)


def test_a_rate_that_leaves_the_surface_no_variance_is_warned_of():
    markets = (Market(**with_rates(MARKET | {"volatility": SURFACE}, volatility=each)) for each in (0.02, 0.06))
    calm, wild = (tidy(each).doubts(6) for each in markets)
    assert not calm
    assert [notice.code for notice in wild] == ["leverage_uncertain"]


@pytest.mark.parametrize(
    ("contract", "market", "simulation", "words"),
    [
        (CALL, with_rates(correlation=[0.1, 0.2]), {}, "one for each asset"),
        (CALL, with_rates(PAIR, correlation=[0.9, -0.9]), {}, "contradict"),
        (CALL, with_rates(MARKET | {"volatility": HESTON}, correlation=0.9), {}, "room for ±0.8"),
        (CALL, MARKET | {"volatility": SURFACE, "future": True, "dividend_yield": 0}, {}, "not its own forward"),
        (CALL, MARKET, {"engine": "pde"}, "short_rate"),
        (CALL | {"type": "asian", "fixings": 3, "average": "geometric"}, MARKET, {"engine": "formula"}, "no exact"),
        (CALL | {"payment_lag": 1}, MARKET | {"volatility": SURFACE}, {"engine": "formula"}, "payment_lag"),
        (CALL | {"payment_lag": 1}, MARKET, {"variance_reduction": ["parity"]}, "short_rate"),
        (CALL, MARKET, {"variance_reduction": ["path_matching"]}, "short_rate"),
        (script("pay(zero_rate(0))", 1), MARKET, {}, "more than 0"),
        (
            script("pay(zero_rate(1), lag=1)", 0.25, 1) | {"trade_date": "2027-01-04"},
            MARKET | {"valuation_date": "2027-07-01"},
            {},
            "no past rates",
        ),
    ],
)
def test_what_cannot_be_right_is_refused(contract, market, simulation, words):
    with pytest.raises((Refusal, ValueError), match=words):
        run(contract, market, **simulation)


def test_a_calibration_refuses_a_short_rate():
    quote = {"expiry": 1, "strike": 100, "option": "call", "price": 9}
    with pytest.raises((Refusal, ValueError), match="takes the rate to be known"):
        greekfire.calibrate(market={"spot": 100, "short_rate": RATES}, quotes=[quote], model="heston")
