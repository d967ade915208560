"""Streaming, leaving, sharing, overload and shutdown. None is timed: the endless run proves each by not ending."""

import signal
import socket
import threading
from contextlib import ExitStack
from contextvars import copy_context

import httpx
import pytest

from greekfire import PriceRequest
from greekfire.app.runner import Runner
from greekfire.app.settings import Settings
from greekfire.app.turns import Turns
from greekfire.core.errors import Cancelled
from greekfire.core.tracing import forget_traces
from greekfire.products.closed_form import closed_form
from tests.app.samples import ASIAN, CALL_PRICE, ENDLESS, MARKET, PLAIN, SMALL, assert_near
from tests.app.servers import PATIENCE, command, connect, eventually, fault, logged, metric, serving, stream


def test_a_stream_tightens_and_ends_with_the_plain_answer(client):
    request = {"contract": ASIAN, "market": MARKET, "simulation": {**PLAIN, "paths": 2e7}}
    with stream(client, request) as events:
        *progress, (last, answer) = events
    assert last == "result"
    assert answer["price"] == client.post("/v1/price", json=request).json()["price"]
    assert {name for name, _ in progress} == {"progress"}
    done = [event["paths_done"] for _, event in progress]
    assert done == sorted(done)
    assert progress[0][1]["price"]["std_error"] >= answer["price"]["std_error"]


def test_a_refusal_by_the_engine_ends_a_stream_with_an_error(client):
    with stream(client, {**SMALL, "greeks": ["gamma"], "simulation": {"greek_method": "pathwise"}}) as events:
        ((name, error),) = events
    assert (name, error["status"]) == ("error", 422)
    assert "gamma" in error["detail"][0]["msg"]


def test_a_streaming_client_that_leaves_stops_its_run(client):
    with stream(client, ENDLESS) as events:
        assert next(events)[0] == "progress"
        assert metric(client, "greekfire_runs") == 1
    eventually(lambda: metric(client, "greekfire_runs") == 0)


def test_a_plain_client_that_leaves_stops_its_run(client):
    before = metric(client, "greekfire_failures_total", type="cancelled")
    with pytest.raises(httpx.ReadTimeout):
        client.post("/v1/price", json=ENDLESS, timeout=0.5)
    eventually(lambda: metric(client, "greekfire_failures_total", type="cancelled") == before + 1)
    assert metric(client, "greekfire_runs") == 0


def test_a_small_request_passes_endless_ones_and_a_full_queue_says_429():
    with serving(active_runs=1, max_runs=3) as client, ExitStack() as endless:
        for _ in range(2):
            next(endless.enter_context(stream(client, ENDLESS)))
        assert_near(client.post("/v1/price", json=SMALL).json()["price"], CALL_PRICE)
        with stream(client, ENDLESS):
            busy = client.post("/v1/price", json=SMALL)
            assert fault(busy, 429)["type"] == "busy"
            assert int(busy.headers["retry-after"]) > 0
            assert client.get("/healthz").status_code == client.get("/readyz").status_code == 200
        eventually(lambda: client.post("/v1/price", json=SMALL).status_code == 200)


def test_turns_go_to_the_least_served_and_the_longest_waiting_alternately():
    turns, order = Turns(1, lease_seconds=PATIENCE), []

    def line_up(work):
        def in_turn():
            with turns.taken_in("price"):
                work()

        waiting = turns.waiting
        threading.Thread(target=in_turn, daemon=True).start()
        eventually(lambda: turns.waiting > waiting)

    def let_small_ones_in():
        for name in "abc":
            line_up(lambda name=name: order.append(name))

    with turns.taken_in("price"):
        line_up(lambda: None)  # This uses up a choice of the least served, and the next one of the longest waiting.
        line_up(let_small_ones_in)
        turns.give_way()
        order.append("long run")
    eventually(lambda: len(order) == 4)
    assert order == ["a", "long run", "b", "c"]


def test_a_run_on_a_quiet_route_passes_a_crowd_on_another():
    turns, served = Turns(1, lease_seconds=10 * PATIENCE), []

    def run(lane):
        with turns.taken_in(lane):
            served.append(lane)

    with turns.taken_in("ladder"):
        for _ in range(8):
            threading.Thread(target=run, args=["ladder"], daemon=True).start()
        eventually(lambda: turns.waiting == 8)
        threading.Thread(target=run, args=["price"], daemon=True).start()
        assert eventually(lambda: served) == ["price"]
    eventually(lambda: len(served) == 9)


def test_a_run_that_cannot_give_way_does_not_hold_up_the_others():
    turns, served = Turns(1, lease_seconds=0.01), threading.Event()

    def newcomer():
        with turns.taken_in("price"):
            served.set()

    with turns.taken_in("price"):
        threading.Thread(target=newcomer, daemon=True).start()
        assert served.wait(PATIENCE)


def test_the_deadline_ends_a_run():
    with serving(deadline_seconds=0.3) as client:
        assert fault(client.post("/v1/price", json=ENDLESS), 503)["type"] == "deadline_exceeded"


def test_a_run_can_be_stopped_while_it_is_traced():
    run, request = Runner(Settings()).new_run(), PriceRequest(**SMALL)

    def trace_once_abandoned():
        run.abandoned = True
        forget_traces()
        closed_form(request.contract, request.market)

    with pytest.raises(Cancelled):
        copy_context().run(run.perform, trace_once_abandoned)


def test_a_body_that_never_arrives_is_given_up_on():
    with serving(upload_seconds=0.2) as client, socket.create_connection(("127.0.0.1", client.base_url.port)) as link:
        link.settimeout(PATIENCE)
        link.sendall(b"POST /v1/price HTTP/1.1\r\nHost: test\r\nContent-Length: 10\r\n\r\n{")
        assert link.recv(12) == b"HTTP/1.1 408"


def test_sigterm_lets_short_runs_finish_and_tells_the_others(tmp_path):
    log = tmp_path / "log"
    short = {**ENDLESS, "simulation": {**PLAIN, "max_seconds": 0.5}}
    with command(log, "serve", "--port", "0", drain_seconds=3) as server:
        (listening,) = eventually(lambda: logged(log, "listening"))
        with connect(listening["url"]) as client, stream(client, ENDLESS) as long_events:
            next(long_events)
            with stream(client, short) as short_events:
                server.send_signal(signal.SIGTERM)
                assert list(short_events)[-1][0] == "result"
            name, error = list(long_events)[-1]
        assert (name, error["detail"][0]["type"]) == ("error", "shutting_down")
        assert server.wait(PATIENCE) == 0
