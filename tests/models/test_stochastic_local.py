import math

import numpy as np
import pytest
import QuantLib as ql

import greekfire
from greekfire.api.analysis.ladder import LadderRequest, ladder
from greekfire.core.errors import Refusal
from greekfire.estimators import leverage
from greekfire.models import leverage_fits
from greekfire.models.heston import Heston
from greekfire.pipeline import pricer
from tests.calibration.chains import TODAY, curve
from tests.models.markets import small_leverage_fits
from tests.support import GREEKS, assert_near, by_formula, digits, estimates, run, warning_codes

OWN = {"v0": 0.04, "kappa": 2, "theta": 0.05, "xi": 0.5, "rho": -0.6}
OTHER = {"v0": 0.09, "kappa": 1, "theta": 0.06, "xi": 0.5, "rho": -0.4}
CURVES = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
DAYS, STRIKES = (18, 36, 73, 146, 255, 365), list(range(50, 155, 5))
FINE = {"backend": "cpu", "paths": 1 << 16, "steps": 128}
QUICK = {"paths": 256, "steps": 4}
PUT = {"type": "european", "option": "put", "strike": 90}


def heston_model():
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    return ql.HestonModel(ql.HestonProcess(curve(0.03), curve(0.01), spot, *OWN.values()))


def heston_surface():
    implied = ql.HestonBlackVolSurface(ql.HestonModelHandle(heston_model()))
    values = [
        [
            implied.blackVol(days / 365, strike)
            if -5 < math.log(strike / 100) / (0.2 * (days / 365) ** 0.5) < 3
            else None
            for strike in STRIKES
        ]
        for days in DAYS
    ]
    return {"times": [days / 365 for days in DAYS], "strikes": STRIKES, "values": values}


SURFACE = heston_surface()


def volatility(heston=OTHER, **fields):
    return {"type": "stochastic_local", "surface": SURFACE, "heston": heston, **fields}


def market(heston=OTHER, **fields):
    return CURVES | {"volatility": volatility(heston, **fields)}


def quote(strike, row=-1):
    return SURFACE["values"][row][STRIKES.index(strike)]


def black(contract, row=-1, greeks=("vega",), **fields):
    flat = CURVES | fields | {"volatility": quote(contract["strike"], row)}
    return by_formula(run(contract, flat, greeks, paths=256))


@pytest.mark.parametrize("row", [2, 5])
def test_another_variance_reprices_the_quotes(row):
    strikes = [90, 100, 110] if row == 2 else [70, 85, 100, 120]
    contracts = [
        {"type": "european", "option": "put" if strike < 100 else "call", "strike": strike, "expiry": DAYS[row] / 365}
        for strike in strikes
    ]
    trades = [{"contract": contract} for contract in contracts]
    book = greekfire.price_portfolio(market=market(), trades=trades, simulation=FINE | {"paths": 1 << 17})
    for contract, trade in zip(contracts, book.trades, strict=True):
        truth = black(contract, row)
        point = truth["vega"] / 100
        assert trade.result.price.std_error < 0.03 * point
        assert trade.result.price.value == pytest.approx(truth["price"], abs=0.1 * point)


def test_a_quoted_vanillas_greeks_are_black_scholes(monkeypatch):
    """Within the run's own noise, which is narrower than the error bar that counts the fit's error too."""
    monkeypatch.setattr(pricer, "with_leverage_errors", lambda batch, runner: batch)
    answer = run(PUT, market(), GREEKS, **FINE)
    truth = black(PUT, greeks=GREEKS)
    precisions = {"gamma": 0.1, "vanna": 0.6, "volga": 0.7, "theta": 0.03}
    for name, estimate in estimates(answer).items():
        size = abs(truth[name])
        assert_near(
            estimate, truth[name], max_error=precisions.get(name, 0.006) * size, tolerance=0.005 * size, name=name
        )


def test_the_greeks_error_bars_hold_the_truth_and_are_not_padded():
    truth = black(PUT, greeks=GREEKS)
    found = estimates(run(PUT, market(), GREEKS, **FINE))
    misses = np.array([(each.value - truth[name]) / each.std_error for name, each in found.items()])
    assert np.abs(misses).max() < 4
    assert np.sqrt(np.mean(misses**2)) > 0.5


def test_theta_holds_across_quotes_whose_forward_variance_zigzags():
    times = np.arange(1, 27) / 26
    at_90 = np.sqrt(np.cumsum(np.tile([0.02, 0.09], 13)) / 26 / times)
    values = np.add.outer(at_90, [0.01, 0, -0.01]).tolist()
    zigzag = {"times": times.tolist(), "strikes": [70, 90, 115], "values": values}
    truth = by_formula(run(PUT, CURVES | {"volatility": at_90[-1]}, ["theta"], paths=256))["theta"]
    answer = run(PUT, market(surface=zigzag), ["theta"], backend="cpu", paths=1 << 15)
    assert_near(answer.greeks["theta"], truth, max_error=0.15 * -truth)


def test_its_own_surface_gives_hestons_barrier():
    exercise, payoff = ql.EuropeanExercise(TODAY + 365), ql.PlainVanillaPayoff(ql.Option.Call, 90)
    option = ql.BarrierOption(ql.Barrier.UpOut, 120, 0, payoff, exercise)
    option.setPricingEngine(ql.FdHestonBarrierEngine(heston_model(), 50, 200, 40))
    contract = {"type": "barrier", "option": "call", "strike": 90, "barrier": 120, "direction": "up", "knock": "out"}
    assert_near(run(contract, market(OWN), **FINE).price, option.NPV(), max_error=0.03, tolerance=0.04)
    assert run(contract, market(OWN, mixing=0), **FINE).price.value < option.NPV() - 0.3


def test_each_asset_reprices_its_own_quotes():
    assets = [
        {"name": "A", "spot": 100, "dividend_yield": 0.01, "volatility": volatility()},
        {"name": "B", "spot": 50, "volatility": 0.3},
    ]
    on_a = PUT | {"underlying": {"type": "basket", "weights": [1, 0]}}
    answer = run(on_a, {"rate": 0.03, "assets": assets, "correlation": 0.6}, **FINE)
    assert_near(answer.price, black(PUT)["price"], max_error=0.012, tolerance=0.01)


def test_it_reprices_across_a_cash_dividend():
    flat = {"times": [1], "strikes": [90], "values": [[0.25]]}
    paying = market(surface=flat) | {"dividends": [{"time": 0.4, "amount": 8}]}
    forward = 100 * math.exp(0.02) - 8 * math.exp(0.02 * 0.6)
    truth = ql.blackFormula(ql.Option.Put, 90, forward, 0.25, math.exp(-0.03))
    assert_near(run(PUT, paying, **FINE).price, truth, max_error=0.012, tolerance=0.015)


def test_it_reprices_the_quotes_of_a_future():
    futures = {"spot": 100, "rate": 0.03, "future": True, "volatility": volatility()}
    truth = ql.blackFormula(ql.Option.Put, 90, 100, quote(90), math.exp(-0.03))
    assert_near(run(PUT, futures, **FINE).price, truth, max_error=0.012, tolerance=0.015)


def test_an_uncorrelated_quanto_is_the_foreign_option_at_the_home_rate():
    def quanto(correlation):
        foreign = {"rate": 0.03, "fx_volatility": 0.1, "correlation": correlation}
        return run(PUT, market() | {"rate": 0.08, "quanto": foreign}, **FINE).price

    assert_near(quanto(0), black(PUT)["price"] * math.exp(-0.05), max_error=0.012, tolerance=0.015)
    assert quanto(-0.5).value < quanto(0).value - 0.2


def test_no_mixing_is_local_volatility():
    local = CURVES | {"volatility": {"type": "surface", **SURFACE}}
    assert digits(run(PUT, market(mixing=0), ["vega"], **QUICK)) == digits(run(PUT, local, ["vega"], **QUICK))


def test_the_variances_moments_are_those_of_its_chi_squared_law():
    decay = math.exp(-2 * 0.7)
    scale = 0.5**2 * (1 - decay) / (4 * 2)
    freedom, centre = 4 * 2 * 0.05 / 0.5**2, 0.04 * decay / scale
    model = Heston(**OWN)
    assert model.mean_variances(np.array([0.7 - 1e-6, 0.7 + 1e-6])) == pytest.approx([scale * (freedom + centre)])
    assert model.dispersion(0.7) == pytest.approx(2 * (freedom + 2 * centre) / (freedom + centre) ** 2)


@pytest.fixture
def passes(monkeypatch):
    """The backend of each pass of any fit."""
    made, histograms = [], leverage._histograms
    monkeypatch.setattr(leverage, "_histograms", lambda *args: made.append(args[-1].backend.name) or histograms(*args))
    with small_leverage_fits():
        yield made


def test_a_fit_runs_on_the_requests_backend_and_is_not_repeated(passes):
    first = run(PUT, market(), ["delta"], **QUICK)
    count = len(passes)
    assert set(passes) == {"numpy"}
    trades = [{"contract": PUT | {"expiry": expiry}} for expiry in (0.4, 0.7, 1)]
    simulation = {"paths": 512, "steps": 7, "seed": 9, "backend": "numpy"}
    assert not greekfire.price_portfolio(
        market=market(), trades=trades, greeks=["delta"], simulation=simulation
    ).total.left_out
    assert len(passes) == count
    leverage_fits.forget_fits()
    assert digits(run(PUT, market(), ["delta"], **QUICK)) == digits(first)


def test_a_ladder_moves_the_quotes_and_fits_each_point_once(passes):
    request = {"contract": PUT | {"expiry": 1}, "market": market(), "simulation": QUICK | {"backend": "numpy"}}
    shifts = {"spot_shifts": [0], "volatility_shifts": [0, 0.05], "time_shifts": [0, 0.25]}
    now, higher, later, _ = (point.result.price.value for point in ladder(LadderRequest(**request, **shifts)).points)
    assert later < now < higher
    assert len(passes) == 4 * 2 * 2  # points, grids and passes


@pytest.mark.parametrize(
    "contract",
    [
        {"type": "american", "option": "put", "strike": 100, "exercise": 2},
        {"type": "lookback", "option": "put"},
        {"type": "asian", "option": "call", "strike": 100, "fixings": "continuous"},
        {"type": "autocallable", "observations": 2, "autocall_barrier": 1, "coupon": 0.02, "protection_barrier": 0.8},
    ],
    ids=lambda contract: contract["type"],
)
def test_hardly_any_mixing_is_near_local_volatility(contract, passes):
    mixed, local = (
        run(contract, market(mixing=mixing), ["vega"], paths=4096, steps=8, scheme="qe") for mixing in (1e-4, 0)
    )
    for one, other in zip(estimates(mixed).values(), estimates(local).values(), strict=True):
        assert_near(one, other.value, max_error=0.25 * abs(other.value), tolerance=5 * other.std_error)


@pytest.mark.parametrize(
    ("changes", "warns"), [({}, False), ({"xi": 2}, True), ({"kappa": 0.001, "v0": 0.04}, True), ({"rho": -0.99}, True)]
)
def test_a_wild_variance_is_warned_of(changes, warns, passes):
    assert ("leverage_uncertain" in warning_codes(run(PUT, market(OTHER | changes), **QUICK))) == warns


def test_faults_are_refused_at_their_place():
    with pytest.raises(Refusal, match="stays at 0"):
        run(PUT, market(OTHER | {"kappa": 0}))
    with pytest.raises(Refusal) as caught:
        run(PUT, market(surface={"times": [1], "strikes": [90, 100], "values": [[0.2, 0]]}))
    assert caught.value.loc == ("market", "volatility", "surface", "values", 0, 1)
    with pytest.raises(Refusal, match="no leverage fits"):
        run(PUT, market(OTHER | {"xi": 10}))


def test_a_quoted_vanilla_is_sensitive_to_its_quote_and_not_to_hestons_numbers():
    simulation = {"paths": 1 << 15, "steps": 48, "bias_correction": "richardson"}
    found = greekfire.price(contract=PUT | {"expiry": 1}, market=market(), sensitivities=True, simulation=simulation)
    flat = by_formula(run(PUT, CURVES | {"volatility": quote(90)}, ["delta", "vega"], paths=64))
    assert_near(found.sensitivities["spot"], flat["delta"], max_error=0.02)
    quotes = sum(each.value for place, each in found.sensitivities.items() if "values" in place)
    assert quotes == pytest.approx(flat["vega"], rel=0.04)
    assert_near(found.sensitivities["volatility.heston.theta"], 0, max_error=0.06 * flat["vega"])


def test_calibration_gives_back_the_surface_and_hestons_parameters():
    quotes = [
        {"expiry": time, "strike": strike, "volatility": value}
        for time, row in zip(SURFACE["times"], SURFACE["values"], strict=True)
        for strike, value in zip(STRIKES, row, strict=True)
        if value
    ]
    answer = greekfire.calibrate(market=CURVES, quotes=quotes, model="stochastic_local", mixing=0.7)
    model = answer.market.volatility
    assert (model.type, model.mixing) == ("stochastic_local", 0.7)
    assert {name: getattr(model.heston, name) for name in OWN} == pytest.approx(OWN, rel=1e-3)
    assert answer.fit.max_volatility_error < 1e-3
    with pytest.raises(Refusal, match="applies to the model stochastic_local"):
        greekfire.calibrate(market=CURVES, quotes=quotes, mixing=0.7)


def test_the_error_of_the_fit_is_in_the_error_bar(monkeypatch):
    """With so few paths in the fit, its error is most of the whole."""
    monkeypatch.setattr(leverage_fits, "_PATHS", 512)
    monkeypatch.setattr(leverage, "_LEAST_PATHS", 128)
    contracts = [{**PUT, "strike": strike, "expiry": DAYS[row] / 365} for row in (2, 5) for strike in (90, 100, 110)]
    truths = [black(each, DAYS.index(round(365 * each["expiry"])))["price"] for each in contracts]

    def misses():
        leverage_fits.forget_fits()
        book = greekfire.price_portfolio(market=market(), trades=[{"contract": c} for c in contracts], simulation=FINE)
        prices = [trade.result.price for trade in book.trades]
        return math.sqrt(
            np.mean([((p.value - true) / p.std_error) ** 2 for p, true in zip(prices, truths, strict=True)])
        )

    assert 0.3 < misses() < 2
    monkeypatch.setattr(pricer, "with_leverage_errors", lambda batch, runner: batch)
    assert misses() > 3
    leverage_fits.forget_fits()
