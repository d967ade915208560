"""Markets are kept by name and version, in SQLite and in PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

from greekfire.app import examples
from tests.app.samples import MARKET
from tests.app.servers import fault, metric, serving
from tests.app.store.support import OTHER_KEY, SMILE, call_on, ok, price_on, store


def test_each_put_is_a_version_and_the_latest_is_used_at_once(desk):
    for version, spot in enumerate([100, 105, 95], start=1):
        assert store(desk, "life", {**MARKET, "spot": spot}) == version
        assert price_on(desk, {"stored": "life"}) == price_on(desk, {**MARKET, "spot": spot})
    assert price_on(desk, {"stored": "life", "version": 1}) == price_on(desk, MARKET)
    assert ok(desk.get("/v1/markets/life?version=1")) == {"name": "life", "version": 1, "market": MARKET}
    assert ok(desk.get("/v1/markets/life"))["version"] == 3
    assert metric(desk, "greekfire_requests_total", route="/v1/markets/{name}") > 0
    assert "its latest is 3" in fault(desk.get("/v1/markets/life?version=4"), 404)["msg"]
    assert "did you mean 'life'" in fault(desk.post("/v1/price", json=call_on({"stored": "LIFE"})), 422)["msg"]


def test_deleting_takes_only_what_is_named_and_frees_no_number(desk):
    for _ in range(2):
        store(desk, "gone", MARKET)
    assert fault(desk.delete("/v1/markets/gone?verison=1"), 422)["loc"] == ["verison"]
    assert desk.delete("/v1/markets/gone?version=2").status_code == 204
    assert ok(desk.get("/v1/markets/gone"))["version"] == 1
    assert desk.delete("/v1/markets/gone").status_code == 204
    assert "gone" not in ok(desk.get("/v1/markets"))["names"]
    fault(desk.delete("/v1/markets/gone"), 404)
    assert fault(desk.post("/v1/price", json=call_on({"stored": "gone"})), 422)["loc"] == ["market", "stored"]
    assert store(desk, "gone", MARKET) == 3


def test_names_stay_text(desk):
    for name in ["EUR/USD", "x'; DROP TABLE markets; --", "100% é?"]:
        assert store(desk, quote(name), MARKET) == 1
        assert name in ok(desk.get("/v1/markets"))["names"]
        assert price_on(desk, {"stored": name}) == price_on(desk, MARKET)
    for name in ("a%00b", "a%0Ab"):
        assert fault(desk.put(f"/v1/markets/{name}", json=MARKET), 422)["loc"] == ["name"]
    assert fault(desk.put("/v1/markets/bad", json={"spot": 100}), 422)["loc"] == ["volatility"]
    for version in (0, 2**63, "new"):
        asked = call_on({"stored": "EUR/USD", "version": version})
        assert fault(desk.post("/v1/price", json=asked), 422)["loc"] == ["market", "version"]


def test_a_key_sees_only_its_own(desk):
    store(desk, "mine", MARKET)
    assert ok(desk.get("/v1/markets", headers=OTHER_KEY)) == {"names": []}
    fault(desk.get("/v1/markets/mine", headers=OTHER_KEY), 404)
    fault(desk.delete("/v1/markets/mine", headers=OTHER_KEY), 404)
    assert (
        "did you" not in fault(desk.post("/v1/price", json=call_on({"stored": "mine"}), headers=OTHER_KEY), 422)["msg"]
    )
    assert ok(desk.put("/v1/markets/mine", json=SMILE, headers=OTHER_KEY))["version"] == 1
    assert desk.delete("/v1/markets/mine", headers=OTHER_KEY).status_code == 204
    assert ok(desk.get("/v1/markets/mine"))["market"] == MARKET
    fault(desk.get("/v1/markets", headers={"Authorization": ""}), 401)


def test_puts_at_once_each_get_a_version(desk):
    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(lambda _: store(desk, "race", MARKET), range(12))) == list(range(1, 13))


def test_a_fit_is_stored_and_a_market_may_be_made_of_others(desk):
    fit = ok(desk.post("/v1/calibrate?store=fit", content=examples.CHAIN))
    assert ok(desk.get("/v1/markets/fit")) == {name: fit[name] for name in ("name", "version", "market")}
    store(desk, "moved", {"stored": "fit", "spot": 101})
    assert ok(desk.get("/v1/markets/moved"))["market"] == {**fit["market"], "spot": 101}


def test_a_full_key_is_refused_until_it_deletes_something(database):
    with serving(database=database, max_stored_bytes=100) as client:
        assert [store(client, "a", MARKET) for _ in range(2)] == [1, 2]
        assert fault(client.put("/v1/markets/b", json=MARKET), 413)["type"] == "storage_full"
        reply = client.post("/v1/price", json=call_on(MARKET), headers={"Prefer": "respond-async"})
        assert fault(reply, 413)["type"] == "storage_full"
        client.delete("/v1/markets/a")
        assert store(client, "b", MARKET) == 1
