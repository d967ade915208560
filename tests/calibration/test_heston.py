import math

import mpmath
import numpy as np
import pytest
import QuantLib as ql

import greekfire
from benchmarks.peers.quantlib_heston import calibrate_heston, volatility_grid
from greekfire.app import index_chain
from greekfire.core.black import time_value
from greekfire.engines.fourier import implied_deviations
from greekfire.formulas.characteristic import Parameters
from tests.calibration.chains import TODAY, black_quotes, curve

pytestmark = pytest.mark.filterwarnings("error")

DAYS = (20, 60, 180, 365, 1000)
STRIKES = (80, 88, 94, 100, 104, 108, 115)
BATES = (0.03, 2.0, 0.05, 0.5, -0.6, 0.4, -0.15, 0.12)


def parameters_of(market):
    variance, jumps = market.volatility, market.jumps
    heston = [variance.v0, variance.kappa, variance.theta, variance.xi, variance.rho]
    return [*heston, jumps.intensity, jumps.mean, jumps.volatility] if jumps else heston


@pytest.mark.parametrize("model", [(0.19, 15, 0.07, 3.3, -0.5), (0.04, 0.3, 0.09, 1.5, 0.6), BATES])
def test_implied_volatilities_are_quantlibs(model):
    for quote in volatility_grid(100, 0, model, (30, 365, 3650), (75, 100, 120))["quotes"]:
        deviation = implied_deviations(Parameters(*model), quote["expiry"], np.log([quote["strike"] / 100]))
        assert deviation[0] / quote["expiry"] ** 0.5 == pytest.approx(quote["volatility"], abs=1e-8)


@pytest.mark.parametrize("strike", [0.82, 1.1])
def test_a_price_far_below_rounding_keeps_its_digits(strike):
    v0, kappa, theta, xi, rho = model = (0.04, 1.5, 0.05, 0.8, -0.6)
    expiry = 2 / 365
    power = -300 if strike < 1 else 700

    def integrand(u):
        z = mpmath.mpc(power, u)
        pull = kappa - rho * xi * z
        root = mpmath.sqrt(pull**2 - xi**2 * z * (z - 1))
        ratio, decay = (pull - root) / (pull + root), mpmath.exp(-root * expiry)
        mean = kappa * theta * ((pull - root) * expiry - 2 * mpmath.log((1 - ratio * decay) / (1 - ratio)))
        moment = mpmath.exp((mean + v0 * (pull - root) * (1 - decay) / (1 - ratio * decay)) / xi**2)
        return (moment * mpmath.mpf(strike) ** (1 - z) / (z * (z - 1))).real / mpmath.pi

    with mpmath.workdps(50):
        truth = float(mpmath.quad(integrand, mpmath.linspace(0, 4000, 51), method="gauss-legendre", maxdegree=4))
    deviation = implied_deviations(Parameters(*model), expiry, np.log([strike]))
    assert 0 < truth < 1e-16
    assert time_value(1, strike, deviation)[0] == pytest.approx(truth, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_hestons_parameters_are_recovered(seed):
    model = np.random.default_rng(seed).uniform([0.02, 0.3, 0.02, 0.2, -0.9], [0.2, 8, 0.2, 2, 0.6]).tolist()
    answer = greekfire.calibrate(volatility_grid(100, 0.03, model, DAYS[1:], STRIKES), model="heston")
    np.testing.assert_allclose(parameters_of(answer.market), model, rtol=1e-4)
    assert answer.fit.max_volatility_error < 1e-6
    assert not answer.warnings


def test_batess_parameters_are_recovered():
    answer = greekfire.calibrate(volatility_grid(100, 0.03, BATES, DAYS, STRIKES), model="bates")
    np.testing.assert_allclose(parameters_of(answer.market), BATES, rtol=1e-4)


def test_jumps_that_are_sent_are_kept():
    request = volatility_grid(100, 0.03, BATES, DAYS, STRIKES)
    request["market"]["jumps"] = dict(zip(("intensity", "mean", "volatility"), BATES[5:], strict=True))
    np.testing.assert_allclose(parameters_of(greekfire.calibrate(request, model="heston").market), BATES, rtol=1e-4)


def test_a_grid_that_heston_cannot_meet_is_fitted_as_well_as_by_quantlib():
    request = volatility_grid(100, 0.03, BATES, DAYS, STRIKES)
    theirs = calibrate_heston(request)
    assert theirs > 0.003
    assert greekfire.calibrate(request, model="heston").fit.rms_volatility_error == pytest.approx(theirs, rel=2e-3)


def test_wide_spreads_count_for_little():
    quotes = []
    for index, quote in enumerate(volatility_grid(100, 0, BATES[:5], DAYS[2:], STRIKES)["quotes"]):
        error, half_spread = (0.02, 0.8) if index % 4 == 0 else (0, 0.002)
        call, put = black_quotes(quote["expiry"], 100, 0, [quote["strike"]], quote["volatility"] + error, half_spread)
        quotes.append(call if quote["strike"] >= 100 else put)
    answer = greekfire.calibrate(market={"spot": 100, "rate": 0, "dividend_yield": 0}, quotes=quotes, model="heston")
    np.testing.assert_allclose(parameters_of(answer.market), BATES[:5], rtol=2e-3)
    assert answer.fit.max_volatility_error == pytest.approx(0.02, abs=1e-4)


def test_a_dense_chain_is_fitted_as_if_every_strike_were_priced():
    request = volatility_grid(100, 0.03, BATES[:5], (60, 180, 730), np.linspace(70, 125, 120).tolist())
    np.testing.assert_allclose(parameters_of(greekfire.calibrate(request, model="heston").market), BATES[:5], rtol=1e-4)


def test_with_cash_dividends_the_model_prices_a_spot_that_drops():
    process = ql.HestonProcess(curve(0.03), curve(0), ql.QuoteHandle(ql.SimpleQuote(100)), *BATES[:5])
    dividends = ql.DividendVector([TODAY + 100, TODAY + 300], [3.0, 3.0])
    engine = ql.FdHestonVanillaEngine(ql.HestonModel(process), dividends, 40, 150, 30)
    quotes = []
    for days in (120, 365, 730):
        for strike in (85, 95, 105):
            option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(TODAY + days))
            option.setPricingEngine(engine)
            quotes.append({"expiry": days / 365, "strike": strike, "option": "put", "price": option.NPV()})
    paid = [{"time": 100 / 365, "amount": 3}, {"time": 300 / 365, "amount": 3}]
    market = {"spot": 100, "rate": 0.03, "dividend_yield": 0, "dividends": paid}
    found = greekfire.calibrate(market=market, quotes=quotes, model="heston").market.volatility
    # Taking the dividends off the forward alone would put these 0.4 points too high.
    assert math.sqrt(found.v0) == pytest.approx(math.sqrt(BATES[0]), abs=1.5e-3)
    assert math.sqrt(found.theta) == pytest.approx(math.sqrt(BATES[2]), abs=1.5e-3)


def test_an_index_chain_is_fitted_from_days_to_years():
    answer = greekfire.calibrate(index_chain.index_chain(10, 60), model="heston")
    errors = [abs(quote.fitted_volatility - quote.volatility) for quote in answer.quotes if not quote.left_out]
    assert np.median(errors) < 0.01


def test_one_expiry_does_not_settle_the_parameters():
    answer = greekfire.calibrate(volatility_grid(100, 0.03, BATES[:5], DAYS[2:3], STRIKES), model="heston")
    assert [notice.code for notice in answer.warnings] == ["parameters_uncertain"]
