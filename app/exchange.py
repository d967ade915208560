"""The life of a simulating request: read its body, run it while its client waits, and answer or stream.

A client that prefers not to wait gets a job, once the request is known to be valid.
"""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, TypeAdapter
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from greekfire.api.reading import on_json_read

from .access import owner_of
from .failures import Failure, as_failure, failure
from .gzipped import inflated
from .headers import header, route_path
from .job_answer import accepted
from .job_worker import JOB, JobWorker
from .rendering import as_json
from .run import Run
from .runner import Runner
from .store.jobs import SentRequest
from .store.markets import Markets
from .store.references import References

Parsed = TypeVar("Parsed")
Answer = TypeVar("Answer", bound=BaseModel)
Reserve = Callable[[int], None]

_UNWATCHED_SECONDS = 0.01
_PROGRESS_SECONDS = 0.05
_HEARTBEAT_SECONDS = 10
_STREAM_HEADERS = [
    (b"content-type", b"text/event-stream; charset=utf-8"),
    (b"cache-control", b"no-store"),
    (b"x-accel-buffering", b"no"),
]
_ANYTHING: TypeAdapter[Any] = TypeAdapter(Any)


def accepts(request: Request, media_type: str) -> bool:
    """Whether the client names this type, and likes no other better."""
    accepted = header(request.scope, b"accept").lower().replace(" ", "")
    if media_type not in accepted:
        return False
    weights = {}
    for entry in accepted.split(","):
        name, _, weight = entry.partition(";q=")
        weights[name.partition(";")[0]] = float(weight) if weight.replace(".", "", 1).isdecimal() else 1.0
    return 0 < weights.get(media_type, 0) == max(weights.values())


def markets_of(request: Request) -> Markets:
    replay = request.scope.get(JOB)
    return Markets(request.app.state.database, owner_of(request.scope), replay and replay.claim.job)


def _prefers_job(scope: Scope) -> bool:
    return any(name == b"prefer" and b"respond-async" in value.lower() for name, value in scope["headers"])


class Exchange(Response, Generic[Parsed, Answer]):
    """Whatever JSON `parse` reads with `read_json` has its stored markets in place."""

    def __init__(
        self,
        request: Request,
        parse: Callable[[bytes], Parsed],
        compute: Callable[[Parsed, Run], Answer],
        render: Callable[[Answer], Response] = as_json,
    ) -> None:
        self.background = None  # all that FastAPI reads of a response
        self._request = request
        self._runner: Runner = request.app.state.runner
        self._streams = accepts(request, "text/event-stream")
        self._parse, self._compute = parse, compute
        self._render = as_json if self._streams else render
        self._replay = request.scope.get(JOB)
        pins = self._replay and self._replay.claim.request.pins
        self.references = References(markets_of(request), self._runner.settings.max_body_bytes, pins)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            with self._runner.room_for_body() as reserve:
                response = await self._serve(await self._read_body(reserve), reserve, receive, send)
        except Exception as error:
            response = self._failed(error).response()
        if response:
            await response(scope, receive, send)

    def _failed(self, error: Exception) -> Failure:
        failed = as_failure(error)
        self._runner.metrics.failures.labels(
            "refused" if failed.status == 422 else failed.answer.detail[0]["type"]
        ).inc()
        return failed

    async def _read_body(self, reserve: Reserve) -> bytes:
        settings, body = self._runner.settings, bytearray()
        if (declared := header(self._request.scope, b"content-length")).isdecimal():
            self._check_size(int(declared))
        try:
            async with asyncio.timeout(settings.upload_seconds):
                async for piece in self._request.stream():
                    body += piece
                    self._check_size(len(body))
                    reserve(len(piece))
        except TimeoutError:
            message = f"the body did not arrive within {settings.upload_seconds:g} s; send it again"
            raise failure(408, "upload_timeout", message, {"Connection": "close"}) from None
        return bytes(body)

    def _check_size(self, size: int) -> None:
        if size > (most := self._runner.settings.max_body_bytes):
            raise failure(
                413, "too_large", f"the body is over this server's limit of {most:,} bytes; split the request"
            )

    async def _serve(self, body: bytes, reserve: Reserve, receive: Receive, send: Send) -> Response | None:
        """The response, or None if it has been streamed."""
        scope = self._request.scope
        with self._runner.admit(getattr(scope.get("route"), "path", "")) as run, _Watch(run, receive):
            if header(scope, b"content-encoding").strip().lower() in ("gzip", "x-gzip"):
                most = self._runner.settings.max_body_bytes
                body = await self._runner.start(run, partial(inflated, body, most))
                self._check_size(len(body))
                reserve(len(body))

            def parse() -> Parsed:
                on_json_read.set(self.references.resolve)  # in the run's own context
                return self._parse(body)

            def answer(parsed: Parsed) -> Response:
                return self._render(self._compute(parsed, run))

            if self._replay:
                self._replay.run, run.progress = run, run.report
                return await self._runner.start(run, lambda: answer(parse()))
            if _prefers_job(scope):
                await self._runner.start(run, parse)
                return await self._queue(body)
            if not self._streams:
                return await self._runner.finish(run, lambda: answer(parse()), scope, body)
            # A stream starts only once its request is known to be valid, so that a bad one gets an ordinary status.
            parsed = await self._runner.start(run, parse)
            run.progress = run.report
            await self._stream(run, self._runner.start(run, lambda: answer(parsed)), send)
            return None

    async def _queue(self, body: bytes) -> Response:
        scope, state = self._request.scope, self._request.app.state
        worker: JobWorker = state.job_worker
        query, content_type = scope["query_string"].decode("latin-1"), header(scope, b"content-type")
        sent = SentRequest(scope["method"], route_path(scope), query, content_type, body, self.references.pins)
        job = await state.database.call(partial(worker.jobs.add, owner_of(scope), sent))
        worker.wake()
        return accepted(job, scope.get("root_path", ""))

    async def _stream(self, run: Run, outcome: asyncio.Future[Response], send: Send) -> None:
        async def write(text: bytes, more: bool = True) -> None:
            await send({"type": "http.response.body", "body": text, "more_body": more})

        await send({"type": "http.response.start", "status": 200, "headers": _STREAM_HEADERS})
        sent, last_write = None, time.monotonic()
        while not outcome.done():
            await asyncio.wait([outcome], timeout=_PROGRESS_SECONDS)
            if run.news is not sent:
                sent, last_write = run.news, time.monotonic()
                await write(_event(b"progress", _ANYTHING.dump_json(sent)))
            elif time.monotonic() > last_write + _HEARTBEAT_SECONDS:
                last_write = time.monotonic()
                await write(b": waiting\n\n")
        try:
            last = _event(b"result", bytes(outcome.result().body))
        except Exception as error:
            failed = self._failed(error)
            last = _event(b"error", _ANYTHING.dump_json({"status": failed.status, "detail": failed.answer.detail}))
        await write(last, more=False)


def _event(name: bytes, data: bytes) -> bytes:
    return b"event: " + name + b"\ndata: " + data + b"\n\n"


class _Watch:
    """Abandons a run when its client leaves. It starts late, so that a small request pays for no task."""

    def __init__(self, run: Run, receive: Receive) -> None:
        self._run = run
        self._receive = receive
        self._pending: asyncio.TimerHandle | asyncio.Task[None]

    def __enter__(self) -> None:
        self._pending = asyncio.get_running_loop().call_later(_UNWATCHED_SECONDS, self._start)

    def __exit__(self, *_: object) -> None:
        self._pending.cancel()

    def _start(self) -> None:
        self._pending = asyncio.create_task(self._abandon_on_disconnect())

    async def _abandon_on_disconnect(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self._run.abandoned = True
