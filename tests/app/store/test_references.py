"""A stored market gives the digits that the same market gives in full, wherever it stands."""

import pytest

from tests.app.samples import CALL, MARKET
from tests.app.servers import fault, serving
from tests.app.store.support import FORMULA, SMILE, call_on, ok, store, timeless

FEW = {"paths": 1024, "steps": 2}
DATED = {**SMILE, "volatility": {**SMILE["volatility"], "times": ["2026-09-18", "2028-03-17"]}}
MARKETS = {
    "ACME": SMILE,
    "flat": MARKET,
    "dated": DATED,
    "aged": {**SMILE, "as_of": "2026-03-02"},
    "doubtful": {**MARKET, "rate": {"times": [1, 2], "values": [0.75, 0.8]}},
}
BOOK = {"trades": [{"contract": CALL, "tags": {"stored": "yes"}}], "simulation": FORMULA}
ROWS = {"text": "name,type,option,strike,expiry\nACME,european,call,100,1\n"}


@pytest.fixture(scope="module")
def client():
    with serving(max_body_bytes=20_000) as client:
        for name, market in MARKETS.items():
            store(client, name, market)
        yield client


def in_full(name, **overrides):
    return {**MARKETS[name], **overrides}


def by_name(stored, **overrides):
    return {"stored": stored, **overrides}


CASES = {
    "a new spot": ("price", lambda on: call_on(on("ACME", spot=103))),
    "dates on a later day": ("price", lambda on: call_on(on("dated", valuation_date="2026-04-13"))),
    "aged further": ("price", lambda on: call_on(on("aged", valuation_date="2026-04-13"))),
    "aged by an override": ("price", lambda on: call_on(on("ACME", as_of="2026-03-02"))),
    "a doubt of units": ("price", lambda on: call_on(on("doubtful"))),
    "a trade's own": ("portfolio", lambda on: {**BOOK, "trades": [{"contract": CALL, "market": on("ACME")}]}),
    "a file's": ("portfolio", lambda on: {"file": ROWS, "markets": [on("ACME")], "simulation": FORMULA}),
    "previous": ("risk", lambda on: {**BOOK, "market": on("ACME", spot=101), "previous": on("ACME")}),
    "previous, listed": ("risk", lambda on: {"file": ROWS, "markets": [on("ACME", spot=99)], "previous": [on("ACME")]}),
    "exposure": ("exposure", lambda on: {**BOOK, "market": on("flat"), "times": [0.5], "simulation": {"paths": 1024}}),
    "solve": ("solve", lambda on: {**call_on(on("flat")), "solve_for": "market.volatility", "target": 12}),
    "ladder": ("ladder", lambda on: {**call_on(on("ACME")), "spot_shifts": [0, 0.1]}),
    "a book's ladder": ("ladder", lambda on: {**BOOK, "market": on("flat"), "spot_shifts": [0.1]}),
    "paths": ("paths", lambda on: {"contract": CALL, "market": on("flat"), "count": 2, "simulation": {"steps": 2}}),
}


@pytest.mark.parametrize(("route", "request_on"), CASES.values(), ids=CASES)
def test_the_same_answer(client, route, request_on):
    stored, sent = (ok(client.post(f"/v1/{route}", json=request_on(on))) for on in (by_name, in_full))
    assert timeless(stored) == timeless(sent)
    assert not any(trade.get("error") for trade in stored.get("trades", ()))


def test_a_book_picks_a_nameless_market_by_its_stored_name(client):
    book = {**BOOK, "trades": [{"contract": CALL, "market": "flat"}], "markets": [by_name("flat")], "greeks": "delta"}
    assert list(ok(client.post("/v1/portfolio", json=book))["total"]["greeks"]) == ["delta.flat"]


def test_stored_assets_bring_their_rate_unless_they_differ(client):
    def price(**market):
        contract = {**CALL, "underlying": {"type": "worst_of"}}
        request = {"contract": contract, "market": {**market, "correlation": 0.5}, "simulation": FEW}
        return client.post("/v1/price", json=request)

    stored = [by_name("flat"), by_name("flat", name="B", spot=90)]
    sent = [{"name": "flat", "spot": 100, "volatility": 0.2}, {"name": "B", "spot": 90, "volatility": 0.2}]
    assert ok(price(assets=stored))["price"] == ok(price(assets=sent, rate=0.05))["price"]
    assert ok(price(assets=stored, rate=0.01))["price"] == ok(price(assets=sent, rate=0.01))["price"]
    assert fault(price(assets=[by_name("flat"), by_name("doubtful")]), 422)["loc"] == ["market", "rate"]
    assert fault(price(assets=[by_name("none")]), 422)["loc"] == ["market", "assets", 0, "stored"]


def test_a_calibration_takes_all_but_the_volatility(client):
    quotes = [{"expiry": 1, "strike": strike, "option": "call", "volatility": 0.3} for strike in (90, 100, 110)]
    fit = ok(client.post("/v1/calibrate", json={"market": by_name("flat"), "quotes": quotes}))
    assert fit == ok(client.post("/v1/calibrate", json={"market": {"spot": 100, "rate": 0.05}, "quotes": quotes}))


def test_stored_markets_count_toward_the_limit_on_a_body(client):
    book = {"trades": [{"contract": CALL, "market": by_name("dated")}] * 150}
    assert "list each once in markets" in fault(client.post("/v1/portfolio", json=book), 422)["msg"]
