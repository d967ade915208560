import json
import socket
from contextlib import ExitStack

import pytest

from greekfire.app import examples
from tests.app.samples import ASIAN, CALL_DELTA, CALL_PRICE, MARKET, SMALL, assert_near
from tests.app.servers import eventually, fault, metric, serving


def test_a_price_and_its_greeks(client):
    answer = client.post("/v1/price", json={**SMALL, "greeks": ["delta"]}).json()
    assert_near(answer["price"], CALL_PRICE)
    assert answer["greeks"]["delta"]["value"] == pytest.approx(CALL_DELTA, abs=0.02)
    assert list(answer) == ["price", "greeks", "closed_form", "simulation", "run", "warnings"]


def test_the_echoed_simulation_gives_the_same_digits(client):
    request = {"contract": ASIAN, "market": MARKET, "greeks": ["delta", "gamma"], "simulation": {"paths": 5000}}
    first = client.post("/v1/price", json=request).json()
    again = client.post("/v1/price", json={**request, "simulation": first["simulation"]}).json()
    assert "auto" not in json.dumps(first["simulation"])
    assert [again[name] for name in ("price", "greeks")] == [first[name] for name in ("price", "greeks")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_under_curls_content_type(client, encoding):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    reply = client.post("/v1/price", content=json.dumps(SMALL).encode(encoding), headers=headers)
    assert_near(reply.json()["price"], CALL_PRICE)


@pytest.mark.parametrize("padding", [0, 10_000], ids=["parsed inline", "parsed in a thread"])
def test_bad_input_is_a_422_that_does_not_echo_it(client, padding):
    body = json.dumps({**SMALL, "market": {**MARKET, "spot": float("nan")}}) + " " * padding
    assert fault(client.post("/v1/price", content=body), 422)["loc"] == ["market", "spot"]


def test_routing_errors_have_the_same_shape(client):
    assert fault(client.get("/v1/prices"), 404)["type"] == "not_found"
    wrong_method = client.get("/v1/price")
    assert fault(wrong_method, 405)["type"] == "method_not_allowed"
    assert wrong_method.headers["allow"] == "POST"


def test_limits_on_size_work_and_time():
    with serving(max_body_bytes=1000, max_path_steps=1e6, deadline_seconds=30) as client:
        assert "1,000 bytes" in fault(client.post("/v1/price", content=b" " * 1001), 413)["msg"]
        assert fault(client.post("/v1/price", content=iter([b" " * 600] * 2)), 413)["type"] == "too_large"
        assert fault(client.post("/v1/price", json={**SMALL, "simulation": {"paths": 2e6}}), 422)["loc"] == [
            "simulation",
            "paths",
        ]
        too_long = {**SMALL, "simulation": {"max_seconds": 60}}
        assert fault(client.post("/v1/price", json=too_long), 422)["loc"] == ["simulation", "max_seconds"]
        assert client.post("/v1/price", json=SMALL).status_code == 200


def test_json_with_too_many_values_is_refused_unread(client):
    assert "1,000,000 values" in fault(client.post("/v1/price", content=b"[" + b"0," * 10**6), 422)["msg"]


def test_uploads_together_are_bounded():
    head = b"POST /v1/price HTTP/1.1\r\nHost: test\r\nContent-Length: 1000\r\n\r\n"
    with serving(max_body_bytes=1000) as client:
        with ExitStack() as links:
            for _ in range(16):
                link = links.enter_context(socket.create_connection(("127.0.0.1", client.base_url.port)))
                link.sendall(head + b" " * 999)
            eventually(lambda: metric(client, "greekfire_body_bytes") == 16 * 999)
            assert fault(client.post("/v1/price", json=SMALL), 429)["type"] == "busy"
        eventually(lambda: metric(client, "greekfire_body_bytes") == 0)
        assert client.post("/v1/price", json=SMALL).status_code == 200


def test_the_backend_setting_is_what_auto_means():
    with serving(backend="numpy") as client:
        assert client.post("/v1/price", json=SMALL).json()["simulation"]["backend"] == "numpy"
        assert client.get("/readyz").json()["backend"] == "numpy"


@pytest.mark.parametrize("example", examples.PRICE.values(), ids=examples.PRICE)
def test_the_schemas_examples_work(client, example):
    reply = client.post("/v1/price", json=example)
    assert reply.status_code == 200, reply.text
    assert reply.json()["price"]["value"] > 0


def test_request_ids_are_kept_only_when_harmless(client):
    assert client.get("/healthz", headers={"X-Request-ID": "desk-7"}).headers["x-request-id"] == "desk-7"
    assert client.get("/healthz", headers={"X-Request-ID": "<b> x"}).headers["x-request-id"].isalnum()


def test_metrics_count_requests_and_paths_but_not_urls():
    with serving() as client:
        used = client.post("/v1/price", json=SMALL).json()["simulation"]
        client.post("/v1/price", json={})
        client.get("/some-text-of-the-clients")
        assert metric(client, "greekfire_requests_total", route="/v1/price", status="200") == 1
        assert metric(client, "greekfire_failures_total", type="refused") == 1
        assert metric(client, "greekfire_paths_total", backend=used["backend"]) >= used["paths"]
        assert "some-text" not in client.get("/metrics").text
