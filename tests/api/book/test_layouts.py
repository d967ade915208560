"""Positions that a careless reader would price as something else."""

import pytest

from greekfire.core.errors import Refusal
from tests.api.book.support import AAPL, AAPL_CALLS, AAPL_SHARES, codes, positions, read

CALL = "AAPL260918C00262500"
SHORT_CALLS = ("AAPL", -200, *AAPL_CALLS[2:])


def book_of(text, markets=(AAPL,), **options):
    return read(text, markets, **{"multiplier": 100, "type": "american", **options})


def said(book):
    return " ".join(notice.message for notice in book.notices)


@pytest.mark.parametrize(
    "text",
    [
        f"Stocks\nSymbol,Shares\nAAPL,1500\n\nOptions\nLast,Symbol,Quantity,Multiplier\n18,{CALL},2,100",
        f"Ticker,Shares\nAAPL,1500\nSymbol,Contracts\n{CALL},2",
        f"Symbol,Shares,Contracts\nAAPL,1500,\n{CALL},,2",
        f"Symbol,Long Qty,Short Qty\nAAPL,1500,0\n{CALL},2,",
        "Description,Symbol,Units\nAAPL 100 COVERED CALL FUND,AAPL,1500\nCALL APPLE $262.50 EXP 09/18/26,AAPL,2",
        "Symbol,Name,Size\nAAPL,Apple Inc,1500\nAAPL,AAPL Sep 18 '26 $262.50 Call,2",
    ],
)
def test_shares_and_options_are_both_found(text):
    assert positions(book_of(text)) == [AAPL_SHARES, AAPL_CALLS]


@pytest.mark.parametrize(
    "text",
    [
        f"Symbol,Position,Quantity\n{CALL},Short,2",
        f"Symbol,Position,Size\n{CALL},Short,2",
        f"Symbol,Long,Short\n{CALL},0,2",
        f"Symbol,Lots,Size\n{CALL},-2,100",
    ],
)
def test_a_short_position_is_short(text):
    assert positions(book_of(text)) == [SHORT_CALLS]


@pytest.mark.parametrize(
    "words",
    [
        "CALL (AAPL) APPLE INC SEP 18 26 $262.5 (100 SHS)",
        "AAPL SEP 18 2026 262.50 CALL",
        "AAPL 18SEP26 262.5C",
        "Apple 2026-09-18 Call @ 262.5",
        "AAPL 9/18/2026 Call $262.50",
        "Call Apple 262,50 18.09.2026",
        "AAPL C262.5 18-Sep-26",
    ],
)
def test_an_option_may_be_named_only_in_words(words):
    assert positions(book_of(f'Symbol,Details,Qty\nAAPL,"{words}",2')) == [AAPL_CALLS]


@pytest.mark.parametrize(
    "words", ["AAPL SEP26 262.5 CALL", "PUT APPLE INC", "CALL APPLE $262.5 EXP 09/10/26", "AAPL FUT SEP26", "Option"]
)
def test_what_may_be_an_option_is_not_priced_as_shares(words):
    (fault,) = positions(book_of(f"Symbol,{'Type' if words == 'Option' else 'Description'},Qty\nAAPL,{words},2"))
    assert words in fault["msg"]


@pytest.mark.parametrize(
    ("text", "fix", "expected"),
    [
        (f"Symbol,On Hand\n{CALL},-2", "quantity:On Hand", SHORT_CALLS),
        (f"Symbol,Open\n{CALL},-2", "quantity:Open", SHORT_CALLS),
        (f"Symbol,Account Qty\n{CALL},-2", "quantity:Account Qty", SHORT_CALLS),
        (f"Symbol,Size,Bestand\n{CALL},100,2", "quantity:Bestand", AAPL_CALLS),
        (f"Symbol,Qty,Richtung\n{CALL},2,Verkauf", "side:Richtung", SHORT_CALLS),
    ],
)
def test_a_column_that_could_hold_the_size_is_asked_about(text, fix, expected):
    with pytest.raises(Refusal, match=f"set the option columns to {fix};"):
        book_of(text)
    assert positions(book_of(text, columns=fix)) == [expected]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("quantity:Anzhal", "no 'Anzhal'"),
        ("Anzahl:quantity", "comes before its heading"),
        ("quantity", "field:heading"),
    ],
)
def test_a_faulty_columns_option_is_refused(columns, message):
    with pytest.raises(Refusal, match=message):
        book_of(f"Symbol,Anzahl\n{CALL},2", columns=columns)


def test_a_second_quantity_that_differs_is_reported():
    book = book_of(f"Symbol,Qty,Shares\n{CALL},2,200")
    assert (positions(book), said(book)) == ([AAPL_CALLS], "these columns were not read: 'Shares'")


def test_a_history_of_trades_is_not_added_to_the_positions():
    text = f"Trade History\nSymbol,Qty,Side,Strike\n{CALL},5,BUY,262.5\n\nOptions\nSymbol,Qty\n{CALL},2\n"
    book = book_of(text)
    assert positions(book) == [AAPL_CALLS]
    assert "row 3, under 'Trade History'" in said(book)


def test_a_table_in_another_language_takes_no_columns_from_the_one_above():
    _, fault = positions(book_of(f"Symbol,Qty,Last\n{CALL},2,18\n\nWert,Kurs,Bestand\nAAPL,250,1500"))
    assert "starts at row 4" in fault["msg"]


def test_a_second_view_of_the_same_positions_is_warned_of():
    assert codes(book_of(f"Symbol,Qty\n{CALL},2\n\nSymbol,Qty,Delta\n{CALL},2,0.5")) == ["positions_repeated"]


@pytest.mark.parametrize(
    "row", ["AAPL1 260918C00262500,AAPL,,,,", "AAPL,,AAPL2,C,262.5,2026-09-18", "AAPL1,AAPL,,C,262.5,2026-09-18"]
)
def test_an_adjusted_contract_is_warned_of(row):
    assert "adjusted_contract" in codes(book_of(f"Symbol,Underlying,Root,Right,Strike,Expiry\n{row}"))


@pytest.mark.parametrize(
    ("now", "cells", "hours", "warnings"),
    [
        ("T10:00", "2026-03-13 16:00,", 6, []),
        ("T10:00", "3/13/2026,4:15 PM", 6.25, []),
        ("T10:00", ",4pm", 6, []),
        ("T10:00", "2026-03-13T16:00:00-04:00,", 6, ["time_zone_assumed"]),
        ("T10:00", "2026-03-13,", 0, ["time_of_day_missing"]),
        ("", "2026-03-13 16:00,", 16, ["time_of_day_missing"]),
    ],
)
def test_an_option_that_expires_today(now, cells, hours, warnings):
    market = {**AAPL, "valuation_date": f"2026-03-13{now}"}
    book = book_of(f"Symbol,Qty,Expiry,Expiry Time\nAAPL260313C00250000,1,{cells}", [market])
    assert (positions(book)[0][-1], codes(book)) == (pytest.approx(hours / 24, abs=1e-6), warnings)


def test_expiries_in_several_zones_are_put_on_one_clock():
    text = "name,option,strike,expiry\nAAPL,call,250,2026-03-13 16:00 ET\nAAPL,call,250,2026-03-13 15:00 CT"
    days = [each[-1] for each in positions(book_of(text, [{**AAPL, "valuation_date": "2026-03-13T10:00"}]))]
    assert days == [0.25, 0.25]


def test_the_day_that_a_listed_option_or_a_share_was_bought_is_not_read():
    text = f"Symbol,Qty,Trade Date\nAAPL,1500,Various\n{CALL},2,01/02/2026"
    assert positions(book_of(text)) == [AAPL_SHARES, AAPL_CALLS]


def test_a_market_ages_once_for_a_row_that_changes_it():
    dividends = [{"time": 10 / 365, "amount": 1}]
    older = {**AAPL, "as_of": "2026-03-10", "dividends": dividends}
    (trade,) = book_of(f"Symbol,Qty,Spot\n{CALL},2,251", [older]).request.trades
    assert trade.market.dividends[0].time == pytest.approx(7 / 365)


def test_a_rows_currency_comes_before_the_one_given_for_every_row():
    text = "Symbol,Qty,Ccy\nAAPL,1,usd\nAAPL,1,EUR\nAAPL,1,"
    request = book_of(text, book_currency="USD", fx="JPY:0.0067,EUR:1.1", currency="JPY").request
    assert [request.market_of(trade).currency for trade in request.trades] == ["USD", "EUR", "JPY"]
