import numpy as np
import pytest

import greekfire
from greekfire import PriceRequest
from greekfire.api.pricing import pricing_of
from greekfire.core.buckets import Buckets
from greekfire.pipeline.book import price_trade
from tests.api.risk.books import FLAT, PUT, QUICK, SKEWED, SURFACE, black, report, scripted, slope, smile, table
from tests.support import MOST_ERRORS, warning_codes

AXES = {"times": [0.25, 0.5, 1.5], "moneyness": [0.7, 0.85, 1, 1.15]}
HESTON = {"type": "heston", "v0": 0.05, "kappa": 2, "theta": 0.05, "xi": 0.5, "rho": -0.6}
AMERICAN = PUT | {"type": "american", "strike": 105}
CASH = [{"time": 0.4, "amount": 2}]


def tents(places, point):
    return np.array([np.interp(point, places, row) for row in np.eye(len(places))])


def put_buckets(volatility, strike=90):
    """A put feels only the shift at its own expiry and strike."""
    terms, in_time = PUT | FLAT | {"volatility": volatility, "strike": strike}, tents(AXES["times"], 1)
    vega, rho, dividend = (
        slope(lambda step, k=k: black(**terms | {k: terms[k] + step})) for k in ("volatility", "rate", "dividend_yield")
    )
    by_strike = tents(AXES["moneyness"], strike / 100)
    return {
        "vega.A": vega * np.outer(in_time, by_strike) / 100,
        "rho": rho * in_time / 1e4,
        "dividend.A": dividend * in_time / 1e4,
    }


def assert_buckets(answer, truth, precision):
    for key, cells in truth.items():
        found, errors, size = table(answer.buckets[key]), table(answer.buckets[key], "std_error"), np.abs(cells).sum()
        assert (np.abs(found - cells) <= MOST_ERRORS * errors + 1e-6 * size).all(), (key, found, errors, cells)
        assert errors.max() <= precision * size, key
        assert found.sum() == pytest.approx(answer.total[key].value, rel=1e-9)


@pytest.mark.parametrize(("market", "volatility"), [(FLAT, 0.25), (SKEWED, smile(1, 90))])
@pytest.mark.parametrize(
    ("contract", "simulation", "precision"),
    [
        (PUT, {}, 1e-6),
        (PUT | {"type": "barrier", "barrier": 1000, "direction": "up", "knock": "out"}, {}, 2e-3),
        (scripted("pay(max(90 - spot, 0))"), QUICK, 0.06),
    ],
    ids=["formula", "pde", "monte_carlo"],
)
def test_every_engine_gives_a_puts_buckets(market, volatility, contract, simulation, precision):
    assert_buckets(report(contract, market, buckets=AXES, simulation=simulation), put_buckets(volatility), precision)


def test_a_grid_resolves_a_strike_on_a_buckets_corner():
    barrier = PUT | {"type": "barrier", "strike": 100, "barrier": 1000, "direction": "up", "knock": "out"}
    assert_buckets(report(barrier, buckets=AXES), put_buckets(0.25, 100), 5e-3)


def test_a_digitals_buckets_are_the_slope_of_a_puts_in_its_strike():
    answer = report(PUT | {"type": "digital", "strike": 92}, buckets=AXES)
    truth = {key: slope(lambda step, key=key: put_buckets(0.25, 92 + step)[key], 0.01) for key in put_buckets(0.25)}
    assert_buckets(answer, truth, 1e-5)


@pytest.mark.parametrize(
    "contract",
    [
        AMERICAN,
        PUT | {"type": "barrier", "barrier": 78, "direction": "down", "knock": "out", "rebate": 2, "monitoring": 6},
    ],
)
def test_the_adjoint_of_a_grid_is_what_bumped_markets_give(contract):
    """With a cash dividend. The bumps are of quotes and curve points so close together that they follow the tents."""
    times, strikes = np.arange(1, 25) / 20, np.arange(50, 200, 2.5)
    axes = {"times": [0.3, 1.2], "moneyness": [0.4, 2.2]}
    weights = np.outer(np.interp(times, axes["times"], [0, 1]), np.interp(strikes / 100, axes["moneyness"], [1, 0]))

    def market(vega=0.0, rho=0.0):
        values = smile(times[:, None] + 0.5, strikes) + vega * weights
        surface = SURFACE | {"times": times, "strikes": strikes, "values": values}
        rate = {"times": times, "values": 0.04 + rho * np.interp(times, axes["times"], [1, 0])}
        return FLAT | {"volatility": surface, "rate": rate, "dividends": CASH}

    def price(**shift):
        return greekfire.price(contract=contract, market=market(**shift), simulation={"engine": "pde"}).price.value

    buckets = report(contract, market(), buckets=axes).buckets
    assert buckets["vega.A"][1][0].value == pytest.approx(slope(lambda step: price(vega=step), 0.004) / 100, rel=0.02)
    assert buckets["rho"][0].value == pytest.approx(slope(lambda step: price(rho=step), 0.004) / 1e4, rel=0.02)


def test_a_coupons_rho_lies_at_its_payment():
    bond = {"type": "script", "expiry": 1, "payment_lag": 0.25, "events": [{"at": [0.15, 1], "do": "pay(100)"}]}
    truth = sum(-time * 100 * np.exp(-0.04 * time) * tents(AXES["times"], time) for time in (0.4, 1.25)) / 1e4
    answer = report(bond, buckets={"times": AXES["times"]}, simulation=QUICK | {"paths": 256})
    assert table(answer.buckets["rho"]) == pytest.approx(truth)


def test_a_notes_buckets_are_those_of_the_options_that_it_is_made_of():
    """It is never called and always pays, so it is a bond less a digital and a put at its protection barrier."""
    note = {"type": "autocallable", "expiry": 1, "observations": 2, "autocall_barrier": 9, "protection_barrier": 0.92}
    parts = [
        {"contract": PUT | {"strike": 92}, "quantity": -1},
        {"contract": PUT | {"type": "digital", "strike": 92}, "quantity": -8},
    ]
    truth = table(greekfire.risk(trades=parts, market=SKEWED, buckets=AXES).buckets["vega.A"])
    assert_buckets(report(note | {"coupon": 0}, SKEWED, buckets=AXES, simulation=QUICK), {"vega.A": truth}, 0.1)


def test_buckets_follow_a_refitted_leverage():
    """With the leverage held, vega would lie at the wrong strikes, and rho would be far too small."""
    market = FLAT | {"volatility": {"type": "stochastic_local", "surface": SURFACE, "heston": HESTON}}
    simulation = {"paths": 1 << 15, "steps": 48, "bias_correction": "richardson"}
    request = PriceRequest(contract=PUT, market=market, simulation=simulation)
    found = price_trade(pricing_of(request)._replace(buckets=Buckets(*map(tuple, AXES.values())))).buckets
    for key, truth in put_buckets(smile(1, 90)).items():
        own = found[key.removesuffix(".A")] * (0.01 if key == "vega.A" else 1e-4)
        assert (np.abs(own.values - truth) <= MOST_ERRORS * own.errors + 1e-6).all(), key
        assert own.errors.max() < (0.08 if key == "vega.A" else 0.02) * np.abs(truth).sum(), key


def test_heston_has_rho_buckets_and_says_that_vega_has_none():
    answer = report(PUT, FLAT | {"volatility": HESTON}, buckets=AXES)
    assert table(answer.buckets["rho"]) == pytest.approx(answer.total["rho"].value * tents(AXES["times"], 1))
    assert "vega.A" not in answer.buckets and answer.total["vega.A"].value > 0
    assert warning_codes(answer) == {"vega_not_bucketed"}


@pytest.mark.parametrize(("strike", "is_warned"), [(85.3, True), (85, False), (92, False)])
def test_a_simulated_jumps_buckets_are_right_or_else_warned_of(strike, is_warned):
    digital = PUT | {"type": "digital", "strike": strike}
    exact = report(digital, SKEWED, buckets=AXES)
    simulated = report(digital, SKEWED, buckets=AXES, simulation={"engine": "monte_carlo", "paths": 1 << 16})
    truth, cells = table(exact.buckets["vega.A"]), simulated.buckets["vega.A"]
    misses, errors = np.abs(table(cells) - truth), table(cells, "std_error")
    assert errors.max() < 0.2 * np.abs(truth).max()
    assert (misses > MOST_ERRORS * errors).any() == is_warned
    assert ("jump_near_bucket" in warning_codes(simulated.trades[0])) == is_warned
    assert not exact.trades[0].warnings


def test_a_notes_barrier_near_a_bucket_is_named():
    note = {"type": "autocallable", "expiry": 1, "observations": 2, "autocall_barrier": 1.07, "coupon": 0.02}
    answer = report(note | {"protection_barrier": 0.7, "initial_level": 100.5}, SKEWED, buckets=AXES, simulation=QUICK)
    (notice,) = (each for each in answer.trades[0].warnings if each.code == "jump_near_bucket")
    assert "protection_barrier is within 0.5% of the bucket at 0.7." in notice.message


@pytest.mark.parametrize(("barrier", "is_warned"), [(85.01, True), (85, False), (85.4, False)])
def test_a_barriers_buckets_on_the_grid_are_right_or_else_warned_of(barrier, is_warned):
    """Watched only at expiry, it is a digital."""
    digital = {"type": "digital", "option": "call", "strike": barrier, "expiry": 1}
    terms = {"strike": 1, "barrier": barrier, "pays": "cash", "direction": "down", "knock": "out", "monitoring": 1}
    truth = table(report(digital, SKEWED, buckets=AXES).buckets["vega.A"])
    answer = report(digital | {"type": "barrier"} | terms, SKEWED, buckets=AXES)
    assert (np.abs(table(answer.buckets["vega.A"]) - truth).max() > 0.01 * np.abs(truth).max()) == is_warned
    assert ("jump_near_bucket" in warning_codes(answer.trades[0])) == is_warned
