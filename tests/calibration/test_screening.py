import numpy as np
import pytest

from greekfire.app import index_chain
from tests.calibration.chains import black_quotes, prepared

pytestmark = pytest.mark.filterwarnings("error")

STALE = {"stale", "off parity"}
MARKET = {"spot": 100, "rate": 0, "dividend_yield": 0}


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"expiry": 0, "bid": 1, "ask": 2}, "expired"),
        ({"expiry": -0.5, "volatility": 0.2}, "expired"),
        ({"bid": 0, "ask": 9, "price": 8}, "zero bid"),
        ({"bid": 9, "ask": 8}, "crossed"),
        ({"ask": 9}, "one-sided"),
        ({"price": 0}, "zero price"),
        ({}, "no price"),
        ({"price": 101}, "outside its bounds: the price is above"),
        ({"strike": 31, "price": 68}, "outside its bounds: the price is no more"),
        ({"volatility": 1e-5}, "extreme volatility"),
        ({"strike": 61, "bid": 38.5, "ask": 40.5}, "in the money"),
        ({"bid": 11, "ask": 11.1}, "stale"),
        ({"price": 8.7, "left_out": "halted"}, "halted"),
    ],
)
def test_a_bad_quote_says_why_and_takes_no_other_with_it(fields, reason):
    good = black_quotes(1, 100, 0, half_spread=0.05)
    *others, last = prepared(MARKET, [*good, {"expiry": 1, "strike": 103, "option": "call", **fields}]).chain.reasons
    assert last.startswith(reason)
    assert not any(others)


def test_a_spread_comes_before_a_price_and_a_price_before_a_volatility():
    by_spread = {**black_quotes(1, 100, 0, [100], half_spread=0.1)[0], "price": 5, "volatility": 0.4}
    by_price = {**black_quotes(1, 100, 0, [110])[0], "volatility": 0.4}
    np.testing.assert_allclose(prepared(MARKET, [by_spread, by_price]).volatilities, 0.25, rtol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_fresh_chain_has_no_stale_quote(seed):
    assert not STALE & set(prepared(**index_chain.index_chain(10, 80, seed)).reasons)


@pytest.mark.parametrize("seed", range(3))
def test_stale_quotes_are_found_in_and_out_of_the_money(seed):
    request = index_chain.index_chain(6, 60, seed)
    random = np.random.default_rng(seed)
    stale = {row for row, quote in enumerate(request["quotes"]) if quote["bid"] > 10 and random.random() < 0.06}
    for row in stale:
        quote = request["quotes"][row]
        factor = random.choice([0.7, 1.3])
        quote.update(bid=quote["bid"] * factor, ask=quote["ask"] * factor)
    found = prepared(**request)
    assert set(found.reasons) >= STALE
    assert not found.chain.used[list(stale)].any()
    assert sum(reason in STALE and row not in stale for row, reason in enumerate(found.reasons)) <= 1


def test_a_sharp_smile_without_arbitrage_is_kept_whole():
    smile = {50: 0.42, 65: 0.35, 80: 0.27, 100: 0.17, 120: 0.22, 140: 0.27, 170: 0.33}
    quotes = [{"expiry": 0.25, "strike": strike, "volatility": volatility} for strike, volatility in smile.items()]
    assert prepared(MARKET, quotes).chain.used.all()


def test_two_series_of_one_date_are_both_used():
    morning, evening = (black_quotes(0.1, 100, 0, range(94, 107), each, 0.01) for each in (0.25, 0.256))
    assert prepared({"spot": 100, "rate": 0}, morning + evening).chain.used.all()
