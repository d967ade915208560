"""The same made-up quotes in each vendor's layout."""

import datetime

import pytest

from tests.api.files.chains.support import (
    JUNE,
    LINES,
    MARCH,
    PLAIN,
    SENT,
    SPOT,
    assert_is_the_chain,
    by_option,
    by_strike,
    codes,
    read,
    reasons,
    workbook,
)

CBOE_SIDE = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
CBOE_TABLE = f"Expiration Date,Calls,{CBOE_SIDE},Strike,Puts,{CBOE_SIDE}\n" + by_strike(
    lambda x: (
        f"{x.expiry:%a %b %d %Y},{x.occ('call', 'SPXW' if x.strike == 1200 else 'SPX')},5,-1,{x.call_bid},{x.call_ask},"
        f"3,0.2,0.5,0,7,{x.strike}.00,{x.occ('put')},5,-1,{x.put_bid},{x.put_ask},3,0.2,-0.5,0,7"
    )
)


def cboe(date, last=SPOT):
    return f'\nS&P 500 INDEX,Last: {last},Change:  -4.4\n"Date: {date}",Bid: 1190.1,Ask: 1210,Size: 1*1\n{CBOE_TABLE}'


def old_cboe_side(x, option, bid, ask):
    letter = chr(ord("A" if option == "call" else "M") + x.expiry.month - 1)
    return f"{x.expiry:%y %b} {x.strike}.00 (SPX{x.expiry:%y%d}{letter}{x.strike}),0.0,0.0,{bid},{ask},0,0,"


def in_sections(title, form):
    return "".join(title(day) + by_strike(form, [x for x in LINES if x.expiry == day]) for day in (MARCH, JUNE))


SELF_CONTAINED = {
    "Cboe": cboe("January 14, 2027 at 3:19 PM EST"),
    "Cboe, in German": cboe("14. Januar 2027 um 21:19 MEZ", last="1,203.50"),
    "Cboe, in Spanish": cboe("14 de enero de 2027, 15:19 GMT-5"),
    "Cboe, in Tokyo": cboe("2027年1月15日 GMT+9 06:30"),
    "Cboe, old": "SPX (S&P 500 INDEX),1203.50,+2.17,\nJan 14 2027 @ 11:12 ET,\n"
    "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,\n"
    + by_strike(lambda x: "".join(old_cboe_side(x, *side) for side in x.sides())),
    "Cboe DataShop": "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_size_1545,bid_1545,"
    "ask_1545,underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod,underlying_bid_eod,underlying_ask_eod\n"
    + by_option(
        lambda x, o, b, a: f"^SPX,2027-01-14,SPXW,{x.expiry},{x.strike}.000,{o[0]},0,9,{b},{a},1203,1204,1,2,3,4"
    ),
    "OptionsDX": "[QUOTE_UNIXTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_IV], [C_LAST], [C_SIZE], "
    "[C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_SIZE], [STRIKE_DISTANCE]\n"
    + by_strike(
        lambda x: (
            f"1799960400, 2027-01-14, 1203.500000, {x.expiry}, 1.0, , 0, 1 x 2, {x.call_bid}, {x.call_ask}, "
            f"{x.strike}.000000, {x.put_bid}, {x.put_ask}, 1 x 2, 5"
        )
    ),
    "thinkorswim": "Stock quote and option quote for SPX on 1/14/27 10:02:20\n\nUNDERLYING\n"
    'LAST,LX,Net Chng,BID,BX,ASK,AX\n"1,203.50",Q,0,1190,Q,1210,Q\n\n'
    + in_sections(
        lambda day: (
            f"\n{day:%d %b %y}  (64)  100 (Weeklys)\n,,Impl Vol,BID,BX,ASK,AX,Exp,Strike,BID,BX,ASK,AX,Impl Vol,,\n"
        ),
        lambda x: (
            f",,<empty>,{x.call_bid},C,{x.call_ask},C,{x.expiry:%d %b %y},{x.strike},{x.put_bid},C,{x.put_ask},C,--,,"
        ),
    ),
    "labels beside their values": "Spot;1.203,5\nValuation date;14.01.2027\n\n"
    + PLAIN.replace(",", ";").replace(".", ","),
    "a quote of the underlying": "Symbol,Last,Change\nSPX,1203.5,-2\nAs of 2027-01-14\n" + PLAIN,
    "a sentence": "ACME options as of 14-Jan-2027 (spot 1203.5)\n" + PLAIN,
}

LACKING = {
    "Yahoo": "Contract Name,Last Trade Date (EST),Strike,Last Price,Bid,Ask,% Change,Volume,Implied Volatility\n"
    + by_option(lambda x, o, b, a: f'{x.occ(o)},1/4/2027 3:59 PM,"{x.strike:,}",9,{b},{a},0%,-,22.15%'),
    "yfinance": ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,impliedVolatility\n"
    + by_option(lambda x, o, b, a: f"7,{x.occ(o)},2026-12-08 14:36:26+00:00,{x.strike}.0,9,{b},{a},,1e-05"),
    "OptionMetrics": "secid,date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,ticker,exercise_style\n"
    + by_option(lambda x, o, b, a: f"1,20270114,x,{x.expiry:%Y%m%d},{o[0].upper()},{x.strike}000,{b},{a},SPX,E"),
    "Nasdaq": "expirygroup,expiryDate,c_Last,c_Bid,c_Ask,strike,p_Last,p_Bid,p_Ask\n"
    + in_sections(
        lambda day: f'"{day:%B %d, %Y}",,,,,,,,\n',
        lambda x: f",{x.expiry:%b %d},--,{x.call_bid},{x.call_ask},{x.strike}.00,--,{x.put_bid},{x.put_ask}",
    ),
    "Interactive Brokers": "symbol,secType,lastTradeDateOrContractMonth,strike,right,bid,ask\n"
    + by_option(lambda x, o, b, a: f"SPX,OPT,{x.expiry:%Y%m%d},{x.strike},{o[0].upper()},{b},{a}"),
    "padded OCC symbols alone": "symbol,bid,ask\n" + by_option(lambda x, o, b, a: f"{x.occ(o, 'SPX   ')},{b},{a}"),
    "puts on the left": "PUTS,,,,CALLS\nBid,Ask,Expiry,Strike,Bid,Ask\n"
    + by_strike(lambda x: f"{x.put_bid},{x.put_ask},{x.expiry},{x.strike},{x.call_bid},{x.call_ask}"),
    "a header of two rows": "Expiry,Calls,,Strike,Puts,\n,Bid,Ask,,Bid,Ask\n"
    + by_strike(lambda x: f"{x.expiry},{x.call_bid},{x.call_ask},{x.strike},{x.put_bid},{x.put_ask}"),
    "saved by pandas": "Expiry,Ask,Bid,Strike,Bid.1,Ask.1\n"
    + by_strike(lambda x: f"{x.expiry},{x.call_ask},{x.call_bid},{x.strike},{x.put_bid},{x.put_ask}"),
    "calls, then puts": "Calls\nExpiry,Strike,Bid,Ask\n"
    + by_strike(lambda x: f"{x.expiry},{x.strike},{x.call_bid},{x.call_ask}")
    + "Total,,,\n\nPuts\nExpiry,Strike,Bid,Ask\n"
    + by_strike(lambda x: f"{x.expiry},{x.strike},{x.put_bid},{x.put_ask}"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
}


@pytest.mark.parametrize("name", SELF_CONTAINED)
def test_a_file_that_says_its_spot_and_date(name):
    chain = read(SELF_CONTAINED[name])
    assert_is_the_chain(chain)
    assert not reasons(chain)
    assert codes(chain) == (["valuation_date_moved"] if "Tokyo" in name else [])


@pytest.mark.parametrize("name", LACKING)
def test_a_file_that_is_sent_them(name):
    chain = read(LACKING[name], **SENT)
    assert_is_the_chain(chain)
    assert not reasons(chain) + codes(chain)


def test_nse_names_no_expiry():
    header = "CALLS,,PUTS\n,OI,VOLUME,IV,LTP,BID QTY,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,ASK QTY,LTP,IV,VOLUME,OI,\n"
    rows = by_strike(
        lambda x: (
            f',"2,54,729",-,-,-,65,{x.call_bid},{x.call_ask},65,"{x.strike:,.2f}",65,{x.put_bid},{x.put_ask},65,-,-,-,-,'
        ),
        LINES[:3],
    )
    assert_is_the_chain(read(header + rows, **SENT, expiry=str(MARCH)), LINES[:3])


def test_barchart_dates_a_file_below_its_rows():
    rows = by_option(lambda x, o, b, a: f'"{x.strike:,.2f}",+5%,{b},1,{a},1,unch,43%,{o.title()},01/11/27', LINES[:3])
    footer = '"Downloaded from Barchart.com as of 01-14-2027 09:52am CST"\n'
    body = "Strike,Moneyness,Bid,Mid,Ask,Latest,Change,IV,Type,Time\n" + rows + footer
    assert_is_the_chain(read(body, spot=SPOT, expiry=str(MARCH)), LINES[:3])


def test_bloomberg_has_a_title_for_each_expiry_and_cuts_its_tickers_short():
    rows = [["Calls"], ["Ticker", "Strike", "Bid", "Ask", "Last", "IVM", "Volm"] * 2]
    for x in LINES:
        if x.strike == 1150:
            rows.append([f"{x.expiry:%d-%b-%y} ({64 if x.expiry == MARCH else 155}d); CSize 100; R 4.26; IFwd 1210.17"])
        ticker = f"SPX {x.expiry.month}/{x.expiry:%d/%y} %s{x.strike // 10}"
        rows.append([cell for o, b, a in x.sides() for cell in (ticker % o[0].upper(), x.strike, b, a, 0, 21.5, 0)])
    assert_is_the_chain(read(workbook(Sheet1=rows), spot=SPOT))


def test_a_workbook_with_a_sheet_for_each_expiry_and_one_of_notes():
    sheets = {
        f"{day:%d %b %Y}": [
            [None, "Bid", "Ask", "Strike", "Bid", "Ask"],
            *([None, x.call_bid, x.call_ask, x.strike, x.put_bid, x.put_ask] for x in LINES if x.expiry == day),
        ]
        for day in (MARCH, JUNE)
    }
    body = workbook(Notes=[["Spot", SPOT], ["As of", datetime.datetime(2027, 1, 14, 16)]], **sheets)
    assert_is_the_chain(read(body))
    assert_is_the_chain(read(body, sheet="18 Jun 2027", **SENT), LINES[3:])


def test_deribit_quotes_in_the_coin():
    rows = by_option(
        lambda x, o, b, a: (
            f"ETH-{x.expiry:%d%b%y}-{x.strike}-{o[0]},{b / SPOT},{a / SPOT},1215,{SPOT},1799960400000".upper()
        )
    )
    chain = read("instrument_name,bid_price,ask_price,underlying_price,index_price,timestamp\n" + rows)
    assert_is_the_chain(chain)
    assert codes(chain) == ["check_units"]


def test_an_exchange_settlement_file():
    header = "Strike price;Call/Put;Expiry;Last price;Daily settlem. price\n"
    rows = by_option(lambda x, o, b, a: f"{x.strike:,.2f};{o};{x.expiry:%d.%m.%Y};1;{b}")
    prices = [quote.price for quote in read(header + rows, **SENT).request.quotes]
    assert prices == [bid for x in LINES for _, bid, _ in x.sides()]


@pytest.mark.parametrize(
    ("stamp", "day"),
    [
        ("16 January 2027 at 07:34 GMT-5", 15),  # Saturday
        ("January 17, 2027 at 11:00 PM EST", 15),
        ("January 18, 2027 at 7:00 AM EST", 15),  # Monday, before the open
        ("January 19, 2027 at 7:00 AM PST", 19),
        ("19 January 2027, 09:00 UTC\N{MINUS SIGN}5", 18),
        ("19. Januar 2027 um 00:30 MEZ", 18),
        ("19 January 2027 at 20:00 GMT+5:30", 19),
        ("19 January 2027 at 19:59 GMT+5:30", 18),
    ],
)
def test_a_download_holds_the_quotes_of_the_last_session(stamp, day):
    chain = read(cboe(stamp))
    assert chain.request.market.valuation_date == datetime.date(2027, 1, day)
    assert codes(chain) == ([] if day == 19 else ["valuation_date_moved"])


def test_a_date_that_is_sent_never_moves():
    chain = read(cboe("14 January 2027"), valuation_date="2027-01-16", spot="1200")
    assert (str(chain.request.market.valuation_date), chain.request.market.spot) == ("2027-01-16", 1200)
    assert not codes(chain)
