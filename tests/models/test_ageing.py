"""A market that is valued after the day on which it was made."""

import datetime

import pytest

import greekfire
from greekfire.api.reading import read_json
from greekfire.models.market import Market
from tests.api.analysis.support import CALL, HESTON, black_scholes, ladder_of
from tests.support import run

MADE, TODAY, END, YEARS = "2027-01-14", "2027-03-28", "2028-01-14", 73 / 365
CURVE = {"times": ["1M", 0.5, END], "values": [0.02, 0.03, 0.04]}
SURFACE = {"type": "surface", "times": [0.1, 0.5, 1], "strikes": [70, 100, 130], "values": [[0.3, 0.26, 0.25]] * 3}


@pytest.mark.parametrize(
    "volatility",
    [
        HESTON,
        SURFACE,
        {"type": "term_structure", "times": [0.1, 1], "values": [0.4, 0.25]},
        {"type": "local", "times": [0, 1], "spots": [60, 140], "values": [[0.4, 0.3], [0.25, 0.2]]},
    ],
    ids=lambda volatility: volatility["type"],
)
def test_it_ages_as_under_a_time_shift(volatility):
    dividends = [{"time": "2027-02-03", "amount": 1}, {"time": 0.6, "fraction": 0.02}]
    market = {"spot": 100, "volatility": volatility, "rate": CURVE, "dividends": dividends, "valuation_date": MADE}
    call, settings = {**CALL, "expiry": END}, {"backend": "numpy", "paths": 512, "steps": 16}
    (point,) = ladder_of(contract=call, market=market, spot_shifts=[0], time_shifts=[TODAY], simulation=settings).points
    later = run(call, {**market, "as_of": MADE, "valuation_date": TODAY}, **point.result.simulation.model_dump())
    assert later.price.value == pytest.approx(point.result.price.value, rel=1e-9)


def test_a_calibrated_market_says_when_it_was_made():
    known = {"spot": 100, "rate": 0.05, "dividend_yield": 0.02, "dividends": [{"time": 0.1, "fraction": 0.05}]}
    quotes = [{"expiry": END, "strike": strike, "volatility": 0.25} for strike in (80, 100, 120)]
    fitted = greekfire.calibrate(market={**known, "valuation_date": MADE}, quotes=quotes).model_dump(mode="json")
    assert fitted["market"]["as_of"] == MADE
    answer = run({**CALL, "expiry": END}, {**fitted["market"], "valuation_date": TODAY}, engine="formula", paths=None)
    assert answer.price.value == pytest.approx(black_scholes(expiry=1 - YEARS)["price"], rel=1e-3)


@pytest.mark.parametrize("valuation_date", [None, MADE, "2027-01-04"])
def test_with_no_later_day_it_has_no_effect(valuation_date):
    market = {"spot": 100, "volatility": 0.2, "dividends": [{"time": 0.1, "amount": 1}], "as_of": MADE}
    assert Market.model_validate({**market, "valuation_date": valuation_date}).dividends[0].time == 0.1


def test_it_ages_only_once():
    market = {"spot": 100, "volatility": 0.2, "rate": CURVE, "as_of": MADE, "valuation_date": TODAY}
    once = Market.model_validate({**market, "closes": {MADE: 99}})
    assert once.rate.times[-1] == pytest.approx(1 - YEARS)
    assert Market.model_validate(once.model_dump(mode="json")) == once


@pytest.mark.parametrize(
    ("day_count", "today", "ex_date", "remains"),
    [
        ("30/360", "2027-03-31", "2027-04-01", True),
        ("30/360", "2027-04-01", "2027-04-01", False),
        ("bus/252", "2027-03-27", "2027-03-29", True),
        ("bus/252", "2027-03-29", "2027-03-29", False),
    ],
)
def test_a_dividend_is_gone_from_its_date_on(day_count, today, ex_date, remains):
    market = {"spot": 100, "volatility": 0.2, "dividends": [{"time": ex_date, "amount": 1}], "day_count": day_count}
    assert bool(Market.model_validate({**market, "as_of": MADE, "valuation_date": today}).dividends) == remains


def test_json_may_hold_many_years_of_closes():
    days = (datetime.date(2010, 1, 1) + datetime.timedelta(day) for day in range(5000))
    closes = read_json(("{" + ",".join(f'"{day}": 100' for day in days) + "}").encode())
    assert len(Market(spot=100, volatility=0.2, closes=closes).closes.days) == 5000
