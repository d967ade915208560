"""`greekfire.Client` gives what the package gives, and so does the command line with `--server`."""

import datetime
import json
import threading
from concurrent.futures import CancelledError
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import greekfire
from greekfire.app import examples
from tests.app.samples import ASIAN, CALL, ENDLESS, MARKET, SMALL
from tests.app.servers import serving
from tests.app.store.support import FORMULA, SMILE, call_on, timeless
from tests.app.test_cli import run

ROWS = pd.DataFrame([CALL, {**CALL, "strike": np.float64(110.1)}], index=["near", "far"])
CLOSES = pd.Series([99.0, 101.0], pd.to_datetime(["2026-03-11", "2026-03-12"]))
STARTED = {**ASIAN, "trade_date": "2026-03-10", "expiry": "2026-06-10", "average": "geometric"}
CURVE = {"times": [0.5, 2], "values": [0.03, 0.04]}
CALLS = {
    "keywords": ("price", None, {**call_on(SMILE), "greeks": "all"}),
    "a model": ("price", greekfire.PriceRequest(**SMALL), {"greeks": ["delta"]}),
    "closes": (
        "price",
        {**SMALL, "contract": {**STARTED, "fixings": ["2026-03-11", "2026-03-12", "2026-06-10"]}},
        {"market": {**MARKET, "valuation_date": datetime.date(2026, 3, 13), "closes": CLOSES}},
    ),
    "a DataFrame": ("price_portfolio", ROWS, {"market": SMILE, "multiplier": 100, "greeks": "delta", "engine": "auto"}),
    "a file": ("price_portfolio", None, {"trades": ROWS.to_csv(index=False).encode(), **MARKET, "engine": "auto"}),
    "risk": ("risk", ROWS, {"market": MARKET, "scenarios": [{"name": "down", "spot": -0.1}]}),
    "exposure": ("exposure", ROWS, {"market": MARKET, "times": [0.5], "paths": 1024}),
    "solve": ("solve", {"contract": CALL, "market": MARKET}, {"solve_for": "contract.strike", "target": 5}),
    "ladder": ("ladder", call_on(MARKET), {"spot_shifts": np.array([0, 0.1])}),
    "a book's ladder": ("ladder", ROWS, {"market": MARKET, "simulation": FORMULA, "spot_shifts": [0.1]}),
    "a chain": ("calibrate", examples.CHAIN.encode(), {"market": {"rate": CURVE}, "name": "X", "exercise": "european"}),
}


@pytest.fixture(scope="module")
def url():
    with serving(api_keys="key", path_prefix="/pricing") as server:
        yield f"{server.base_url}/pricing"


@pytest.fixture(scope="module")
def remote(url):
    with greekfire.Client(url, "key") as client:
        yield client


@pytest.mark.parametrize(("function", "request_", "fields"), CALLS.values(), ids=CALLS)
def test_the_packages_answer_at_once_or_as_a_job(remote, function, request_, fields):
    here = getattr(greekfire, function)(request_, **fields)
    for there in (getattr(remote, function)(request_, **fields), remote.submit(function, request_, **fields).result()):
        assert type(there) is type(here)
        assert timeless(there.model_dump(mode="json")) == timeless(here.model_dump(mode="json"))


def test_no_function_is_left_out():
    functions = {name for name in greekfire.__all__ if name.islower()}
    assert functions == {function for function, _, _ in CALLS.values()}


def test_stored_markets(remote):
    fit = remote.calibrate(examples.CHAIN.encode(), store="..")
    assert (fit.version, remote.store_market("..", fit.market), remote.store_market("a/b?", MARKET)) == (1, 2, 1)
    for version in (1, 2):
        there = remote.price(call_on({"stored": "..", "version": version}))
        assert there.price == greekfire.price(call_on(fit.market)).price
    remote.delete_market("..")
    assert (remote.market_names(), remote.market("a/b?", 1)) == (["a/b?"], MARKET)
    with pytest.raises(greekfire.Refusal, match="no market is stored"):
        remote.market("..")


def test_progress_and_cancelling(remote):
    def stop(progress):
        raise InterruptedError(progress["paths_done"])

    with pytest.raises(InterruptedError):
        remote.price(ENDLESS, progress=stop)
    job = remote.job(remote.submit("price", ENDLESS).id)
    with pytest.raises(InterruptedError):
        job.result(progress=stop)
    with pytest.raises(TimeoutError):
        job.result(timeout=0)
    assert (job.status(), job.cancel(), job.status()) == ("running", True, "cancelled")
    with pytest.raises(CancelledError):
        job.result()


def test_errors_are_the_packages(url, remote):
    unreachable = {**call_on(MARKET), "solve_for": "market.volatility", "target": 500}
    for ask in (lambda: remote.solve(unreachable), remote.submit("solve", unreachable).result):
        with pytest.raises(greekfire.Refusal, match="out of reach") as refusal:
            ask()
        assert refusal.value.loc == ("target",)
    with greekfire.Client(url, "wrong") as stranger, pytest.raises(greekfire.BackendUnavailable, match="keys"):
        stranger.market_names()


@contextmanager
def scripted(monkeypatch, *replies):
    """A client of a server that gives these statuses and headers in turn, and the waits that it makes."""
    left, waits = list(replies), []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, retry_after = left.pop(0)
            self.send_response(status)
            self.send_header("Retry-After", retry_after)
            self.end_headers()
            self.wfile.write(json.dumps({"names": ["a"], "detail": [{"msg": "busy", "type": "busy"}]}).encode())

        do_PUT = do_GET

    monkeypatch.setattr("greekfire.app.client.transport.time", SimpleNamespace(sleep=waits.append, time=lambda: 0))
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            with greekfire.Client(f"127.0.0.1:{server.server_port}", retry_seconds=20) as client:
                yield client, waits
        finally:
            server.shutdown()


def test_retries_wait_as_long_as_they_are_told(monkeypatch):
    with scripted(monkeypatch, (429, "3"), (503, "Thu, 01 Jan 1970 00:00:07 GMT"), (200, "")) as (client, waits):
        assert (client.market_names(), waits) == (["a"], [3, 7])
    with scripted(monkeypatch, (429, "15"), (429, "15")) as (client, waits):
        with pytest.raises(greekfire.BackendUnavailable, match="busy"):
            client.market_names()
        assert waits == [15]


def test_what_may_have_been_stored_is_not_sent_again(monkeypatch):
    with scripted(monkeypatch, (504, "1")) as (client, waits), pytest.raises(greekfire.BackendUnavailable):
        client.store_market("a", MARKET)
    assert waits == []


def test_the_command_line_stores_a_fit_and_prices_on_it(url, remote):
    fit = run(f"calibrate - --store cli --server {url}", examples.CHAIN, GREEKFIRE_API_KEY="key")
    assert "stored as cli, version 1" in fit.stdout
    line = "price --type european --option call --strike 100 --expiry 1 --engine auto --market stored:cli@1 --spot 99"
    there = json.loads(run(f"{line} --json --server {url}", GREEKFIRE_API_KEY="key").stdout)
    assert there["price"]["value"] == greekfire.price(call_on({**remote.market("cli"), "spot": 99})).price.value
    assert "add --server" in run(line, status=2).stderr
    remote.delete_market("cli")


def test_a_ladder_is_a_table():
    ladder = greekfire.ladder(call_on(MARKET), greeks="delta", spot_shifts=[0, 0.1])
    assert ladder.to_frame().price[1] == pytest.approx(greekfire.price(call_on({**MARKET, "spot": 110})).price.value)
    assert str(ladder).split()[:6] == ["spot_shift", "volatility_shift", "time_shift", "spot", "price", "delta"]
    book = greekfire.ladder(ROWS, market=MARKET, simulation=FORMULA, spot_shifts=[0, 0.1]).to_frame()
    assert book.change[1] == pytest.approx(book.price[1] - book.price[0])


def test_messages_name_the_cause(remote):
    note = {"type": "autocallable", "expiry": 0, "observations": 4, "coupon": 0.02, "protection_barrier": "60%"}
    for package in (greekfire, remote):
        with pytest.raises(greekfire.Refusal, match=r"^contract\.expiry: at 0"):
            package.price(contract=note, market=MARKET)
        with pytest.raises(greekfire.Refusal, match="the file is empty; a book has a header"):
            package.price_portfolio(b"")
    assert "the file is empty" in run("risk -", "\n", status=2).stderr
