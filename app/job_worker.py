"""Runs the store's jobs. Each is its request, sent again through the application, so every route can be a job."""

import asyncio
import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import structlog
from pydantic_core import to_json
from starlette.types import ASGIApp, Message, Scope

from greekfire.core.errors import BackendUnavailable, DeviceFault

from .failures import Failure, failure
from .run import Run
from .runner import Runner
from .store.database import UNAVAILABLE, Database
from .store.jobs import Claim, Jobs

JOB = "greekfire.job"  # The key in a replayed request's scope. No client can set one.
_LOOK_SECONDS = 1.0
_REPORT_SECONDS = 0.5
_SWEEP_SECONDS = 60
_MOST_STARTS = 10
_PASSING_FAULTS = ("busy", "shutting_down", UNAVAILABLE)
_log = structlog.get_logger()


@dataclass
class Replay:
    """A job's request on its way through the application, for which this plays the client."""

    claim: Claim
    run: Run | None = None
    status: int = 500
    answer: bytes = b""
    is_unwanted: asyncio.Event = field(default_factory=asyncio.Event)
    _is_sent: bool = False

    def scope(self) -> Scope:
        sent = self.claim.request
        return {
            "type": "http",
            "method": sent.method,
            "path": sent.route,
            "query_string": sent.query.encode("latin-1"),
            "headers": [(b"content-type", sent.content_type.encode("latin-1"))],
            JOB: self,
        }

    async def receive(self) -> Message:
        if not self._is_sent:
            self._is_sent = True
            return {"type": "http.request", "body": self.claim.request.body}
        await self.is_unwanted.wait()
        return {"type": "http.disconnect"}

    async def send(self, message: Message) -> None:
        self.status = message.get("status", self.status)
        self.answer += message.get("body", b"")

    def progress(self) -> str | None:
        return to_json(self.run.news).decode() if self.run and self.run.news else None


class JobWorker:
    """Its methods are called on the event loop."""

    def __init__(self, database: Database, runner: Runner) -> None:
        self.jobs = Jobs(database)
        self._database, self._runner, self._settings = database, runner, runner.settings
        self._running: set[asyncio.Task[bool]] = set()
        self._has_news = asyncio.Event()
        self._next_sweep = 0.0
        self._last_trouble = ""

    def wake(self) -> None:
        self._has_news.set()

    async def work(self, app: ASGIApp) -> None:
        """Until the service drains and its jobs have ended, or gone back to the queue."""
        while not self._runner.is_draining:
            self._has_news.clear()
            try:
                has_room = len(self._running) < self._settings.jobs_at_once and self._runner.has_room
                claim = await self._database.call(partial(self._next, has_room))
                self._last_trouble = ""
            except Exception as error:
                claim = None
                self._warn(error)
            if claim:
                task = asyncio.create_task(self._see_through(app, claim))
                self._running.add(task)
                task.add_done_callback(self._make_room)
            else:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._has_news.wait(), _LOOK_SECONDS)
        await asyncio.gather(*self._running)

    def _make_room(self, task: asyncio.Task[bool]) -> None:
        self._running.discard(task)
        if not task.cancelled() and task.result():  # One that went back to the queue waits for the next look.
            self.wake()

    def _next(self, has_room: bool) -> Claim | None:
        if not self._database.may_exist():
            return None
        if time.monotonic() > self._next_sweep:
            self.jobs.delete_expired()
            self._next_sweep = time.monotonic() + min(_SWEEP_SECONDS, self._settings.result_seconds)
        return self.jobs.claim() if has_room else None

    async def _see_through(self, app: ASGIApp, claim: Claim) -> bool:
        """Whether the job has ended here."""
        with structlog.contextvars.bound_contextvars(job=claim.job):
            replay = Replay(claim)
            if claim.starts > _MOST_STARTS:
                message = f"{_MOST_STARTS} servers ended while they ran this job, perhaps for lack of memory; split it"
                answer = failure(500, "job_abandoned", message).response()
                replay.answer = bytes(answer.body)
            else:
                await self._perform(app, replay)
            if replay.status == 503 and claim.starts < _MOST_STARTS and not await asyncio.to_thread(self._can_price):
                return False  # The fault is this server's. The claim lapses, and any server then tries again.
            return await self._record(replay)

    def _can_price(self) -> bool:
        try:
            self._runner.new_run().ready_backend()
        except (BackendUnavailable, DeviceFault):
            return False
        return True

    async def _perform(self, app: ASGIApp, replay: Replay) -> None:
        answered = asyncio.ensure_future(app(replay.scope(), replay.receive, replay.send))
        pause = min(_REPORT_SECONDS, self._settings.job_lease_seconds / 4)
        while not (await asyncio.wait([answered], timeout=pause))[0]:
            try:
                if not await self._database.call(partial(self.jobs.renew, replay.claim, replay.progress())):
                    replay.is_unwanted.set()
            except Failure as error:  # The run goes on, since the database may be back before it ends.
                self._warn(error)
        answered.exception()  # The application has already logged it, and answered with a 500.

    async def _record(self, replay: Replay) -> bool:
        """Tries until the database takes it. Should the service stop first, the claim lapses and the job runs again."""
        write = self._ending(replay)
        while True:
            try:
                is_ended = await self._database.call(write)
            except Failure as error:
                self._warn(error)
                if self._runner.is_draining:
                    return False
                await asyncio.sleep(_LOOK_SECONDS)
                continue
            if is_ended:
                _log.info("job ended", status=replay.status)
            return bool(is_ended)

    def _ending(self, replay: Replay) -> Callable[[], bool | None]:
        """None of these writes anything once the claim is lost, as when the job was cancelled."""
        claim = replay.claim
        if replay.status < 300:
            return partial(self.jobs.finish, claim, replay.progress(), replay.answer)
        faults = json.loads(replay.answer)["detail"]
        if faults[0]["type"] in _PASSING_FAULTS:
            return partial(self.jobs.release, claim)
        return partial(self.jobs.fail, claim, json.dumps({"status": replay.status, "detail": faults}))

    def _warn(self, error: Exception) -> None:
        """Once for each outage, not once a second."""
        trouble = error.answer.detail[0]["msg"] if isinstance(error, Failure) else repr(error)
        if trouble != self._last_trouble:
            _log.warning("jobs are held up", reason=trouble)
        self._last_trouble = trouble
