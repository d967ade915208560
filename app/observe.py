"""Gives each request an id, a log line and a place in the metrics."""

import asyncio
import random
import re
import time

import structlog
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .headers import header, without_origin
from .metrics import Metrics

_SAFE_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_PROBES = ("/healthz", "/readyz", "/metrics")
_log = structlog.get_logger()


class Observe:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        offered = header(scope, b"x-request-id")
        request_id = offered if _SAFE_ID.fullmatch(offered) else f"{random.getrandbits(128):032x}"
        status, started = 500, time.perf_counter()

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
                headers = message.get("headers", ())
                message = {
                    **message,
                    "headers": [*(map(without_origin, headers) if status == 307 else headers), *added],
                }
            await send(message)

        with structlog.contextvars.bound_contextvars(request_id=request_id):
            try:
                await self._app(scope, receive, send_with_id)
            finally:
                # The loop sends the answer first.
                asyncio.get_running_loop().call_soon(self._record, scope, status, time.perf_counter() - started)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # The route's pattern, never the URL: that is the client's text, and may hold a misplaced key.
        route = getattr(scope.get("route"), "path_format", "other")
        self._metrics.count_request(route, status, seconds)
        write = _log.debug if route in _PROBES and status == 200 else _log.info
        write("request", method=scope["method"][:16], route=route, status=status, seconds=round(seconds, 6))
