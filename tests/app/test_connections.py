"""What uvicorn and Starlette would get wrong if left to themselves."""

import http.client
import json
import socket
from contextlib import contextmanager

import pytest

from greekfire.app.connection import MOST_HEAD_BYTES
from tests.app.samples import CALL_PRICE, SMALL, assert_near
from tests.app.servers import PATIENCE, serving

MORE_THAN_BUFFERS_HOLD = 12 << 20


@contextmanager
def plain_link(client):
    link = http.client.HTTPConnection("127.0.0.1", client.base_url.port, timeout=PATIENCE)
    try:
        yield link
    finally:
        link.close()


def raw_link(client):
    return socket.create_connection(("127.0.0.1", client.base_url.port), PATIENCE)


@pytest.mark.parametrize("is_chunked", [False, True])
def test_a_client_that_offers_http2_keeps_its_body(client, is_chunked):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": ""}
    body = json.dumps(SMALL).encode()
    with plain_link(client) as link:
        for _ in range(2):
            link.request("POST", "/v1/price", iter([body]) if is_chunked else body, offer)
            assert_near(json.load(link.getresponse())["price"], CALL_PRICE)


@pytest.mark.parametrize("connection", ["close", "keep-alive"])
def test_a_client_that_sends_all_before_it_reads_still_learns_why_it_was_refused(connection):
    cases = [("/v1/price", "right", 413), ("/v1/price", "wrong", 401), ("/v1/nowhere", "right", 404)]
    with serving(max_body_bytes=1000, api_keys="right") as client:
        for route, key, status in cases:
            with plain_link(client) as link:
                headers = {"Connection": connection, "Authorization": f"Bearer {key}"}
                link.request("POST", route, b" " * MORE_THAN_BUFFERS_HOLD, headers)
                reply = link.getresponse()
                assert (reply.status, len(json.load(reply)["detail"])) == (status, 1)


def test_a_body_that_is_too_large_is_not_asked_for(client):
    with raw_link(client) as link:
        link.sendall(b"POST /v1/price HTTP/1.1\r\nHost: t\r\nExpect: 100-continue\r\nContent-Length: 99999999\r\n\r\n")
        assert link.recv(12) == b"HTTP/1.1 413"


def test_headers_cannot_grow_without_end(client):
    head = b"GET /healthz HTTP/1.1\r\nHost: t\r\nCookie: "
    with raw_link(client) as link:
        link.sendall(head.ljust(MOST_HEAD_BYTES + 1, b"x"))
        assert link.recv(12) == b"HTTP/1.1 400"
    assert client.get("/healthz", headers={"Cookie": "x" * (MOST_HEAD_BYTES // 2)}).status_code == 200


@pytest.mark.parametrize("sent", [b"", b"GET /healthz HTTP/1.1\r\nHo"])
def test_a_head_that_never_arrives_is_given_up_on(sent):
    with serving(upload_seconds=0.1) as client, raw_link(client) as link:
        link.sendall(sent)
        assert link.recv(1) == b""


def test_a_redirect_keeps_the_scheme_and_host_that_the_client_used(client):
    """Behind a proxy that ends TLS, a whole URL would send the client, and its key, to plain HTTP."""
    reply = client.post("/v1/price/?a=1", json=SMALL, headers={"X-Forwarded-Proto": "https"})
    assert (reply.status_code, reply.headers["location"]) == (307, "/v1/price?a=1")
