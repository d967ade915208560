"""More clients than threads, on every route. Nothing may wait for a lock or a slot that can never come free."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import pytest

from greekfire.app.examples import CALIBRATION
from greekfire.app.turns import Turns
from greekfire.core import backend
from greekfire.core.errors import Cancelled
from greekfire.kernel.checkpoints import on_checkpoint
from tests.app.samples import CALL, MARKET, PUT
from tests.app.servers import PATIENCE, eventually, metric, serving
from tests.gpu.conftest import start
from tests.gpu.emulator.fake_cupy import Card, FakeCupy

RUN_THREADS = 12
CLIENTS = 48  # also more than the 40 threads on which FastAPI runs plain functions and reads files
FEW_PATHS = {"paths": 1024}


def put(client, **terms):
    return {**PUT, "strike": 90 + client, **terms}


def one_contract(client, **fields):
    return {"contract": put(client), "market": MARKET, "simulation": FEW_PATHS, **fields}


# For each route that takes a body, the one that a numbered client sends.
BODIES = {
    "/v1/price": one_contract,
    "/v1/portfolio": lambda client: {
        "trades": [{"contract": put(client)}, {"contract": CALL}],
        "market": MARKET,
        "simulation": FEW_PATHS,
    },
    "/v1/calibrate": lambda client: next(iter(CALIBRATION.values())),
    "/v1/ladder": lambda client: one_contract(client, spot_shifts=[0, 0.01]),
    "/v1/convergence": lambda client: {
        "contract": put(client),
        "market": MARKET,
        "path_counts": [1024, 2048],
    },
    "/v1/paths": lambda client: {"contract": put(client), "market": MARKET, "count": 2},
    "/v1/risk": lambda client: {"trades": [{"contract": put(client)}], "market": {"stored": "m"}},
    "/v1/exposure": lambda client: {**BODIES["/v1/portfolio"](client), "times": [0.5]},
    "/v1/solve": lambda client: {"contract": put(client), "market": MARKET, "solve_for": "market.spot", "target": 5},
}
PAGES = ["/v1/capabilities?contract=european", "/healthz", "/readyz", "/metrics", "/", "/docs", "/static/main.js"]
PAGES += ["/v1/markets", "/v1/markets/{name}", "/v1/jobs/{id}"]


@pytest.fixture(scope="module")
def crowded():
    with serving(max_runs=RUN_THREADS, active_runs=1) as client:
        client.put("/v1/markets/m", json=MARKET)
        job = client.post("/v1/price", json=one_contract(0), headers={"Prefer": "respond-async"})
        client.stored = {"name": "m", "id": job.json()["id"]}
        yield client


def at_once(send, count):
    together = threading.Barrier(count)

    def ask(number):
        together.wait(PATIENCE)
        return send(number)

    with ThreadPoolExecutor(count) as clients:
        return list(clients.map(ask, range(count)))


def test_no_route_is_left_out(crowded):
    routes = set(crowded.get("/openapi.json").json()["paths"])
    assert routes <= {*BODIES, *(page.partition("?")[0] for page in PAGES)}


@pytest.mark.parametrize("route", [*BODIES, *PAGES])
def test_every_client_is_answered(crowded, route):
    def send(number):
        if route in BODIES:
            return crowded.post(route, json=BODIES[route](number))
        return crowded.get(route.format(**crowded.stored))

    replies = at_once(send, CLIENTS)
    assert [reply.text for reply in replies if reply.status_code not in (200, 429)] == []
    assert sum(reply.status_code == 200 for reply in replies) >= RUN_THREADS
    eventually(lambda: metric(crowded, "greekfire_runs") == 0)
    assert send(0).status_code == 200


def test_two_dozen_bermudans_at_once_get_their_own_prices(client):
    def send(number):
        return client.post("/v1/price", json=one_contract(number, contract=put(number, type="american", exercise=50)))

    prices = [reply.json()["price"] for reply in at_once(send, 24)]
    assert prices[7] == send(7).json()["price"]
    assert prices[0]["value"] < prices[12]["value"] < prices[23]["value"]


def test_the_line_moves_though_every_holder_waits_for_someone_in_it():
    turns = Turns(1, lease_seconds=0.005)
    lock = threading.Lock()

    def want_the_lock():
        with turns.taken_in("price"), lock:
            pass

    def give_way_with_the_lock():
        with turns.taken_in("price"), lock:
            for other in others:
                other.start()
            for _ in range(30):
                turns.give_way()

    others = [threading.Thread(target=want_the_lock, daemon=True) for _ in range(20)]
    first = threading.Thread(target=give_way_with_the_lock, daemon=True)
    first.start()
    eventually(lambda: not any(thread.is_alive() for thread in (first, *others)))
    assert turns.waiting == 0


def test_a_helper_thread_does_not_wait_for_its_runs_slot():
    turns = Turns(1, lease_seconds=10 * PATIENCE)
    helper = threading.Thread(target=turns.give_way, daemon=True)
    with turns.taken_in("price"):
        helper.start()
        helper.join(PATIENCE)
        assert not helper.is_alive()


def test_the_request_that_starts_a_backend_cannot_pause_or_cancel_the_start(monkeypatch):
    """A GPU traces its self-check, under the lock on all backends, and a failure would be remembered for good."""

    def client_left():
        raise Cancelled

    def first_request():
        on_checkpoint.set(client_left)
        return backend.find_backend("gpu")

    monkeypatch.setattr(backend, "_found", {})
    monkeypatch.setattr(backend, "_start", lambda name: start(FakeCupy(Card())))
    assert copy_context().run(first_request).device == "Emulated GPU"
