import datetime

import pytest

from greekfire.api.files.closes import ClosesOptions, read_closes
from greekfire.core.errors import Refusal
from tests.api.files.chains.support import workbook

DAYS = [datetime.date(2026, 3, day) for day in (11, 12, 13)]
ACME = dict(zip(DAYS, (101.25, 99.5, 102.0), strict=True))
SPX = dict(zip(DAYS, (6775.8, 6672.62, 6632.19), strict=True))


def rows(form):
    return "".join(form(day, ACME[day], SPX[day]) + "\n" for day in DAYS)


def read(body, names=("ACME", "SPX"), **more):
    return read_closes(body.encode() if isinstance(body, str) else body, names, **more)


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


BOTH = {
    "wide": "date,ACME,SPX,note\n" + rows(lambda d, a, s: f"{d},{a},{s},fine"),
    "a row of units": "date,ACME,SPX\n,USD,points\n" + rows(lambda d, a, s: f"{d},{a},{s}"),
    "pandas, with zones": ",ACME,^SPX\n" + rows(lambda d, a, s: f"{d} 00:00:00-04:00,{a},{s}"),
    "an index first": ",Date,ACME,SPX\n" + rows(lambda d, a, s: f"{d.day},{d:%m/%d/%y},{a},{s}"),
    "german": "Kurse\nStand;14.03.2026\n\nDatum;ACME;SPX\n"
    + rows(lambda d, a, s: f"{d:%d.%m.%Y};{german(a)};{german(s)}"),
    "long": "symbol,date,open,close\n" + rows(lambda d, a, s: f"ACME,{d},1,{a}\nSPX,{d},1,{s}\nXYZ,{d},1,oops"),
    "stooq's bulk": "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\n"
    + rows(lambda d, a, s: f"ACME.US,D,{d:%Y%m%d},000000,1,{a}\n^SPX,D,{d:%Y%m%d},000000,1,{s}"),
    "yfinance": "Price,Close,Close,Low,Low\nTicker,ACME,SPX,ACME,SPX\nDate,,,,\n"
    + rows(lambda d, a, s: f"{d},{a},{s},1,1"),
    "yfinance by ticker": "Ticker,ACME,ACME,SPX,SPX\nPrice,Open,Close,Open,Close\nDate,,,,\n"
    + rows(lambda d, a, s: f"{d},1,{a},1,{s}"),
    "quantmod": "Index,ACME.Open,ACME.Close,ACME.Adjusted,SPX.Close\n" + rows(lambda d, a, s: f"{d},1,{a},2,{s}"),
    "bloomberg": "ACME US Equity,,,SPX Index,\nDate,PX_LAST,,Date,PX_LAST\n"
    + rows(lambda d, a, s: f"{d},{a},,{DAYS[2 - DAYS.index(d)]},{SPX[DAYS[2 - DAYS.index(d)]]}"),
    "workbook": workbook(Sheet1=[["Date", "ACME", "SPX"], *([d, ACME[d], SPX[d]] for d in reversed(DAYS))]),
    "a sheet for each": workbook(ACME=[["Date", "Close"], *ACME.items()], SPX=[["Date", "Close"], *SPX.items()]),
}
YAHOO = "Date,Open,High,Low,Close,Adj Close,Volume\n" + rows(lambda d, a, s: f"{d},1,2,3,{a},{a - 1},500")
ONE = {
    "yahoo": YAHOO,
    "nasdaq": "Date,Close/Last,Volume,Open\n" + rows(lambda d, a, s: f"{d:%m/%d/%Y},${a},5,$1"),
    "investing": '"Date","Price","Open","Vol.","Change %"\n'
    + rows(lambda d, a, s: f'"{d:%b %d, %Y}","{a}","1","5.1M","0.2%"'),
}


@pytest.mark.parametrize("layout", BOTH)
def test_each_layout_gives_the_same_closes_in_order(layout):
    closes = read(BOTH[layout])
    assert closes == ({"ACME": ACME, "SPX": SPX}, DAYS, [])
    assert list(closes.by_name["SPX"]) == DAYS


@pytest.mark.parametrize("layout", ONE)
def test_a_file_that_names_nothing_serves_a_lone_name_only(layout):
    assert read(ONE[layout], ["ACME"]).by_name == {"ACME": ACME}
    with pytest.raises(Refusal, match="whose closes"):
        read(ONE[layout])


def test_adjusted_closes_are_taken_on_request_or_with_a_warning():
    assert read(YAHOO, ["ACME"], prefer_adjusted=True).by_name["ACME"][DAYS[0]] == 100.25
    assert [each.code for each in read("Date,Adj Close\n2026-03-11,5\n", [""]).notices] == ["closes_adjusted"]


@pytest.mark.parametrize("mark", ["", "null", "N/A", "#N/A N/A", "."])
def test_a_missing_close_is_not_filled_in(mark):
    closes = read(BOTH["wide"].replace("99.5", mark))
    assert closes.by_name == {"ACME": {DAYS[0]: 101.25, DAYS[2]: 102.0}, "SPX": SPX}
    assert closes.days == DAYS


def test_a_ticker_may_be_a_fields_word():
    assert read("Date,OPEN,LOW\n2026-03-11,5,250\n", ["LOW"]).by_name == {"LOW": {DAYS[0]: 250}}
    stacked = "Price,Close,Close,Open,Open\nTicker,LOW,OPEN,LOW,OPEN\nDate,,,,\n2026-03-11,250,5,1,1\n"
    assert read(stacked, ["LOW"]).by_name == {"LOW": {DAYS[0]: 250}}


def test_a_repeat_that_agrees_passes_and_a_split_draws_a_warning():
    closes = read("date,ACME\n3/13/98,100\n3/13/98,100\n3/16/98,50.5\nAverage,75\n")
    assert closes.by_name == {"ACME": {datetime.date(1998, 3, 13): 100, datetime.date(1998, 3, 16): 50.5}}
    assert [each.code for each in closes.notices] == ["rows_skipped", "closes_jump"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("date,ACME\n2026-03-11,5\n2026-03-11,6\n", "row 3, column ACME: .* row 2 gives 5"),
        ("date,ACME\n2026-03-11,5\n2026-03-12,0\n", "row 3, column ACME: '0' is no close"),
        ("date,ACME\n2026-03-11,1.2%\n", "is no close"),
        ("date,ACME\n2026-03-11,5\n2026-02-30,5\n", "row 3: '2026-02-30' is not a whole date"),
        ("date,ACME\n2026-03-11,1,005.5\n", "under no column"),
        ("date,ACME\n01/02/2026,5\n", "dmy or mdy"),
        ("date,XYZ\n2026-03-11,5\n", "closes of 'XYZ', and none of 'ACME'"),
        ("date,ACME\n2026-03-11,null\n", "is missing"),
        ("2026-03-11,5\n2026-03-12,6\n", "no table of closes"),
        ("", "no table of closes"),
    ],
)
def test_what_is_in_doubt_is_refused(text, said):
    with pytest.raises(Refusal, match=said):
        read(text)


def test_an_option_settles_the_order_of_dates():
    closes = read("date,ACME\n11/03/2026,5\n", options=ClosesOptions(dates="dmy"))
    assert closes.by_name == {"ACME": {DAYS[0]: 5}}
