"""A request is sized by its counts before its dates are made, and its reading can be stopped."""

import datetime
import json

import numpy as np
import pytest
from pydantic import ValidationError

from greekfire import PortfolioRequest, PriceRequest
from greekfire.api import request
from greekfire.api.reading import read_json
from greekfire.core import calendar, limits, schedule
from greekfire.core.business_days import business_days_after
from greekfire.core.errors import Cancelled, Refusal, detail
from tests.checkpoints import counting_checkpoints

MARKET = {"spot": 100, "volatility": 0.2, "valuation_date": "2027-01-04"}
DAILY = {"every": "1BD"}


@pytest.fixture
def made(monkeypatch):
    """The length of each schedule that is made from a count or a tenor."""
    lengths = []

    def recording(make):
        def recorded(*arguments):
            times = make(*arguments)
            lengths.append(len(times))
            return times

        return recorded

    for name in ("_rolled", "_equally_spaced"):
        monkeypatch.setattr(schedule, name, recording(getattr(schedule, name)))
    return lengths


def fault_of(model, **fields):
    with pytest.raises(ValidationError) as raised:
        model(market=MARKET, **fields)
    (fault,) = detail(raised.value)
    return fault["loc"], fault["msg"]


def script(schedules, expiry=1):
    return {"type": "script", "expiry": expiry, "events": [{"at": at, "do": "pay(spot)"} for at in schedules]}


def asian(fixings, expiry=1):
    return {"contract": {"type": "asian", "option": "call", "expiry": expiry, "fixings": fixings}}


def test_a_script_whose_events_each_have_many_dates_of_their_own_is_refused(made):
    loc, message = fault_of(PriceRequest, contract=script({"count": 50_000 - n} for n in range(64)))
    assert loc == ["contract", "events"]
    assert "64 events may fall on at most 78,125 different dates; send fewer" in message
    assert len(made) == 2


@pytest.mark.parametrize(
    "schedules",
    [
        [{"count": 50_000}] * 64,
        [{**DAILY, "start": f"{n}M"} for n in range(64)],
        [{"count": 50_000 - n} for n in range(8)],
    ],
    ids=["the same dates", "daily from different starts", "few events"],
)
def test_a_script_may_have_many_dates_if_they_are_shared_or_its_events_few(schedules):
    assert len(PriceRequest(contract=script(schedules, 30), market=MARKET).contract.events) == len(schedules)


def test_a_large_book_of_daily_trades_is_read_without_making_a_date(made):
    book = PortfolioRequest(market=MARKET, trades=[asian(DAILY, 30)] * 2000)
    assert sum(trade.contract.date_count() for trade in book.trades) == 2000 * 30 * 252
    assert made == []


def test_the_most_trades_may_each_be_watched_daily_for_years():
    book = PortfolioRequest(market=MARKET, trades=[asian(DAILY, 7)] * limits.MAX_TRADES)
    assert book.trades[-1].contract.expiry == 7


@pytest.mark.parametrize(
    "trade", [asian(50_000), {"contract": script([{"count": 25_000}] * 2)}], ids=["asian", "script"]
)
def test_a_book_is_refused_at_the_trade_that_takes_it_past_the_limit_on_dates(trade, made):
    with counting_checkpoints() as checkpoints:
        loc, message = fault_of(PortfolioRequest, trades=[trade] * 401)
    with counting_checkpoints() as checkpoints_of_more:
        assert fault_of(PortfolioRequest, trades=[trade] * 402) == (loc, message)
    assert loc == ["trades", 400]
    assert "pass the limit of 20,000,000 dates here; split the book" in message
    assert made == []
    assert len(checkpoints_of_more) - len(checkpoints) < len(checkpoints) / 401  # The last trade was not validated.


def test_extra_dates_count_once_for_each_result_that_repeats_them():
    simulation = {"extra_dates": np.linspace(0.1, 1, 10_001).tolist()}
    assert PortfolioRequest(market=MARKET, trades=[asian(1)] * 499, simulation=simulation)
    loc, message = fault_of(PortfolioRequest, trades=[asian(1)] * 500, simulation=simulation)
    assert loc == ["simulation", "extra_dates"]
    assert "each of the 500 results repeats them, so send at most 10,000" in message


def test_a_list_of_holidays_is_read_once_however_many_trades_name_its_market(monkeypatch):
    holidays = [str(datetime.date(2031, 1, 1) + datetime.timedelta(n)) for n in range(100)]
    read, read_date = [], calendar.read_date
    monkeypatch.setattr(calendar, "read_date", lambda day: read.append(day) or read_date(day))
    markets = [{**MARKET, "name": "A", "calendar": holidays}]
    book = PortfolioRequest(markets=markets, trades=[{**asian(1, "4Y"), "market": "A"}] * 50)
    assert book.trades[-1].contract.expiry == (datetime.date(2031, 4, 11) - datetime.date(2027, 1, 4)).days / 365
    assert len(read) == 100


@pytest.mark.parametrize("roll", ["backward", "forward"])
@pytest.mark.parametrize("counts", [0, 3, -400, np.arange(-250, 250)], ids=["0", "3", "-400", "each its own"])
def test_business_days_are_counted_as_numpy_counts_them(counts, roll):
    random, day = np.random.default_rng(0), np.timedelta64(1, "D")
    holidays, days = np.datetime64("2027-01-01") + random.integers(0, 900, (2, 500)) * day
    open_days = np.busdaycalendar(holidays=holidays)
    expected = np.busday_offset(days, counts, roll, busdaycal=open_days)
    assert business_days_after(days, counts, roll, open_days).tolist() == expected.tolist()


@pytest.mark.parametrize(
    "trades",
    [
        [asian(1)] * 300,
        [asian([f"{n}BD" for n in range(1, 301)], 2)],
        [asian([str(datetime.date(2027, 1, 5) + datetime.timedelta(n)) for n in range(300)])],
    ],
    ids=["trades", "tenors", "dates"],
)
def test_validation_can_be_stopped_at_each_trade_and_each_date(trades):
    with counting_checkpoints(stop_at=299), pytest.raises(Cancelled):
        PortfolioRequest(market=MARKET, trades=trades)


@pytest.mark.parametrize("item", [1, 0.5, {}])
def test_json_can_be_stopped_within_a_list(item):
    with counting_checkpoints(stop_at=299), pytest.raises(Cancelled):
        read_json(json.dumps([item] * 300).encode())


def test_an_object_with_too_many_fields_is_refused_before_each_is_faulted():
    with pytest.raises(Refusal, match="starts with 'v0' has 1,001 fields; send only known ones"):
        read_json(json.dumps({"variables": {f"v{n}": "x" for n in range(1001)}}).encode())


def test_a_long_list_of_greeks_is_refused_from_its_start(monkeypatch):
    seen = []
    monkeypatch.setattr(request, "spelling", lambda name: seen.append(name) or name)
    assert fault_of(PriceRequest, **asian(1), greeks=["all"] * 5000) == (["greeks"], "send at most 64 items")
    assert len(seen) == 65


def test_spaces_after_a_number_are_passed_over_once():
    """With backtracking this would not end for hours."""
    contract = {"type": "european", "option": "call", "expiry": 1, "strike": "1" + " " * 2_000_000 + "x"}
    loc, message = fault_of(PriceRequest, contract=contract)
    assert (loc, message[:18]) == (["contract", "strike"], "send a number, not")


@pytest.mark.parametrize(("rights", "lags"), [(224, 0), (100, 401)])
def test_a_script_with_too_many_rights_is_refused_before_it_is_traced(rights, lags):
    lines = ["exercise(spot)"] * rights + ["pay(1, lag=1)"] * lags

    def payoffs(lines):
        events = [{"at": [1], "do": "\n".join(lines[start : start + 50])} for start in range(0, len(lines), 50)]
        sent = PriceRequest(contract={"type": "script", "expiry": 1, "events": events}, market=MARKET)
        return sent.contract.payoffs(sent.contract.today(sent.market))

    assert len(payoffs(lines[:-1])) == 1
    with pytest.raises(Refusal, match=f"contract.events: {rights} rights and {lags} payments with a lag are too many"):
        payoffs(lines)
