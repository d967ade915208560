"""What proxies and monitors expect of any service: HEAD, gzip, and a place under a path prefix."""

from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .headers import header

_SMALLEST_GZIPPED = 1400  # Less fits in one packet.


class HeadAsGet:
    """HEAD is answered as GET is, without the body."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            await self._app(scope, receive, send)
            return

        async def send_no_body(message: Message) -> None:
            await send({**message, "body": b""} if message["type"] == "http.response.body" else message)

        as_get = {**scope, "method": "GET"}  # A copy, since the server reads the method to know that no body is due.
        await self._app(as_get, receive, send_no_body)
        scope["route"] = as_get.get("route")


class Gzipped:
    """Compresses answers for the clients that take it. The others go past, since it costs a small price dearly."""

    def __init__(self, app: ASGIApp) -> None:
        self._plain = app
        self._gzipped = GZipMiddleware(app, _SMALLEST_GZIPPED, compresslevel=1, thread_minimum_size=32_768)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A cache may keep the answer to a GET, and so needs its `Vary`.
        is_plain = scope.get("method") == "POST" and "gzip" not in header(scope, b"accept-encoding")
        await (self._plain if is_plain else self._gzipped)(scope, receive, send)


class UnderPrefix:
    """A request may come with the prefix or without it, so a proxy may strip it or not, and a probe needs none."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            path = scope["path"]
            has_prefix = f"{path}/".startswith(f"{self._prefix}/")
            scope = {**scope, "root_path": self._prefix, "path": path if has_prefix else self._prefix + path}
        await self._app(scope, receive, send)
