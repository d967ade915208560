from tests.app.samples import CALL
from tests.app.servers import eventually

LATER = {"Prefer": "respond-async"}
OTHER_KEY = {"Authorization": "Bearer key-of-desk-b"}
FORMULA = {"engine": "auto"}
SMILE = {
    "name": "ACME",
    "spot": 100,
    "rate": {"times": [0.5, 2], "values": [0.03, 0.04]},
    "volatility": {
        "type": "surface",
        "times": [0.5, 2],
        "strikes": [80, 100, 120],
        "values": [[0.25, 0.2, 0.19], [0.24, 0.21, 0.2]],
    },
    "valuation_date": "2026-03-13",
}


def ok(reply, status=200):
    assert reply.status_code == status, reply.text
    return reply.json()


def store(client, name, market):
    return ok(client.put(f"/v1/markets/{name}", json=market))["version"]


def call_on(market):
    return {"contract": CALL, "market": market, "simulation": FORMULA}


def price_on(client, market):
    return ok(client.post("/v1/price", json=call_on(market)))["price"]["value"]


def submit(client, request, route="/v1/price"):
    """The job's address."""
    reply = client.post(route, json=request, headers=LATER)
    assert ok(reply, 202)["status"] == "queued"
    return reply.headers["location"]


def ended(client, job):
    return eventually(lambda: (state := ok(client.get(job)))["status"] not in ("queued", "running") and state)


def timeless(answer):
    """Without what differs from run to run."""
    if isinstance(answer, dict):
        return {name: timeless(each) for name, each in answer.items() if name != "run"}
    return [timeless(each) for each in answer] if isinstance(answer, list) else answer
