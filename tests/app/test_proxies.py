"""HTTP as proxies, monitors and other sites' pages expect it."""

import gzip
import json

import pytest
from pydantic import ValidationError

from greekfire.app.settings import Settings
from tests.app.samples import MARKET
from tests.app.servers import fault, metric, serving
from tests.app.store.support import call_on, ended, ok, submit

ORIGIN = "https://desk.example"


@pytest.fixture(scope="module")
def client():
    with serving(path_prefix="pricing/", cors_origins=f"{ORIGIN}/", max_body_bytes=10_000, api_keys="k") as client:
        client.headers["Authorization"] = "Bearer k"
        yield client


@pytest.mark.parametrize("route", ["/healthz", "/readyz", "/", "/static/main.js", "/v1/markets", "/v1/markets/none"])
def test_head_is_get_without_the_body(client, route):
    head, got = (client.request(method, route, headers={"Accept-Encoding": ""}) for method in ("HEAD", "GET"))
    assert (head.status_code, head.content) == (got.status_code, b"")
    assert int(head.headers["content-length"]) == len(got.content) > 0


def test_a_prefix_may_be_stripped_or_not(client):
    for prefix in ("/pricing", ""):
        job = submit(client, call_on(MARKET), f"{prefix}/v1/price")
        assert job.startswith("/pricing/v1/jobs/")
        assert ended(client, job)["status"] == "done"
        assert client.get(f"{prefix}/static/main.js").status_code == 200
    assert client.get("/pricing").headers["location"] == "/pricing/"
    assert ok(client.get("/pricing/openapi.json"))["servers"] == [{"url": "/pricing"}]
    assert metric(client, "greekfire_requests_total", route="/v1/price", status="202") == 2


def test_gzip_both_ways(client):
    assert client.get("/static/main.js").headers["content-encoding"] == "gzip"
    assert "content-encoding" not in client.get("/static/main.js", headers={"Accept-Encoding": "identity"}).headers

    def post(body):
        return client.post("/v1/price", content=body, headers={"Content-Encoding": "gzip"})

    body = gzip.compress(json.dumps(call_on(MARKET)).encode())
    assert ok(post(body))["price"]["value"] == pytest.approx(10.4506, abs=1e-4)
    assert "gzip" in fault(post(body[:-9]), 422)["msg"]
    assert fault(post(gzip.compress(b" " * 10**6)), 413)["type"] == "too_large"


def test_only_listed_origins_are_let_in(client):
    asked = {"Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": "authorization,prefer"}
    for origin, allowed in [(ORIGIN, ORIGIN), ("https://other.example", None)]:
        headers = {"Origin": origin, "Authorization": ""}
        preflight = client.options("/v1/markets/m", headers=headers | asked)
        assert preflight.is_success == bool(allowed)
        for reply in (preflight, client.post("/v1/price", headers=headers)):
            assert reply.headers.get("access-control-allow-origin") == allowed
    assert "Location" in client.get("/healthz", headers={"Origin": ORIGIN}).headers["access-control-expose-headers"]


@pytest.mark.parametrize("setting", [{"cors_origins": "desk.example"}, {"path_prefix": "https://desk.example/a"}])
def test_a_bad_setting_is_refused(setting):
    with pytest.raises(ValidationError, match="such as"):
        Settings(**setting)
