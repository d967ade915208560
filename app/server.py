"""Listens for HTTP, and drains when told to stop."""

import gc
import math
import signal
import socket
import sys
from functools import partial
from types import FrameType
from typing import Any, cast

import structlog
import uvicorn
from fastapi import FastAPI

from greekfire.core.errors import DeviceLost

from .access import is_loopback
from .connection import Connection
from .runner import Runner
from .service import create_app
from .settings import Settings

_LAST_ANSWERS_SECONDS = 3
_IDLE_SECONDS = 620  # Longer than a load balancer keeps a connection, or it may reuse one just as it closes.
# A client that vanishes without a word is noticed in a minute, and its run stopped.
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
_log = structlog.get_logger()


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, runner: Runner) -> None:
        super().__init__(config)
        self._runner = runner

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        _tune_interpreter()
        for listener in sockets or ():
            host, port = listener.getsockname()[:2]
            _log.info("listening", url=f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}")

    async def on_tick(self, counter: int) -> bool:
        self._runner.update_gauges()
        if self._runner.shared.health.needs_restart:
            self._runner.drain()
            self.should_exit = True
        return await super().on_tick(counter)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._runner.drain(at_once=sig == signal.SIGINT)
        super().handle_exit(sig, frame)


def _tune_interpreter() -> None:
    gc.freeze()  # What start-up made lives for good, and scanning it would pause requests.
    # A trace makes thousands of tuples, which die together without the collector's help. What caches drop needs it.
    gc.set_threshold(20_000, 2, 1)
    sys.setswitchinterval(0.001)  # Beside a long trace, a small request waits this long each time it calls NumPy.


def listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    listener = socket.create_server((settings.host, settings.port), family=family)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        if hasattr(socket, option):
            listener.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    return listener


def warn_if_exposed(settings: Settings) -> None:
    if not settings.keys and not is_loopback(settings.host):
        _log.warning(
            "anyone who can reach this address can use the service; set GREEKFIRE_API_KEYS", host=settings.host
        )


def configured(app: FastAPI, settings: Settings) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        http=cast(Any, partial(Connection, head_seconds=settings.upload_seconds)),
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,  # Nothing here depends on who a client is, or on the address that it used.
        timeout_keep_alive=_IDLE_SECONDS,
        timeout_graceful_shutdown=math.ceil(settings.drain_seconds) + _LAST_ANSWERS_SECONDS,
    )


def serve(settings: Settings, listener: socket.socket) -> None:
    """Until told to stop. It raises DeviceLost if it stopped for that."""
    app = create_app(settings)
    app.openapi()  # Built on first use, it would hold up the event loop.
    # Uvicorn raises the signal again once it has stopped. A finished drain is a success, so let that pass.
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, lambda *_: None)
    _Server(configured(app, settings), app.state.runner).run([listener])
    if lost := app.state.runner.shared.health.lost:
        raise DeviceLost(lost)
