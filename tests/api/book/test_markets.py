"""Named markets, sides, multipliers, and fields that fill a file's rows."""

import json

import pytest

import greekfire
from greekfire.api.book.book import read_book
from greekfire.core.errors import Refusal, detail
from tests.api.book.support import AAPL, MARKETS, SPX, codes, positions, read
from tests.app.samples import CALL, MARKET

FEW = {"paths": 4096}


@pytest.mark.parametrize(
    ("size", "units"),
    [
        ({"quantity": 2, "side": "Sell", "multiplier": 100}, -200),
        ({"quantity": -2, "side": "short"}, -2),
        ({"quantity": -2, "side": "long"}, -2),
        ({"multiplier": 0.5}, 0.5),
    ],
)
def test_the_total_counts_side_and_multiplier(size, units):
    book = greekfire.price_portfolio(trades=[{"contract": CALL, **size}], market=MARKET, simulation=FEW, greeks="delta")
    (trade,) = book.trades
    assert trade.quantity * trade.multiplier == units
    assert book.total.price.value == units * trade.result.price.value
    assert book.total.greeks["delta"].value == units * trade.result.greeks["delta"].value


def test_a_named_market_prices_as_it_would_in_the_trade():
    assets = [{"name": name, "spot": 100, "volatility": 0.2} for name in "AB"]
    pair = {"name": "pair", "assets": assets, "correlation": 0.5, "valuation_date": "2026-01-02"}
    call = {**CALL, "option": "C", "expiry": "2026-09-18"}
    pairs = [({**call, "strike": 250}, AAPL), ({**call, "underlying": {"type": "best_of"}}, pair)]
    named, inline = (
        greekfire.price_portfolio(
            trades=[{"contract": contract, "market": pick(market)} for contract, market in pairs],
            markets=[*MARKETS, pair],
            greeks="delta",
            simulation=FEW,
        )
        for pick in (lambda market: market["name"], lambda market: market)
    )
    assert named.total == inline.total
    assert list(named.total.greeks) == ["delta.AAPL", "delta.A", "delta.B"]
    assert [trade.underlying for trade in named.trades] == ["AAPL", "pair"]


def test_an_unknown_name_fails_its_trade_and_a_bad_market_the_book():
    trades = [{"contract": CALL, "market": "IBM", "side": "sell"}]
    (trade,) = greekfire.price_portfolio(trades=trades, markets=MARKETS).trades
    assert (trade.quantity, trade.error[0]["loc"]) == (None, ["trades", 0, "market"])
    assert "SPX, AAPL" in trade.error[0]["msg"]
    for markets, loc in [([SPX, SPX], "name"), ([SPX, MARKET], "name"), ([SPX, {**AAPL, "spot": -1}], "spot")]:
        with pytest.raises(Refusal) as refused:
            greekfire.price_portfolio(trades=trades, markets=markets)
        assert refused.value.loc == ("markets", 1, loc)


def test_a_stale_market_is_warned_of():
    def warnings(date, used=("SPX", "AAPL")):
        markets = [SPX, {**AAPL, "valuation_date": date}]
        return greekfire.price_portfolio(
            trades=[{"contract": {**CALL, "strike": 1000}, "market": name} for name in used],
            markets=markets,
            simulation={"engine": "formula"},
        ).warnings

    assert warnings("2026-03-13T16:00") == warnings("2026-03-12", ["SPX"]) == ()
    assert "AAPL is of 2026-03-12, and SPX is of 2026-03-13" in warnings("2026-03-12")[0].message


def test_the_table_totals_each_underlying_and_says_each_error_once():
    def table(*names):
        trades = [{"contract": {**CALL, "strike": 0}, "market": name, "quantity": 2} for name in names]
        book = greekfire.price_portfolio(trades=trades, markets=MARKETS, greeks="delta,theta", simulation=FEW)
        lines = str(book).splitlines()
        return book.total.greeks, [line for line in lines if line.startswith("total")], lines

    greeks, (total,), lines = table("SPX", "IBM", "IBM")
    assert str(greeks["delta.SPX"]) in total
    assert str(greeks["theta"]) in total
    assert "theta is per year" in lines
    assert [line.partition(":")[0] for line in lines if line.startswith("error")] == ["error in 2 and 1 more"]
    assert [line.split()[1] for line in table("SPX", "AAPL")[1][1:]] == ["SPX", "AAPL"]


def test_options_fill_what_rows_lack_and_only_where_it_applies():
    text = b"type,strike,spot,side\n,90,,\nbarrier,100,101,buy\n"
    fills = "type=european option=P expiry=1 barrier=80 direction=down knock=out spot=100 volatility=20% side=sell"
    first, second = read_book(text, dict(each.split("=") for each in fills.split())).request.trades
    assert (first.contract.type, first.contract.option, first.market.spot, first.units) == ("european", "put", 100, -1)
    assert (second.contract.barrier, second.market.spot, second.market.volatility, second.units) == (80, 101, 0.2, 1)


@pytest.mark.parametrize("option", [{"spot": "abc"}, {"type": "euro"}, {"multiplier": "-100"}, {"side": "both"}])
def test_a_bad_option_is_refused_once(option):
    with pytest.raises(Refusal) as refused:
        read_book(b"type,strike\neuropean,90\n", option)
    assert refused.value.loc == tuple(option)


def test_a_cell_or_an_option_replaces_a_markets_field_with_a_warning():
    text = "name,type,option,strike,expiry,spot\nAAPL,european,C,250,2026-09-18,{}\n"
    assert codes(read(text.format("250.00"))) == []
    assert codes(read(text.replace("spot", "rate").format("4%"))) == []
    for book in (read(text.format(260)), read(text.format(""), spot=260)):
        market = book.request.market_of(book.request.trades[0])
        assert (market.spot, market.volatility, codes(book)) == (260, 0.3, ["market_overridden"])


@pytest.mark.parametrize(
    "cell", ["03/19/2027 16:00", "19/03/2027 4:00 PM", "19-Mar-27 16:00:00", "2027-03-19 16:00", "46465.666667"]
)
def test_a_date_keeps_its_time_of_day(cell):
    (position,) = positions(read(f"type,option,strike,expiry\neuropean,C,250,{cell}\n", [AAPL]))
    assert position[-1] == pytest.approx(371 + 16 / 24)


@pytest.mark.parametrize(
    ("request_", "loc"),
    [
        ({"file": {}}, ["file"]),
        ({"file": {"base64": "data:text/csv;base64,AA=="}}, ["file", "base64"]),
        ({"file": {"text": "a"}, "trades": []}, ["file"]),
        ({"file": {"text": "symbol\nAAPL"}, "markets": 3}, ["markets"]),
    ],
)
def test_a_file_in_json_is_refused_at_its_field(request_, loc):
    with pytest.raises(ValueError) as refused:
        read_book(json.dumps(request_).encode(), {})
    assert detail(refused.value)[0]["loc"] == loc


def test_options_can_leave_the_markets_alone():
    text = "name,type,option,strike,expiry\nAAPL,european,C,250,1\nKO,european,C,60,1\n"
    book = read(text, spot=60, volatility=0.2, rate=0.01, keep_markets=True)
    markets = [book.request.market_of(trade) for trade in book.request.trades]
    assert [(each.spot, each.volatility, each.rate) for each in markets] == [(250, 0.3, 0.04), (60, 0.2, 0.01)]
    assert codes(book) == []


def test_a_kept_market_does_not_serve_a_row_with_a_spot_and_no_name():
    book = read("type,option,strike,expiry,spot,volatility\neuropean,C,60,1,60,0.2\n", [AAPL], keep_markets=True)
    market = book.request.market_of(book.request.trades[0])
    assert (market.name, market.rate) == (None, 0)
