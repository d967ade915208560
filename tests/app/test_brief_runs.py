"""An idle service runs a brief request on its event loop. The clock is taken out of each decision."""

import math
import threading

import pytest

from greekfire.app import brief, run
from greekfire.app.routes import pricing
from tests.app.samples import ENDLESS, MARKET, SMALL
from tests.app.servers import serving, stream


def place():
    return "thread" if threading.current_thread().name.startswith("run") else "loop"


@pytest.fixture
def places(monkeypatch):
    """Where each attempt at a price began, by reading its request. Every request counts as brief."""
    found, read_json = [], pricing.read_json

    def recorded(*arguments):
        found.append(place())
        return read_json(*arguments)

    monkeypatch.setattr(pricing, "read_json", recorded)
    monkeypatch.setattr(brief, "_BRIEF_SECONDS", math.inf)
    monkeypatch.setattr(run, "_MOST_SECONDS_ON_LOOP", math.inf)
    return found


def price_of(client, spot=100.5, paths=4096):
    request = {**SMALL, "market": {**MARKET, "spot": spot}, "simulation": {"paths": paths}}
    return client.post("/v1/price", json=request).json()["price"]


def test_only_the_like_of_a_brief_request_runs_on_the_loop(places):
    with serving() as client:
        first, moved, again, _ = (
            price_of(client),
            price_of(client, 100.75),
            price_of(client),
            price_of(client, paths=8192),
        )
    assert places == ["thread", "loop", "loop", "thread"]
    assert first == again != moved


def test_one_that_turns_out_long_starts_again_in_a_thread_and_stays_there(places, monkeypatch):
    with serving() as client:
        first = price_of(client)
        monkeypatch.setattr(run, "_MOST_SECONDS_ON_LOOP", -1)
        monkeypatch.setattr(brief, "_BRIEF_SECONDS", 0)
        assert price_of(client) == price_of(client) == first
    assert places == ["thread", "loop", "thread", "thread"]


def test_beside_another_run_it_takes_its_turn(places):
    with serving() as client:
        price_of(client)
        with stream(client, ENDLESS) as events:
            next(events)
            price_of(client)
    assert places == ["thread"] * 3


def test_a_request_is_read_where_it_runs_however_small_it_is(places, monkeypatch):
    price = pricing.price
    monkeypatch.setattr(pricing, "price", lambda *arguments: places.append(place()) or price(*arguments))
    with serving() as client:
        price_of(client)
        price_of(client)
    assert places == ["thread", "thread", "loop", "loop"]


def test_a_quick_refusal_does_not_make_its_like_brief(places):
    with serving() as client:
        for volatility, status in ((5.5, 422), (5.0, 200)):
            reply = client.post("/v1/price", json={**SMALL, "market": {**MARKET, "volatility": volatility}})
            assert reply.status_code == status
    assert places == ["thread", "thread"]


def test_requests_are_not_alike_if_their_options_or_their_counts_differ():
    def likeness(body, query=b""):
        return brief.Briefs.likeness({"path": "/v1/portfolio", "query_string": query}, body)

    assert likeness(b"[100.25]") == likeness(b"[100.5]") != likeness(b"[100.5]", b"fixings=50000")
    assert likeness(b"[0.00001e5]") != likeness(b"[0.50000e5]")
