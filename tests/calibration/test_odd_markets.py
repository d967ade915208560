"""Markets that are real, though they look like mistakes, and mistakes that look real."""

import math

import pytest
import QuantLib as ql

import greekfire
from greekfire.core.errors import Refusal
from tests.calibration.chains import black_quotes

MARKET = {"spot": 100, "rate": 0.04}


def chain(expiry, level=100, carry=0.04, volatility=0.4, steps=range(80, 125, 5), rate=0.04):
    strikes = [level * step / 100 for step in steps]
    return black_quotes(expiry, level * math.exp(carry * expiry), rate, strikes, volatility, level * 1e-4)


def codes(answer):
    return [notice.code for notice in answer.warnings]


def call_price(market, expiry, engine):
    contract = {"type": "european", "option": "call", "strike": 100, "expiry": expiry}
    return greekfire.price(contract=contract, market=market, simulation={"engine": engine}).price.value


@pytest.mark.parametrize(
    ("expiries", "carry", "volatility"), [([0.03], -1.6, 0.8), ([0.03, 0.1], 2.5, 0.9), ([1 / 365], 0.04, 14.0)]
)
def test_a_short_yield_or_volatility_may_pass_the_limits_of_a_year(expiries, carry, volatility):
    quotes = [quote for expiry in expiries for quote in chain(expiry, 100, carry, volatility)]
    market = greekfire.calibrate(market=MARKET, quotes=quotes).model_dump(mode="json")["market"]
    expiry = expiries[-1]
    forward, discount = 100 * math.exp(carry * expiry), math.exp(-0.04 * expiry)
    truth = ql.blackFormula(ql.Option.Call, 100, forward, volatility * expiry**0.5, discount)
    for engine in ("formula", "pde"):
        assert call_price(market, expiry, engine) == pytest.approx(truth, rel=2e-3)


@pytest.mark.parametrize(
    ("field", "said"),
    [
        ({"dividend_yield": 1.6}, "from -1 to 1, not 1.6"),
        ({"dividend_yield": {"times": [0.1, 0.5], "values": [9, 2.1]}}, r"values\[1\]: send a number from -2 to 2,"),
        ({"dividend_yield": {"times": [0, 2], "values": [1.1, 0]}}, "from -1 to 1"),
        ({"volatility": {"type": "surface", "times": [0.25], "strikes": [90, 110], "values": [[9, 11]]}}, "0 to 10,"),
    ],
)
def test_a_point_is_limited_by_its_time(field, said):
    with pytest.raises(Refusal, match=said):
        call_price({**MARKET, "volatility": 0.2, **field}, 0.1, "formula")


def test_a_short_surface_in_percentages_is_doubted():
    surface = {"type": "surface", "times": [0.02], "strikes": [90, 110], "values": [[20, 20]]}
    contract = {"type": "european", "option": "call", "strike": 100, "expiry": 0.02}
    market = {**MARKET, "volatility": surface}
    assert "check_units" in codes(greekfire.price(contract=contract, market=market, simulation={"engine": "formula"}))
    quotes = [{"expiry": 0.02, "strike": strike, "volatility": 20} for strike in (90, 100, 110)]
    assert "check_units" in codes(greekfire.calibrate(market=MARKET, quotes=quotes))


WIDE = range(70, 135, 4)
STALE = {
    "four for one": chain(0.1, 400, steps=WIDE) + chain(0.5, 400, steps=WIDE),
    "three for two": chain(0.5, 150, steps=WIDE),
    "one for ten": chain(0.1, 10, steps=WIDE),
    "whole expiries": chain(0.3, 200, steps=WIDE) + chain(0.7, 200, steps=WIDE) + chain(0.8, 200, steps=WIDE),
    "calls alone": [quote for quote in chain(0.5, 400, steps=range(90, 160, 5)) if quote["option"] == "call"],
}


@pytest.mark.parametrize("kind", STALE)
def test_rows_from_before_a_split_are_left_out(kind):
    fresh = chain(0.1) + chain(0.5)
    answer = greekfire.calibrate(market=MARKET, quotes=fresh + STALE[kind])
    assert codes(answer) == ["quotes_before_split"]
    assert all(quote.left_out for quote in answer.quotes[len(fresh) :])
    assert [quote.fitted_volatility for quote in answer.quotes[: len(fresh)]] == pytest.approx([0.4] * 36, abs=2e-3)


def test_a_steep_curve_of_futures_or_a_high_unknown_rate_is_no_split():
    futures = chain(0.05, 75, volatility=1.5) + chain(0.13, 58, volatility=1.2) + chain(0.22, 45, volatility=1)
    assert "quotes_before_split" not in codes(greekfire.calibrate(market=MARKET, quotes=futures))
    long_dated = chain(10, carry=0.1, rate=0.1, steps=range(50, 900, 25))
    assert codes(greekfire.calibrate(market={"spot": 100}, quotes=long_dated)) == []


@pytest.mark.parametrize(("rate", "expected"), [(0.13, ["rate_implausible"]), (0.065, [])])
def test_a_fitted_rate_that_few_currencies_pay_is_warned_of(rate, expected):
    quotes = black_quotes(0.02, 100 * math.exp(0.02 * rate), rate, range(96, 105))
    assert codes(greekfire.calibrate(market={"spot": 100}, quotes=quotes)) == expected
    assert codes(greekfire.calibrate(market={"spot": 100, "rate": rate}, quotes=quotes)) == []
