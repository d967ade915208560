"""Calendars, day counts, rolled schedules and lags, against QuantLib."""

import datetime
import math
import random
import subprocess
import sys

import numpy as np
import pytest
import QuantLib as ql

from greekfire import PriceRequest, Refusal
from greekfire.core.day_counts import Calendar
from greekfire.core.schedule import all_dates
from tests.api.analysis.support import ladder_of
from tests.support import run

CALENDARS = {
    "XNYS": ql.UnitedStates(ql.UnitedStates.NYSE),
    "target": ql.TARGET(),
    "XLON": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
    "weekdays": ql.WeekendsOnly(),
}
UNITS = {"BD": ql.Days, "W": ql.Weeks, "M": ql.Months, "Y": ql.Years}
MARKET = {"spot": 100, "volatility": 0.2, "valuation_date": "2027-01-04"}
BARRIER = {"type": "barrier", "option": "call", "strike": 100, "barrier": 90, "direction": "down", "knock": "out"}
ASIAN = {"type": "asian", "option": "call", "strike": 0}


def day_counter(name, calendar):
    counters = {"act/365": ql.Actual365Fixed(), "act/360": ql.Actual360(), "bus/252": ql.Business252(calendar)}
    return counters.get(name) or ql.Thirty360(ql.Thirty360.BondBasis)


def contract_of(contract, **market):
    return PriceRequest(contract=contract, market=MARKET | market).contract


def script(expiry, *events, **terms):
    return {"type": "script", "expiry": expiry, "events": [{"at": at, "do": do} for at, do in events], **terms}


def random_terms(count):
    draw = random.Random(2)
    for _ in range(count):
        name, day_count = draw.choice(list(CALENDARS)), draw.choice(["act/365", "act/360", "30/360", "bus/252"])
        today = ql.Date(1, 1, 2026) + draw.randrange(1200)
        market = {"valuation_date": today.ISO(), "calendar": name, "day_count": day_count}
        unit, length = draw.choice(list(UNITS)), draw.randrange(1, 4)
        yield draw, today, market, CALENDARS[name], day_counter(day_count, CALENDARS[name]), length, unit


def test_rolled_schedules_agree_with_quantlib():
    for draw, today, market, calendar, counter, length, unit in random_terms(150):
        start, end = today + draw.randrange(-400, 60), today + draw.randrange(70, 500)
        rolled = (calendar.advance(start, length * k, UNITS[unit], ql.Following) for k in range(1, 1000))
        expected = []
        while (day := next(rolled)) < end:
            expected.append(day)
        monitoring = {"every": f"{length}{unit}", "start": start.ISO()}
        contract = contract_of({**BARRIER, "expiry": end.ISO(), "monitoring": monitoring}, **market)
        times = all_dates(contract.monitoring, contract.expiry)
        future = [counter.yearFraction(today, day) for day in [*expected, end] if day >= today]
        assert len(times) == len(expected) + 1, (market, monitoring)
        assert times[times >= 0] == pytest.approx(future, abs=1e-11), (market, monitoring)


def test_a_lag_is_counted_from_each_fixing_date():
    for draw, today, market, calendar, counter, length, unit in random_terms(150):
        first = today + draw.randrange(5, 400)
        days = [first + k for k in range(35)]
        terms = {"expiry": days[-1].ISO(), "monitoring": [day.ISO() for day in days], "payment_lag": f"{length}{unit}"}
        contract = contract_of(BARRIER | terms, **market)
        paid = [counter.yearFraction(today, calendar.advance(day, length, UNITS[unit], ql.Following)) for day in days]
        assert contract.payment_times(np.array(contract.monitoring)) == pytest.approx(paid, abs=1e-11), market


def test_each_event_is_discounted_from_its_own_payment_date():
    days, calendar = [ql.Date(day, 1, 2027) for day in (4, 12, 13, 14, 15)], CALENDARS["XNYS"]  # The 18th is a holiday.
    contract = script("2027-01-15", ([day.ISO() for day in days], "pay(1)"), payment_lag="2bd")
    answer = run(contract, MARKET | {"rate": 0.5, "calendar": "XNYS"}, ["rho"])
    years = np.array([(calendar.advance(day, 2, ql.Days) - days[0]) / 365 for day in days])
    assert answer.price.value == pytest.approx(np.exp(-0.5 * years).sum(), rel=1e-12)
    assert answer.greeks["rho"].value == pytest.approx(-(years * np.exp(-0.5 * years)).sum(), rel=1e-9)


def test_a_list_of_holidays_is_a_calendar():
    assert contract_of({**BARRIER, "expiry": "2BD"}, calendar=["2027-01-05", "2027-01-07"]).expiry == 4 / 365


def test_the_holiday_library_is_imported_only_for_an_exchange():
    code = "import sys, greekfire; greekfire.PriceRequest(contract=%r, market=%r); print('holidays' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code % ({**BARRIER, "expiry": "3M"}, MARKET)], capture_output=True)
    assert done.stdout.strip() == b"False"


@pytest.mark.parametrize(
    ("today", "expiry", "hours"),
    [
        ("2027-01-04T09:30", "2027-01-04T16:00", 6.5),
        ("2027-01-04T09:30", "2027-01-06", 48),
        ("2027-01-04T09:30", "2D", 48),
        ("2027-01-04T09:30", "2027-01-05T00:00", 14.5),
        ("2027-01-04T09:30", datetime.datetime(2027, 1, 5), 24),
        ("2027-01-04", "2027-01-04 16:00:00", 16),
        (datetime.datetime(2027, 1, 4, 18), datetime.datetime(2027, 1, 5, 6), 12),
    ],
)
def test_times_of_day(today, expiry, hours):
    assert contract_of({**BARRIER, "expiry": expiry}, valuation_date=today).expiry == pytest.approx(hours / 24 / 365)


def test_a_time_falls_on_its_own_date_whatever_the_hour():
    calendar, day = Calendar(datetime.date(2027, 1, 4), 0.5), datetime.date(2027, 3, 19)
    times = np.array([calendar.years_until(day, share) for share in (0, 0.25, 0.5, 0.99)])
    assert calendar.days_of(times).tolist() == [day] * 4


def test_a_request_means_the_same_once_written_out_and_read_again():
    terms = {"expiry": "1Y", "monitoring": {"every": "1M", "start": "2026-10-31"}, "payment_lag": "2BD"}
    market = MARKET | {"valuation_date": "2027-01-04T09:30", "calendar": ["2027-02-01"], "day_count": "30/360"}
    request = PriceRequest(contract=BARRIER | terms, market=market)
    assert PriceRequest.model_validate_json(request.model_dump_json()) == request


@pytest.mark.parametrize("today", ["2027-01-04", "2027-03-30"])
@pytest.mark.parametrize("day_count", ["30/360", "bus/252"])
def test_dates_that_share_a_year_fraction_each_count_in_order(today, day_count):
    days = ["2027-03-30", "2027-03-31", "2027-04-01", "2027-04-03", "2027-04-04", "2027-04-05"]
    contract = script(days[-1], (days, "n = 2 * n + 1"), (days[-1:], "pay(n)"), variables={"n": 0})
    assert run(contract, MARKET | {"valuation_date": today, "day_count": day_count}).price.value == 63


def test_an_average_weighs_dates_that_share_a_year_fraction():
    fixings = ["2027-03-31", "2027-04-01", "2027-10-01"]
    market = MARKET | {"day_count": "30/360", "rate": 0.3}
    answer = run({**ASIAN, "expiry": fixings[-1], "fixings": fixings}, market, variance_reduction=[])
    expected = 100 * (2 * math.exp(0.3 * (87 - 267) / 360) + 1) / 3
    assert answer.closed_form.price == pytest.approx(expected)
    assert answer.price.value == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("whole", "rest"),
    [
        ({**ASIAN, "strike": 98, "past_fixings": [95, 97]}, "fixings"),
        (BARRIER, "monitoring"),
        ({"type": "lookback", "option": "put", "running_extremum": 104}, "monitoring"),
        ({"type": "american", "option": "put", "strike": 100}, "exercise"),
    ],
)
def test_a_whole_schedule_prices_as_what_is_left_of_it(whole, rest):
    market, terms = MARKET | {"rate": 0.05}, whole | {"expiry": "2027-03-10"}
    rolled = terms | {rest: {"every": "1M", "start": "2026-10-10"}}
    left = terms | {rest: ["2027-01-11", "2027-02-10", "2027-03-10"]}
    assert run(rolled, market, paths=1024).price == run(left, market, paths=1024).price
    ladders = [
        ladder_of(
            contract=each,
            market=market,
            time_shifts=[0, 0.01],
            spot_shifts=[0],
            simulation={"paths": 1024, "backend": "numpy"},
        )
        for each in (rolled, left)
    ]
    assert [point.result.price for point in ladders[0].points] == [point.result.price for point in ladders[1].points]


@pytest.mark.parametrize(
    ("terms", "worth"),
    [
        ({**BARRIER, "barrier": 110}, None),
        ({**BARRIER, "knock": "in", "rebate": 3}, 3),
        ({"type": "lookback", "option": "call", "strike": 100, "running_extremum": 104}, 4),
    ],
)
def test_once_every_date_is_past_nothing_more_is_watched(terms, worth):
    answer = run(terms | {"monitoring": [-0.2, -0.1]}, MARKET, ["delta"])
    vanilla = run({"type": "european", "option": "call", "strike": 100}, MARKET, ["delta"])
    assert answer.price.value == pytest.approx(vanilla.price.value if worth is None else worth)
    assert answer.greeks["delta"].value == pytest.approx(vanilla.greeks["delta"].value if worth is None else 0)


@pytest.mark.parametrize(
    ("contract", "market", "message"),
    [
        ({**ASIAN, "fixings": [-0.2, -0.1, 1], "past_fixings": [95]}, {}, "past_fixings: .*2, not 1"),
        ({**ASIAN, "fixings": 4, "averaging_start": -1}, {}, "past_fixings: .*1, not 0"),
        ({"type": "lookback", "option": "put", "monitoring": [-0.1, 1]}, {}, "running_extremum: .*began"),
        ({"type": "american", "option": "put", "strike": 1, "exercise": [-0.1]}, {}, "exercise: .*lapsed"),
        (script(1, ({"every": "1M", "start": "-1Y"}, "pay(1)")), {}, r"at\.start: .*variables"),
        ({**BARRIER, "monitoring": {"every": "0M"}}, {}, "every: .*above 0"),
        ({**BARRIER, "monitoring": {"every": 0.25}}, {}, "every: send a tenor"),
        ({**BARRIER, "monitoring": {"every": "1M", "end": 2}}, {}, "end: .*after expiry"),
        ({**BARRIER, "monitoring": {"every": "1M", "start": 2}}, {}, "start: .*after the end"),
        ({**BARRIER, "payment_lag": "2027-02-01"}, {}, "payment_lag: .*not a date"),
        ({**BARRIER, "payment_lag": "-2BD"}, {}, "payment_lag"),
        ({**BARRIER, "expiry": "2027-02-01T25:00"}, {}, "expiry: .*not a time of day"),
        ({**BARRIER, "expiry": "2027-02-01T16:00+01:00"}, {}, "expiry: .*no time zone"),
        (BARRIER, {"calendar": "Paris"}, "calendar: .*XNYS.*list of holidays"),
        (BARRIER, {"calendar": ["soon"]}, r"calendar\[0\]: send a date"),
    ],
)
def test_refusals_name_the_field_and_the_fix(contract, market, message):
    with pytest.raises(Refusal, match=message):
        run(contract, MARKET | market)
