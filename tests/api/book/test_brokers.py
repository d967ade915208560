"""The layouts are brokers' own. The positions in them are made up."""

import pytest

from greekfire.api.book.book import read_book
from greekfire.core.errors import Refusal
from tests.api.book.support import AAPL, AAPL_CALLS, AAPL_SHARES, POSITIONS, SPX, SPX_PUTS, codes, positions, read
from tests.api.files.chains.support import workbook

VIX = {**SPX, "name": "VIX", "spot": 600}
SCHWAB = """\
"Positions for account Individual ...123 as of 04:15 PM ET, 2026/03/13"

"Symbol","Description","Qty (Quantity)","Price","Price Chng % (Price Change %)","Mkt Val (Market Value)","Asset Type",
"SPXW 06/18/2026 6400.00 P","PUT S & P 500 INDEX $6400","-3","$150.10","2.5%","-$45,030.00","Option",
"AAPL 09/18/2026 262.50 C","CALL APPLE INC $262.5","2","$18.00","N/A","$3,600.00","Option",
"AAPL","APPLE INC","1,500","$250.00","-1.1%","$375,000.00","Equity",
"Cash & Cash Investments","--","--","--","--","$1,250.00","Cash and Money Market",
"Account Total","--","--","--","--","$334,820.00","--",
"""
FIDELITY = """\
\ufeffAccount Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Today's Gain/Loss Dollar,Type
Z1,Individual,SPAXX**,HELD IN MONEY MARKET,1250,,$1250.00,,Cash,
Z1,Individual, -SPXW260618P6400,"SPXW JUN 18 2026 $6,400 PUT",-3,$150.10,-$45030.00,+$12.00,Margin,
Z1,Individual, -AAPL260918C262.5,AAPL SEP 18 2026 $262.5 CALL,2,$18.00,$3600.00,n/a,Margin,
Z1,Individual,AAPL,APPLE INC,1500,$250.00,$375000.00,-$4.00,Cash,
Z1,Individual,Pending Activity,,,,-$20.00,,

"The data in this file is for your own use, and may be out of date."

"Date downloaded Mar-13-2026 4:30 p.m ET"
"""
INTERACTIVE_BROKERS = (
    "Statement,Header,Field Name,Field Value\n"
    + "Net Asset Value,Data,Cash,1000,1200\n" * 60
    + """\
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,Value,Code
Open Positions,Data,Summary,Equity and Index Options,USD,SPXW 18JUN26 6400 P,-3,100,140,-45030,
Open Positions,Data,Summary,Equity and Index Options,USD,AAPL 18SEP26 262.5 C,2,100,17,3600,
Open Positions,Total,,Equity and Index Options,USD,,,,,-41430,
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,Value,Code
Open Positions,Data,Summary,Stocks,USD,AAPL,1500,1,200,375000,
Open Positions,Data,Lot,Stocks,USD,AAPL,1000,,190,250000,
Open Positions,Data,Lot,Stocks,USD,AAPL,500,,220,125000,
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,Proceeds,Basis,Code
Trades,Data,Order,Stocks,USD,AAPL,"2026-03-02, 10:00:00",500,220,-110000,110001,O
"""
)
FLEX_QUERY = """\
ClientAccountID,AssetClass,Symbol,UnderlyingSymbol,Multiplier,Strike,Expiry,Put/Call,Quantity,MarkPrice,Side
U1,OPT,SPXW  260618P06400000,SPX,100,6400,20260618,P,-3,150.1,Short
U1,OPT,AAPL  260918C00262500,AAPL,100,262.5,20260918,C,2,18,Long
U1,STK,AAPL,,1,,,,1500,250,Long
"""
TASTYTRADE = """\
Account,Symbol,Type,Quantity,Exp Date,DTE,Strike Price,Call/Put,Underlying Last Price,P/L Open,Delta
5W1,SPXW  260618P06400000,OPTION,-3,"Jun 18, 2026",97d,"6,400",Put,"6,611.20",-12.00,90.1
5W1,AAPL  260918C00262500,OPTION,2,"Sep 18, 2026",189d,262.5,Call,251.00,200.00,97.0
5W1,AAPL,STOCK,"1,500",,,,,251.00,75000.00,1500
"""
ETRADE = """\
Account Summary
Account,Net Account Value,Total Gain $
Brokerage -1234,"$334,820.00",$210.00

Symbol,Last Price $,Change %,Qty #,Price Paid $,Value $
SPXW Jun 18 '26 $6400 Put,150.10,2.5,-3,140.00,-45030.00
AAPL Sep 18 '26 $262.50 Call,18.00,0,2,17.00,3600.00
AAPL,250.00,-1.1,1500,200.00,375000.00
CASH,,,,,1250.00
TOTAL,,,,,334820.00
"""
THINKORSWIM = """\
Position Statement for 123 (Individual) on 3/13/26 16:15:00

Instrument,Qty,Days,Trade Price,Mark,P/L Open
SPX,,,,,($12.00)
100 (Weeklys) 18 JUN 26 6400 PUT,-3,97,140.00,150.10,($12.00)
AAPL,,,,,$200.00
100 18 SEP 26 262.5 CALL,+2,189,17.00,18.00,$200.00
AAPL,"+1,500",,200.00,250.00,"$75,000.00"
"""
BLOTTER = """\
,Underlying,Symbol,Buy/Sell,Contracts,Contract Size,Rate
0,SPX,SPXW260618P06400000,SELL,3,100,N/A
1,-,aapl260918c00262500,B,2,100,NaN
2,AAPL,AAPL,Long,1500,-,-
"""
EXPORTS = {
    "Schwab": (SCHWAB, ["total_row_skipped", "rows_skipped"]),
    "Fidelity": (FIDELITY, ["rows_skipped"]),
    "statement": (INTERACTIVE_BROKERS, ["total_row_skipped", "rows_skipped"]),
    "Flex": (FLEX_QUERY, []),
    "tastytrade": (TASTYTRADE, []),
    "E*TRADE": (ETRADE, ["total_row_skipped", "rows_skipped"]),
    "thinkorswim": (THINKORSWIM, ["rows_skipped"]),
    "blotter": (BLOTTER, []),
}


@pytest.mark.parametrize("broker", EXPORTS)
def test_an_export_gives_its_positions(broker):
    text, warnings = EXPORTS[broker]
    book = read(text, multiplier=100)
    assert positions(book) == POSITIONS
    assert codes(book) == [*warnings, "type_assumed"]
    assert [trade.market for trade in book.request.trades] == ["SPX", "AAPL", "AAPL"]


@pytest.mark.parametrize(("old", "new"), [(",", ";"), (",", "\t"), (",", ", "), ("\n", "\r")])
def test_a_statement_that_was_saved_again_gives_its_positions(old, new):
    assert positions(read(INTERACTIVE_BROKERS.replace(old, new))) == POSITIONS


def test_a_date_may_have_become_a_float():
    assert positions(read(FLEX_QUERY.replace("20260618,", "20260618.0,"))) == POSITIONS


@pytest.mark.parametrize(
    ("symbol", "is_warned"),
    [("SPX260320", True), ("VIXW260325", True), ("SPXW260320", False), ("SPX260327", False), ("SPX260515", False)],
)
def test_an_option_that_soon_settles_at_the_open_is_warned_of(symbol, is_warned):
    assert ("morning_settlement" in codes(read(f"symbol,quantity\n{symbol}P06400000,1", [SPX, VIX]))) == is_warned


def test_skipped_rows_are_named():
    message = read(FIDELITY).notices[0].message
    assert all(each in message for each in ("row 2 ('SPAXX**')", "row 6 ('Pending", "row 8 ", "row 10 "))


def test_a_multiplier_is_one_unless_given_and_its_absence_is_warned_of():
    book = read(SCHWAB)
    assert [position[1] for position in positions(book)] == [-3, 2, 1500]
    assert "multiplier_missing" in codes(book)


@pytest.mark.parametrize(
    ("row", "column", "says"),
    [
        ("AAPL260931C00262500,1,,", "symbol", "no option symbol"),
        ("/ESM6,1,,", "symbol", "no option symbol"),
        ("MSFT,10,,", "symbol", "send a market"),
        ("MSFT260918C00400000,1,,", "name", "no market is named 'MSFT'"),
        ("AAPL1 260918C00262500,1,,", "name", "'AAPL1'"),
        ("AAPL260918C00262500,,,", "quantity", "blank"),
        ("AAPL260918C00262500,1,260,", "strike", "the symbol says 262.5"),
        ("AAPL260918C00262500,1,,9/25/2026", "expiry", "the symbol says '2026-09-18'"),
        ("AAPL260116C00262500,1,,", "expiry", "from valuation_date"),
    ],
)
def test_a_row_that_cannot_be_priced_is_an_error(row, column, says):
    good, bad = positions(read(f"symbol,quantity,strike,expiry\nSPXW260618P06400000,-3,,\n{row}", multiplier=100))
    assert (good, bad["loc"][-1]) == (SPX_PUTS, column)
    assert says in bad["msg"]


def test_a_table_of_something_else_is_not_read_as_positions():
    text = "Symbol,Shares\nAAPL,1500\n\nTrade Date,Symbol,Shares\nAAPL,20\nSYMBOL,SHARES\nAAPL,1500\n"
    first, other, last = positions(read(text))
    assert first == last == AAPL_SHARES
    assert "starts at row 4" in other["msg"]


def test_an_exports_unknown_columns_are_reported_but_a_misspelt_field_is_refused():
    text = "symbol,quantity,{}\nAAPL260918C00262500,200,100\n"
    assert "'Sector'" in read(text.format("Sector")).notices[0].message
    with pytest.raises(Refusal, match="did you mean 'multiplier'"):
        read(text.format("Multipler"))


def test_a_brokers_spot_and_volatility_serve_where_no_market_does():
    text = "Symbol,Qty,Underlying Price,IV %\nAAPL260918C00262500,200,$251,31.5\n"
    book = read(text, [SPX], valuation_date="2026-03-13")
    assert positions(book) == [AAPL_CALLS]
    assert (book.request.trades[0].market.spot, book.request.trades[0].market.volatility) == (251, 0.315)


def test_one_spot_for_several_underlyings_and_mixed_currencies_are_warned_of():
    text = "symbol,ccy\nAAPL260918C00262500,USD\nSAP260918C00200000,EUR\n"
    book = read(text, [], type="european", multiplier=100, spot=250, volatility=0.3, valuation_date="2026-03-13")
    assert codes(book) == ["spot_shared", "mixed_currencies"]


def test_a_workbook_is_read_from_the_sheet_that_holds_trades():
    rows = [["Desk 7"], [], [None, "Symbol", "Qty", "Rate"], [None, "AAPL260918C00262500", 2, 0.045]]
    options = {name: str(value) for name, value in AAPL.items()} | {"multiplier": "100"}
    book = read_book(workbook(Notes=[["name", "spot"], ["AAPL", 1]], Book=rows), options)
    assert (positions(book), book.row_numbers, book.request.trades[0].market.rate) == ([AAPL_CALLS], [4], 0.045)
    with pytest.raises(Refusal, match="'Monday', 'Tuesday'; set the option sheet"):
        read_book(workbook(Monday=rows, Tuesday=rows), options)
    assert positions(read_book(workbook(Monday=rows[:3], Tuesday=rows), options | {"sheet": "Tuesday"})) == [AAPL_CALLS]
    for cell in ("#N/A", "#REF!", "=A1/100"):
        (fault,) = positions(read_book(workbook(Book=[rows[2], [*rows[3][:3], cell]]), options))
        assert fault["loc"] == ["market", "rate"]
