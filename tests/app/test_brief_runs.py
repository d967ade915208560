"""An idle service runs a brief request on its event loop. The clock is taken out of each decision."""

import math
import threading

import pytest

from greekfire.app import brief, run
from greekfire.app.routes import pricing
from tests.app.samples import ENDLESS, MARKET, SMALL
from tests.app.servers import serving, stream


@pytest.fixture
def places(monkeypatch):
    """Where each attempt at a price ran. Every request counts as brief."""
    found, price = [], pricing.price

    def recorded(*arguments):
        found.append("thread" if threading.current_thread().name.startswith("run") else "loop")
        return price(*arguments)

    monkeypatch.setattr(pricing, "price", recorded)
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
