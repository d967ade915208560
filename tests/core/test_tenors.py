import datetime
import random

import pytest
import QuantLib as ql

import greekfire
from greekfire import PriceRequest, Refusal
from greekfire.api.book.book import read_book

UNITS = {"D": ql.Days, "BD": ql.Days, "W": ql.Weeks, "M": ql.Months, "Y": ql.Years}
DAY_COUNTS = {
    "act/365": ql.Actual365Fixed(),
    "act/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
}
CALL = {"type": "european", "option": "call", "strike": 100}
MARKET = {"spot": 100, "volatility": 0.2}


def expiry(time, **market):
    return PriceRequest(contract={**CALL, "expiry": time}, market={**MARKET, **market}).contract.expiry


def quantlib_years(today, length, unit, day_count="act/365"):
    start, days = ql.Date(today.day, today.month, today.year), ql.WeekendsOnly()
    if unit == "BD":
        end = days.advance(start, length, ql.Days, ql.Following)
    else:
        end = days.adjust(start + ql.Period(length, UNITS[unit]), ql.Following)
    return DAY_COUNTS[day_count].yearFraction(start, end)


@pytest.mark.parametrize(
    ("tenor", "years"),
    [("10D", 10 / 365), ("5bd", 5 / 252), ("2w", 14 / 365), ("3M", 0.25), (" 18 m ", 1.5), ("1Y", 1), ("0D", 0)],
)
def test_without_a_date_each_unit_has_a_fixed_length(tenor, years):
    assert expiry(tenor) == years


def test_with_a_date_tenors_agree_with_quantlib():
    draw = random.Random(1)
    month_ends = [datetime.date(2028, month, 1) - datetime.timedelta(1) for month in range(1, 13)]
    any_days = [datetime.date(2026, 1, 1) + datetime.timedelta(draw.randrange(1500)) for _ in range(150)]
    for today in month_ends + any_days:
        for unit in UNITS:
            length, day_count = draw.randrange(40), draw.choice(list(DAY_COUNTS))
            found = expiry(f"{length}{unit}", valuation_date=today, day_count=day_count)
            assert found == pytest.approx(quantlib_years(today, length, unit, day_count), abs=1e-12), (today, unit)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("day", [13, 14, 15, 16])
def test_a_negative_tenor_counts_back(unit, day):
    today = datetime.date(2026, 3, day)
    asian = {**CALL, "type": "asian", "expiry": 1, "fixings": "continuous", "past_average": 100}
    request = PriceRequest(
        contract={**asian, "averaging_start": f"-4{unit}"}, market={**MARKET, "valuation_date": today}
    )
    assert request.contract.averaging_start == pytest.approx(quantlib_years(today, -4, unit))


def test_a_tenor_moves_into_the_next_month_and_a_date_stays():
    assert expiry("1M", valuation_date="2026-01-30") == 31 / 365  # 28 February is a Saturday.
    assert expiry("2026-02-28", valuation_date="2026-01-30") == 29 / 365


def test_curves_dividends_and_schedules_take_tenors():
    request = PriceRequest(
        contract={**CALL, "type": "asian", "expiry": "1Y", "fixings": ["6M", "1Y"]},
        market={
            **MARKET,
            "rate": {"times": ["1W", "2Y"], "values": [0, 0]},
            "dividends": [{"time": "3M", "amount": 1}],
        },
    )
    assert request.contract.fixings == (0.5, 1)
    assert request.market.rate.times == (7 / 365, 2)
    assert request.market.dividends[0].time == 0.25


def test_a_csv_book_takes_tenors():
    book = read_book(
        b"type,option,strike,expiry,fixings,spot,vol,valuation_date\n"
        b"asian,call,100,1y,[5BD 6M 1Y],100,0.2,\n"
        b"european,call,100,1M,,100,0.2,2026-01-30\n",
        {},
    )
    asian, european = (trade.contract for trade in book.request.trades)
    assert asian.fixings == (5 / 252, 0.5, 1)
    assert european.expiry == 31 / 365


@pytest.mark.parametrize(
    ("tenor", "says"),
    [("1.5Y", '"18M"'), ("3 months", '"18M"'), ("1Y6M", '"18M"'), ("-1M", "0 to 100"), ("999999Y", "within 100 years")],
)
def test_a_bad_tenor_is_refused_with_the_right_form(tenor, says):
    with pytest.raises(Refusal, match=says) as refused:
        greekfire.price(contract={**CALL, "expiry": tenor}, market={**MARKET, "valuation_date": "2026-03-13"})
    assert refused.value.loc == ("contract", "expiry")
