"""Profiles against lattices, nested simulation and identities."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import greekfire
from greekfire.app.qualification.kinds import ASSETS, HESTON
from tests.analytics.exposure import references
from tests.analytics.exposure.references import INCOME, RATE, SPOTS, black, chances, figures
from tests.analytics.exposure.support import CALL, FORWARD, KNOCK_OUT, PUT, assert_profile, cash, exposure
from tests.support import MARKET, assert_near, warning_codes

HEDGED_KNOCK_OUT = [(1, KNOCK_OUT), (-0.6, FORWARD | {"strike": 90})]


def forward_figures(time):
    values = SPOTS * math.exp(-INCOME * (1 - time)) - 100 * math.exp(-RATE * (1 - time))
    return figures(values, chances(time), time)


def test_formulas_net_on_each_path():
    digital, spread = CALL | {"type": "digital", "cash": 20}, {"type": "spread", "option": "put", "expiry": 0.5}
    book = [(2, CALL), (-1, digital), (-1, FORWARD), (3, spread | {"lower_strike": 90, "upper_strike": 100})]

    def truth(time):
        values = 2 * black(SPOTS, 100, 1 - time) - black(SPOTS, 100, 1 - time) + black(SPOTS, 100, 1 - time, -1)
        values -= 20 * (black(SPOTS, 99.99, 1 - time) - black(SPOTS, 100.01, 1 - time)) / 0.02
        if time < 0.5:
            values += 3 * (black(SPOTS, 100, 0.5 - time, -1) - black(SPOTS, 90, 0.5 - time, -1))
        return figures(values, chances(time), time)

    answer = exposure(book, [0.25, 0.5, 0.9])
    assert answer.run.trades_by_regression == 0
    assert_profile(answer, map(truth, [0.25, 0.5, 0.9]), max_error=0.03, max_quantile_error=0.3, tolerance=2e-3)


def test_a_knocked_out_trade_is_worth_nothing_on_its_path():
    truths = [references.knock_out_less_forwards(time, 0.6) for time in (0.25, 0.75)]
    answer = exposure(HEDGED_KNOCK_OUT, [0.25, 0.75])
    assert_profile(answer, truths, max_error=0.04, max_quantile_error=0.4, tolerance=2e-3)
    assert not answer.warnings


@pytest.mark.parametrize("margin_period", [0, 0.04])
def test_collateral(margin_period):
    truths = [references.knock_out_less_forwards(time, 0.6, 1, margin_period) for time in (0.25, 0.75)]
    answer = exposure(HEDGED_KNOCK_OUT, [0.25, 0.75], collateral={"threshold": 1, "margin_period": margin_period})
    assert_profile(answer, truths, max_error=0.04, max_quantile_error=0.15, tolerance=2e-3)


def test_today_has_no_margin_period_behind_it():
    answer = exposure([(1, KNOCK_OUT)], [0, 0.5], simulation={"paths": 1024}, collateral={"margin_period": 0.04})
    assert_profile(answer, [{"expected_exposure": 0, "expected_negative_exposure": 0}, {}], max_error=1e-3)


@pytest.mark.parametrize("as_script", [False, True], ids=["by its boundary", "by a fitted rule"])
def test_an_exercised_put_is_gone(as_script):
    script = {"type": "script", "expiry": 1, "events": [{"at": {"count": 4}, "do": "exercise(100 - spot)"}]}
    put = script if as_script else PUT | {"type": "american", "exercise": 4}
    truths = references.bermudan_put(100, 4, beside=6)
    answer = exposure([(1, put), (-6, cash(1))], truths)
    assert_profile(answer, truths.values(), max_error=0.15 if as_script else 0.04, max_quantile_error=0.6)


def test_a_worst_of_note_against_nested_simulation():
    note = {"type": "autocallable", "expiry": 0.75, "observations": 3, "autocall_barrier": 1, "memory": True}
    note |= {"coupon": 0.02, "coupon_barrier": 0.8, "protection_barrier": 0.75, "underlying": {"type": "worst_of"}}
    answer = exposure([(1, note), (-97, cash(0.75))], [0.4], ASSETS)
    truth = references.nested_note(0.4, 97)
    (point,) = answer.profile
    assert_near(point.expected_exposure, truth["expected_exposure"], max_error=0.05, tolerance=0.03)
    assert_near(point.potential_exposure, truth["potential_exposure"], max_error=0.4, tolerance=0.1)


@pytest.mark.parametrize("kind", [KNOCK_OUT, CALL | {"type": "double_barrier", "lower": 80, "upper": 130}])
def test_in_and_out_less_a_put_are_a_forward(kind):
    book = [(1, kind | {"knock": "out"}), (1, kind | {"knock": "in"}), (-1, PUT)]
    answer = exposure(book, [0.5], simulation={"paths": 8192, "steps": 24})
    assert_profile(answer, [forward_figures(0.5)], max_error=0.12, max_quantile_error=1.0)


def test_a_held_option_is_worth_its_price_under_heston():
    answer = exposure([(1, PUT), (1, FORWARD), (-1, FORWARD)], [0.5], HESTON, {"paths": 4096, "steps": 32})
    price = greekfire.price(contract=PUT, market=HESTON, simulation={"engine": "formula"}).price.value
    assert_profile(answer, [{"expected_exposure": price, "expected_negative_exposure": 0}], max_error=0.2)


@pytest.mark.parametrize("lags_itself", [False, True], ids=["payment_lag", "a script's lag"])
def test_what_is_fixed_counts_until_it_is_paid(lags_itself):
    script = {"type": "script", "expiry": 1, "events": [{"at": [1], "do": "pay(spot - 100, lag=0.25)"}]}
    answer = exposure([(1, script if lags_itself else FORWARD | {"payment_lag": 0.25})], [1, 1.2, 1.25])
    truths = [figures((SPOTS - 100) * math.exp(-RATE * (1.25 - time)), chances(1), time) for time in (1, 1.2)]
    assert_profile(answer, [*truths, dict.fromkeys(truths[0], 0.0)], max_error=0.02, max_quantile_error=0.3)


def test_a_running_asian_keeps_its_fixings_and_what_it_is_owed():
    market = MARKET | {"valuation_date": "2027-07-01", "closes": {"2027-01-01": 100, "2027-04-01": 120}}
    asian = CALL | {"type": "asian", "trade_date": "2027-01-01", "expiry": "2028-06-30"}
    asian["fixings"] = ["2027-04-01", "2028-06-30"]
    ended = CALL | {"trade_date": "2027-01-01", "expiry": "2027-04-01", "payment_lag": 0.75}

    def truth(time):
        owed = 20 * math.exp(-RATE * (0.75 - 91 / 365 - time)) * (time < 0.5)
        return figures(0.5 * black(SPOTS, 80, 1 - time) - owed, chances(time), time)

    answer = exposure([(1, asian), (-1, ended)], [0.4, 0.6], market)
    assert_profile(answer, map(truth, [0.4, 0.6]), max_error=0.02, max_quantile_error=0.2, tolerance=1e-3)


def test_shares_never_expire():
    positions = b"symbol,type,quantity\nACME,stock,2\n"
    answer = greekfire.exposure(positions, markets=[MARKET | {"name": "ACME"}], times=[3], paths=4096, backend="numpy")
    assert_profile(answer, [{"expected_exposure": 200 * math.exp(-INCOME * 3)}], max_error=0.1)


@pytest.mark.parametrize("book", [[(1, FORWARD)], [(1, CALL), (-1, PUT)]], ids=["by formula", "by regression"])
def test_a_forward_under_hull_white_is_an_option_to_exchange(book):
    reversion, volatility, correlation, time, expiry = 0.1, 0.03, 0.4, 2, 5
    short_rate = {
        "type": "hull_white",
        "mean_reversion": reversion,
        "volatility": volatility,
        "correlation": correlation,
    }

    def variance_rate(now):
        of_bond = volatility * -math.expm1(-reversion * (expiry - now)) / reversion
        return 0.25**2 + of_bond**2 + 2 * correlation * 0.25 * of_bond

    deviation = math.sqrt(quad(variance_rate, 0, time)[0])
    asset, bond = 100 * np.exp(-np.array([INCOME, RATE]) * expiry)
    d = math.log(asset / bond) / deviation + deviation / 2
    truth = {"expected_value": asset - bond, "expected_exposure": asset * norm.cdf(d) - bond * norm.cdf(d - deviation)}
    book = [(quantity, each | {"expiry": expiry}) for quantity, each in book]
    assert_profile(exposure(book, [time], MARKET | {"short_rate": short_rate}), [truth], max_error=0.1)


def test_a_bond_under_hull_white_is_regressed_on_the_rate():
    volatility, time, rest = 0.02, 2, 3
    market = MARKET | {"short_rate": {"type": "hull_white", "mean_reversion": 0, "volatility": volatility}}
    low_rate = volatility * math.sqrt(time) * norm.ppf(0.05)
    truth = 100 * math.exp(-rest * (RATE + low_rate + volatility**2 * time * (time + rest) / 2))
    assert_profile(exposure([(100, cash(5))], [time], market), [{"potential_exposure": truth}], max_error=0.3)


def test_a_payoff_that_no_path_reaches_is_warned_of():
    answer = exposure([(1, KNOCK_OUT | {"strike": 1000})], [0.5], simulation={"paths": 1024})
    assert warning_codes(answer) == {"no_paths_pay"}
