"""Chains with times of day, premiums in a coin, or headings of their own."""

import datetime

import pytest

from greekfire.core.errors import Refusal
from tests.api.files.chains.support import (
    HEADER,
    PLAIN,
    SENT,
    SPOT,
    assert_is_the_chain,
    by_option,
    by_strike,
    codes,
    read,
    reasons,
)
from tests.calibration.chains import black_quotes


def timed(header, cells, title=""):
    rows = "".join(f"{cells},{strike},call,{bid},{bid + 0.1}\n" for strike, bid in ((99, 1.2), (100, 0.4), (101, 0.1)))
    return f"{title}{header},strike,option,bid,ask\n{rows}"


@pytest.mark.parametrize(
    ("text", "sent", "warnings"),
    [
        (timed("quote_datetime,expiry", "2027-01-14 10:00,2027-01-14 16:00"), None, []),
        (timed("Quote Date,Quote Time,Expiry,Expiry Time", "1/14/2027,10:00 AM,1/14/2027,4:00 PM"), None, []),
        (timed("timestamp,expiry", "2027-01-14T15:00:00Z,2027-01-14 16:00 ET"), None, []),
        (timed("timestamp,expiration_timestamp", "1799920800000,1799942400000"), None, []),
        (timed("expiry", "14.01.2027 16:00", "As of 14.01.2027 10:00\n"), None, []),
        (timed("expiry", "2027-01-14 16:00"), "2027-01-14T10:00", []),
        (timed("expiry", "2027-01-14 16:00 ET"), "2027-01-14T10:00", ["time_zone_assumed"]),
    ],
)
def test_an_option_that_expires_this_afternoon_has_its_hours(text, sent, warnings):
    chain = read(text, spot=100, valuation_date=sent)
    assert chain.request.market.valuation_date == datetime.datetime(2027, 1, 14, 10)
    assert [quote.expiry * 365 * 24 for quote in chain.request.quotes] == pytest.approx([6] * 3)
    assert codes(chain) == warnings


@pytest.mark.parametrize("cells", ["2027-01-14,2027-01-14 16:00", "2027-01-14 10:00,2027-01-14"])
def test_one_time_of_day_without_the_other_is_warned_of(cells):
    chain = read(timed("date,expiry", cells), spot=100)
    assert (chain.request.quotes[0].expiry, codes(chain)) == (0, ["time_of_day_missing"])


def test_one_of_a_days_snapshots_must_be_chosen():
    text = "".join(timed("timestamp,expiry", f"2027-01-14 {hour}:00,2027-01-14 16:00") for hour in (10, 11))
    with pytest.raises(Refusal, match="2 times, from 10:00 to 11:00"):
        read(text, spot=100)
    chain = read(text, spot=100, valuation_date="2027-01-14T11:00")
    assert reasons(chain) == [(row, "other time: quoted at 10:00:00") for row in (2, 3, 4)]


def priced(spot, unit, name, options=("call", "put"), volatility=0.6):
    quotes = black_quotes(0.1, spot, 0, [spot * step for step in (0.9, 0.95, 1, 1.05, 1.1)], volatility)
    quotes = [quote for quote in quotes if quote["option"] in options]
    rows = "".join(f"{name},0.1,{q['strike']},{q['option']},{q['price'] / unit:.12f}\n" for q in quotes)
    return "underlying,years,strike,option,price\n" + rows, [quote["price"] for quote in quotes]


@pytest.mark.parametrize("is_coin", [True, False])
@pytest.mark.parametrize(
    ("spot", "name", "options"), [(60000, "", ("call", "put")), (20, "SOL", ("call", "put")), (3000, "ETH", ("call",))]
)
def test_the_prices_show_their_unit(spot, name, options, is_coin):
    text, truth = priced(spot, spot if is_coin else 1, name, options)
    chain = read(text, spot=spot)
    assert [quote.price for quote in chain.request.quotes] == pytest.approx(truth)
    assert codes(chain) == ["check_units"] * is_coin


@pytest.mark.parametrize(("spot", "name", "options"), [(1.2, "XRP", ("call", "put")), (60000, "", ("call",))])
def test_a_unit_in_doubt_must_be_sent(spot, name, options):
    text, truth = priced(spot, spot, name, options)
    with pytest.raises(Refusal, match="premium_unit"):
        read(text, spot=spot)
    chain = read(text, spot=spot, premium_unit="coin")
    assert ([quote.price for quote in chain.request.quotes], codes(chain)) == (pytest.approx(truth), [])


def test_an_exchange_rate_near_one_is_in_cash():
    assert codes(read(priced(1.1, 1, "EURUSD", volatility=0.08)[0], spot=1.1)) == []


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Fin,Achat,Vente,Prix; EUR,Achat,Vente", "expiry:fin, bid:Achat, ask:Vente, strike:Prix; EUR"),
        (
            "T,A,B,Bid,C,D",
            {"expiry": "T", "call_bid": "A", "call_ask": "B", "strike": "Bid", "put_bid": "C", "put_ask": "D"},
        ),
    ],
)
def test_columns_names_the_headings(header, columns):
    rows = by_strike(lambda x: f"{x.expiry},{x.call_bid},{x.call_ask},{x.strike},{x.put_bid},{x.put_ask}")
    assert_is_the_chain(read(f"{header}\n{rows}", columns=columns, **SENT))


def test_a_heading_that_the_file_lacks_is_refused():
    with pytest.raises(Refusal, match="no 'Kassa'"):
        read(PLAIN, columns="spot:Kassa", **SENT)


def test_an_adjusted_root_is_left_out_or_warned_of():
    rows = by_option(lambda x, option, bid, ask: f"ACME,ACME,{x.expiry},{x.strike},{option},{bid},{ask}")
    chain = read(f"underlying_symbol,root,{HEADER}{rows}ACME,ACME1,2027-03-19,{SPOT},call,1,2", **SENT)
    assert [reason.partition(":")[0] for _, reason in reasons(chain)] == ["adjusted contract"]
    alone = by_option(lambda x, option, bid, ask: f"{x.occ(option, 'ACME1')},{bid},{ask}")
    assert "adjusted_contract" in codes(read(f"symbol,bid,ask\n{alone}", **SENT))
