import numpy as np
import pytest
import QuantLib as ql

import greekfire
from greekfire.calibration.american_smile import local_premiums
from greekfire.calibration.carry import Carry
from greekfire.engines.tree import early_exercise_premiums
from greekfire.models.market import Market
from greekfire.models.market_model import MarketModel
from tests.calibration.chains import TODAY, curve, prepared

pytestmark = pytest.mark.filterwarnings("error")


def process(rate, dividend_yield, volatility):
    flat = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, ql.Actual365Fixed())
    )
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), curve(dividend_yield), curve(rate), flat)


def worth(engine, option, strike, days, is_american=True):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if option == "call" else ql.Option.Put, strike)
    exercise = ql.AmericanExercise(TODAY, TODAY + days) if is_american else ql.EuropeanExercise(TODAY + days)
    contract = ql.VanillaOption(payoff, exercise)
    contract.setPricingEngine(engine)
    return contract.NPV()


def premium(market, option, strike, days, volatility):
    columns = (np.array([each]) for each in (days / 365, strike, option == "call", volatility))
    return early_exercise_premiums(Carry(Market(spot=100, volatility=0, **market)), *columns)[0]


@pytest.mark.parametrize("seed", range(25))
def test_the_premium_is_quantlibs(seed):
    random = np.random.default_rng(seed)
    rate, dividend_yield, volatility = random.uniform([0, 0, 0.1], [0.08, 0.06, 0.6])
    days = int(random.integers(5, 730))
    strike = 100 * np.exp(random.uniform(-1, 1) * volatility * (days / 365) ** 0.5)
    model = process(rate, dividend_yield, volatility)
    for option in ("call", "put"):
        american = worth(ql.QdFpAmericanEngine(model), option, strike, days)
        european = worth(ql.AnalyticEuropeanEngine(model), option, strike, days, is_american=False)
        found = premium({"rate": rate, "dividend_yield": dividend_yield}, option, strike, days, volatility)
        assert found == pytest.approx(american - european, rel=0.01, abs=2e-3)


@pytest.mark.parametrize(("option", "strike"), [("call", 85), ("call", 100), ("put", 100), ("put", 110)])
def test_with_cash_dividends_it_is_near_that_of_a_spot_that_drops(option, strike):
    dividends = ql.DividendVector([TODAY + 60, TODAY + 170], [2.0, 2.0])
    engine = ql.FdBlackScholesVanillaEngine(process(0.05, 0, 0.25), dividends, 400, 400)
    truth = worth(engine, option, strike, 182) - worth(engine, option, strike, 182, is_american=False)
    market = {"rate": 0.05, "dividends": [{"time": 60 / 365, "amount": 2}, {"time": 170 / 365, "amount": 2}]}
    assert truth > 0.05
    assert premium(market, option, strike, 182, 0.25) == pytest.approx(truth, rel=0.05, abs=0.01)
    model = MarketModel(Market(spot=100, volatility=0.25, **market))
    on_a_grid = local_premiums(model, 182 / 365, np.array([strike]), np.array([option == "call"]))
    assert on_a_grid[0] == pytest.approx(truth, rel=0.01, abs=2e-3)


@pytest.fixture(scope="module")
def quotes():
    engine = ql.QdFpAmericanEngine(process(0.05, 0.02, 0.3))
    return [
        {"expiry": days / 365, "strike": strike, "option": option, "price": worth(engine, option, strike, days)}
        for days in (91, 365, 730)
        for strike in range(70, 180, 10)
        for option in ("call", "put")
    ]


def test_american_prices_give_their_volatility_and_yield(quotes):
    found = prepared({"spot": 100, "rate": 0.05}, quotes, "american")
    np.testing.assert_allclose(found.volatilities[found.chain.used], 0.3, atol=3e-4)
    np.testing.assert_allclose(found.carry.market.dividend_yield.values, 0.02, atol=1e-4)
    assert found.chain.used[found.chain.is_call == (found.chain.strikes > 110)].mean() > 0.9
    assert not {"stale", "off parity"} & set(found.reasons)
    assert not found.codes


def test_american_prices_sent_as_european_are_warned_of(quotes):
    spreads = [{**quote, "bid": max(quote["price"] - 0.02, 0), "ask": quote["price"] + 0.02} for quote in quotes]
    assert "looks_american" in prepared({"spot": 100, "rate": 0.05}, spreads).codes


def test_puts_alone_give_their_volatility(quotes):
    found = prepared({"spot": 100, "rate": 0.05, "dividend_yield": 0.02}, quotes[1::2], "american")
    np.testing.assert_allclose(found.volatilities[found.chain.used], 0.3, atol=3e-4)
    assert found.chain.used[found.chain.strikes <= 110].all()


def test_the_rate_is_found_with_a_warning(quotes):
    found = prepared({"spot": 100}, quotes, "american")
    assert found.carry.market.rate == pytest.approx(0.05, abs=2e-3)
    assert found.codes == ["rate_uncertain"]


def test_a_put_at_its_exercise_value_has_no_volatility():
    quote = {"expiry": 1, "strike": 160, "option": "put", "price": 60}
    found = prepared({"spot": 100, "rate": 0.05, "dividend_yield": 0}, [quote], "american")
    assert found.chain.reasons == ["outside its bounds: the price is no more than its intrinsic value"]


def test_a_flat_surface_comes_back_flat(quotes):
    answer = greekfire.calibrate(market={"spot": 100, "rate": 0.05}, quotes=quotes, exercise="american")
    np.testing.assert_allclose([row.fitted_volatility for row in answer.quotes if not row.left_out], 0.3, atol=4e-4)


def test_under_a_skew_the_surface_is_that_of_the_european_options():
    spots = np.geomspace(5, 1000, 200).tolist()
    matrix = ql.Matrix([[min(0.25 * (100 / spot) ** 0.9, 1.0)] * 2 for spot in spots])
    local = ql.FixedLocalVolSurface(TODAY, [0.0, 3.0], spots, matrix, ql.Actual365Fixed())
    local.enableExtrapolation()
    plain = process(0.05, 0, 0.35)
    parts = (plain.stateVariable(), plain.dividendYield(), plain.riskFreeRate(), plain.blackVolatility())
    skewed = ql.GeneralizedBlackScholesProcess(*parts, ql.LocalVolTermStructureHandle(local))
    engine = ql.FdBlackScholesVanillaEngine(skewed, 200, 200, 0, ql.FdmSchemeDesc.Douglas(), True)
    options = [("put", strike, days) for days in (91, 365, 730) for strike in (60, 70, 80, 90, 100)]
    options += [("call", strike, days) for days in (91, 365, 730) for strike in (100, 110, 125)]
    quotes = [
        {"expiry": days / 365, "strike": strike, "option": option, "price": worth(engine, option, strike, days)}
        for option, strike, days in options
    ]
    market = {"spot": 100, "rate": 0.05, "dividend_yield": 0}
    answer = greekfire.calibrate(market=market, quotes=quotes, exercise="american")
    european = [{**quote, "price": worth(engine, *each, False)} for quote, each in zip(quotes, options, strict=True)]
    truth = prepared(market, european).volatilities
    assert np.abs(prepared(market, quotes, "american").volatilities - truth).max() > 3e-3
    np.testing.assert_allclose([row.volatility for row in answer.quotes], truth, atol=5e-4)
