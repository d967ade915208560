"""One HTTP connection: uvicorn's, with what it lacks for a service that clients may reach directly."""

import asyncio
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MOST_HEAD_BYTES = 1 << 16
_LINGER_SECONDS = 30


class Connection(HttpToolsProtocol):
    """Uvicorn bounds neither the size of a request's head nor the time that it may take."""

    def __init__(self, *, head_seconds: float, **uvicorns: Any) -> None:
        super().__init__(**uvicorns)
        self.parser = _Parser(self)
        self._head_seconds = head_seconds
        self._head_bytes = 0
        self._awaited_head: asyncio.TimerHandle | None = None
        self._is_lingering = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_head()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_awaiting_head()

    def data_received(self, data: bytes) -> None:
        if self._is_lingering:
            return
        super().data_received(data)
        if self._awaited_head:
            self._head_bytes += len(data)
            if self._head_bytes > MOST_HEAD_BYTES:
                self.send_400_response(f"the URL and headers are over {MOST_HEAD_BYTES:,} bytes; send less")

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._await_head()

    def on_headers_complete(self) -> None:
        self._stop_awaiting_head()
        if not self.is_offered_upgrade():
            super().on_headers_complete()
            self.cycle.transport = cast(asyncio.Transport, _Outlet(self))

    def on_message_complete(self) -> None:
        if not self.is_offered_upgrade():
            super().on_message_complete()

    def is_offered_upgrade(self) -> bool:
        return self.parser.should_upgrade() and any(name == b"upgrade" for name, _ in self.headers)

    def head_without_upgrade(self) -> bytes:
        first = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        return b"\r\n".join([first, *(b"%b: %b" % each for each in self.headers if each[0] != b"upgrade"), b"\r\n"])

    def close_gently(self) -> None:
        """To close on a client that is still sending would reset the connection, and lose it the reason why."""
        if self.cycle.more_body and self.cycle.response_complete and not self.transport.is_closing():
            self._is_lingering = True
            self.transport.write_eof()
            self.loop.call_later(_LINGER_SECONDS, self.transport.close)
        else:
            self.transport.close()

    def _await_head(self) -> None:
        self._awaited_head = self._awaited_head or self.loop.call_later(self._head_seconds, self.transport.close)

    def _stop_awaiting_head(self) -> None:
        if self._awaited_head:
            self._awaited_head.cancel()
        self._awaited_head, self._head_bytes = None, 0


class _Parser(httptools.HttpRequestParser):
    """Java's client and `curl --http2` offer to upgrade, after which httptools would drop their body."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn's own: what follows is ignored
        self._connection = connection

    def feed_data(self, data: Any) -> None:
        try:
            super().feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            connection = self._connection
            if not connection.is_offered_upgrade():
                raise
            again = connection.head_without_upgrade() + data[upgrade.args[0] :]
            connection.parser = _Parser(connection)
            connection.parser.feed_data(again)


class _Outlet:
    """The transport, as a response uses it."""

    def __init__(self, connection: Connection) -> None:
        self._transport = connection.transport
        self.write = self._transport.write
        self.close = connection.close_gently

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)
