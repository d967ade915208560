import pytest
from pydantic import ValidationError
from structlog.testing import capture_logs

from greekfire.app.server import warn_if_exposed
from greekfire.app.settings import Settings
from tests.app.samples import SMALL
from tests.app.servers import command, connect, eventually, fault, logged, serving


@pytest.fixture(scope="module")
def guarded():
    with serving(api_keys="first-key, second-key,") as client:
        yield client


def test_every_v1_route_needs_a_key(guarded):
    paths = guarded.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods if path.startswith("/v1")]
    assert len(routes) >= 2
    for method, path in routes:
        reply = guarded.request(method, path)
        assert fault(reply, 401)["type"] == "unauthorized"
        assert reply.headers["www-authenticate"] == "Bearer"
    assert [guarded.get(path).status_code for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3


@pytest.mark.parametrize(
    ("header", "status"),
    [
        (b"Bearer first-key", 200),
        (b"bearer second-key", 200),
        (b"Bearer first", 401),
        (b"Bearer", 401),
        (b"Basic first-key", 401),
        ("Bearer clé".encode(), 401),
    ],
)
def test_only_a_whole_key_opens(guarded, header, status):
    assert guarded.post("/v1/price", json=SMALL, headers={b"Authorization": header}).status_code == status


def test_a_list_with_no_key_does_not_open_the_service():
    with pytest.raises(ValidationError, match="no key"):
        Settings(api_keys=" , ")


@pytest.mark.parametrize(
    ("host", "keys", "warnings"), [("0.0.0.0", None, 1), ("0.0.0.0", "k", 0), ("127.0.0.1", None, 0), ("::1", None, 0)]
)
def test_listening_beyond_loopback_with_no_keys_warns(host, keys, warnings):
    with capture_logs() as events:
        warn_if_exposed(Settings(host=host, api_keys=keys))
    assert len(events) == warnings


def test_the_log_has_request_ids_and_never_a_key(tmp_path):
    log = tmp_path / "log"
    with command(log, "serve", "--port", "0", api_keys="right-secret", log_level="debug"):
        (listening,) = eventually(lambda: logged(log, "listening"))
        with connect(listening["url"]) as client:
            client.post("/v1/price?key=right-secret", json=SMALL, headers={"Authorization": "Bearer wrong-secret"})
            reply = client.post("/v1/price", json=SMALL, headers={"Authorization": "Bearer right-secret"})
        eventually(lambda: len(logged(log, "request")) == 2)
    refused, served = logged(log, "request")
    assert (refused["status"], served["status"]) == (401, 200)
    assert served["request_id"] == reply.headers["x-request-id"]
    assert "secret" not in log.read_text()
