import numpy as np
import pytest
import QuantLib as ql

import greekfire
from greekfire.calibration import surface
from greekfire.calibration.surface import Smile, fit_surface, surface_volatilities
from greekfire.core.curves import curve_of
from greekfire.core.errors import Cancelled
from greekfire.models.implied import interior_point
from greekfire.models.implied.dupire import local_volatility
from greekfire.models.implied.quotes import Forwards
from greekfire.models.market import Market
from greekfire.models.tidy import tidy
from tests.checkpoints import counting_checkpoints
from tests.models.test_surface import DIVIDENDS, repricing_error

MARKET = Market(spot=100, rate=0.04, volatility=0.2)
DAYS = (7, 30, 91, 182, 365, 730)


def heston_smile(days, count):
    """Strikes and their volatilities, from QuantLib."""
    today = ql.Settings.instance().evaluationDate
    rate, income = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.04, 0.0))
    process = ql.HestonProcess(rate, income, ql.QuoteHandle(ql.SimpleQuote(100)), 0.04, 1.5, 0.05, 0.8, -0.7)
    surface = ql.HestonBlackVolSurface(ql.HestonModelHandle(ql.HestonModel(process)))
    expiry = days / 365
    strikes = 100 * np.exp(0.04 * expiry + 0.2 * np.sqrt(expiry) * np.linspace(-3, 1.5, count))
    return expiry, strikes, np.array([surface.blackVol(expiry, strike) for strike in strikes])


def smile_of(expiry, strikes, volatilities, half_spread=np.nan):
    strikes, volatilities = np.array(strikes, float), np.array(volatilities, float)
    forward = 100 * np.exp(0.04 * expiry)
    return Smile(expiry, forward, strikes, volatilities, volatilities - half_spread, volatilities + half_spread)


def fitted(smiles, market=MARKET):
    """The market, which the pricer must take unchanged and in silence, and its volatilities at the quotes."""
    market = Market(**{**dict(market), "volatility": fit_surface(smiles, market, lambda share: None).model_dump()})
    for smile in smiles:
        tidied, repairs, doubts = tidy(market)
        assert not repairs + doubts(smile.expiry)
        assert tidied.volatility.values == market.volatility.values
    expiries = np.concatenate([np.full(len(smile.strikes), smile.expiry) for smile in smiles])
    return market, surface_volatilities(market, expiries, np.concatenate([smile.strikes for smile in smiles]))


def local_volatilities(market):
    spots = np.log(np.linspace(85, 110, 26))
    return local_volatility(market.volatility, Forwards(100, curve_of(0.04), curve_of(0.0)), [0.2, 0.7, 1.5], spots)


@pytest.fixture(scope="module")
def exact():
    return [smile_of(*heston_smile(days, 40)) for days in DAYS]


def volatilities_of(smiles):
    return np.concatenate([smile.volatilities for smile in smiles])


def disturbed(smiles, noise, half_spread=np.nan):
    return [smile_of(s.expiry, s.strikes, s.volatilities + noise(len(s.strikes)), half_spread) for s in smiles]


def test_exact_quotes_are_met_and_the_local_volatility_reprices_them(exact):
    market, volatilities = fitted(exact)
    assert volatilities == pytest.approx(volatilities_of(exact), abs=1e-4)
    assert repricing_error(market.volatility, rate=curve_of(0.04), income=curve_of(0.0)) < 2e-3


def test_the_fit_is_inside_spreads_that_hold_the_truth_and_is_smooth(exact):
    rng = np.random.default_rng(1)
    smiles = disturbed(exact, lambda count: rng.uniform(-8e-4, 8e-4, count), 1e-3)
    market, volatilities = fitted(smiles)
    assert np.abs(volatilities - volatilities_of(smiles)).max() < 1e-3
    assert local_volatilities(market) == pytest.approx(local_volatilities(fitted(exact)[0]), rel=0.1)


@pytest.mark.parametrize("half_spread", [1e-3, np.nan])
def test_stale_quotes_do_not_bend_the_surface(exact, half_spread):
    rng = np.random.default_rng(2)
    _, volatilities = fitted(disturbed(exact, lambda count: 0.04 * (rng.random(count) < 0.07), half_spread))
    assert volatilities == pytest.approx(volatilities_of(exact), abs=1.5e-3)


def test_noise_is_averaged_where_there_are_no_spreads(exact):
    rng = np.random.default_rng(3)
    market, volatilities = fitted(disturbed(exact, lambda count: rng.normal(0, 0.005, count)))
    assert np.std(volatilities - volatilities_of(exact)) < 0.002
    assert local_volatilities(market) == pytest.approx(local_volatilities(fitted(exact)[0]), rel=0.25)


@pytest.mark.parametrize(("days", "count"), [(DAYS, 5), (DAYS, 1), ((91,), 5), ((91,), 1), ((2, 1825), 5)])
def test_sparse_quotes_are_met(days, count):
    smiles = [smile_of(*heston_smile(each, count)) for each in days]
    assert fitted(smiles)[1] == pytest.approx(volatilities_of(smiles), abs=5e-5)


def test_quotes_on_a_forward_net_of_cash_dividends_are_met():
    strikes = np.linspace(70, 130, 13)
    smiles = [smile_of(expiry, strikes, 0.3 - 0.1 * np.log(strikes / 100), 5e-4) for expiry in (0.25, 0.5, 1, 1.5)]
    market, volatilities = fitted(smiles, MARKET.model_copy(update={"dividends": DIVIDENDS}))
    assert volatilities == pytest.approx(volatilities_of(smiles), abs=5e-4)
    assert repricing_error(market.volatility, rate=curve_of(0.04), income=curve_of(0.0), dividends=DIVIDENDS) < 3e-3


def test_an_earnings_day_is_kept():
    strikes = np.linspace(90, 110, 9)
    levels = {0.1: 0.2, 0.103: 0.3, 0.2: 0.26, 1: 0.215}
    smiles = [smile_of(expiry, strikes, np.full(9, level), 5e-4) for expiry, level in levels.items()]
    assert fitted(smiles)[1] == pytest.approx(volatilities_of(smiles), abs=5e-4)


@pytest.mark.parametrize("half_spread", [1e-3, np.nan])
def test_quotes_that_hold_arbitrage_give_a_surface_without_it(half_spread):
    strikes = [80, 90, 100, 110, 120]
    smiles = [
        smile_of(0.5, strikes, [0.3] * 5, half_spread),
        smile_of(0.6, strikes, [0.24] * 5, half_spread),
        smile_of(1, strikes, [0.3, 0.3, 0.36, 0.3, 0.3], half_spread),
    ]
    assert fitted(smiles)[1] == pytest.approx(volatilities_of(smiles), abs=0.07)


def test_progress_rises_and_can_stop_the_fit(exact):
    shares = []

    def progress(share):
        shares.append(share)
        if len(shares) == 3:
            raise Cancelled

    with pytest.raises(Cancelled):
        fit_surface(exact, MARKET, progress)
    assert 0 <= shares[0] < shares[1] < shares[2] < 1


def many_expiries(count):
    return [
        {"expiry": expiry, "strike": 100 * np.exp(0.2 * score * expiry**0.5), "volatility": 0.2 - 0.01 * score}
        for expiry in np.arange(1, count + 1) / 12
        for score in (-2, -1, 0, 1, 2)
    ]


def test_the_fitted_surface_is_read_once_for_all_the_expiries(monkeypatch):
    readings, read = [], surface.implied_volatilities
    monkeypatch.setattr(surface, "implied_volatilities", lambda *arguments: readings.append(None) or read(*arguments))
    answer = greekfire.calibrate(market={"spot": 100}, quotes=many_expiries(60)[::-1])
    assert len(readings) == 1
    assert answer.fit.max_volatility_error < 1e-3


def test_a_fit_can_stop_at_each_step_of_its_solver(monkeypatch):
    checkpoints_by_step, improved = [], interior_point._improved
    with counting_checkpoints() as checkpoints:
        monkeypatch.setattr(
            interior_point, "_improved", lambda *a: checkpoints_by_step.append(len(checkpoints)) or improved(*a)
        )
        greekfire.calibrate(market={"spot": 100}, quotes=many_expiries(2))
    assert len(set(checkpoints_by_step)) == len(checkpoints_by_step) > 3
