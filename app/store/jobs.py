"""The queue of jobs. Every method waits for the database.

A worker claims a job for a few seconds at a time. Once a claim has lapsed any worker may take the job, under a new
claim, and the old one can then write nothing. So clocks decide when a job runs again, but never who finishes it.
"""

import json
import time
import uuid
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, and_, delete, func, insert, or_, select, update

from ..failures import failure
from .database import Database
from .tables import job_requests, jobs

Status = Literal["queued", "running", "done", "failed", "cancelled"]
# The JSON of each stored market that a request names, by the name and the version that it asks for.
Pins = dict[tuple[str, int | None], str]

_UNFINISHED = jobs.c.status.in_(("queued", "running"))


class SentRequest(NamedTuple):
    """All that it takes to run a request again."""

    method: str
    route: str
    query: str
    content_type: str
    body: bytes
    pins: Pins


class Claim(NamedTuple):
    job: str
    token: str
    owner: str
    starts: int  # this one included
    request: SentRequest


class JobState(NamedTuple):
    """The last three are JSON."""

    id: str
    route: str
    status: Status
    expires_at: float | None = None
    progress: str | None = None
    error: str | None = None
    result: bytes | None = None


class Jobs:
    def __init__(self, database: Database) -> None:
        self._database, self._settings = database, database.settings

    def add(self, owner: str, request: SentRequest) -> JobState:
        job = uuid.uuid4().hex
        pins = [[name, version, text] for (name, version), text in request.pins.items()]
        head = json.dumps(
            {"method": request.method, "query": request.query, "content_type": request.content_type, "pins": pins}
        )
        size, most = len(head) + len(request.body), self._settings.max_jobs
        row = {"id": job, "owner": owner, "status": "queued", "route": request.route, "size": size, "starts": 0}
        with self._database.writing(lock=owner) as connection:
            if (connection.scalar(select(func.count()).where(jobs.c.owner == owner, _UNFINISHED)) or 0) >= most:
                raise failure(429, "busy", f"this key has {most:,} unfinished jobs, its limit; wait, or cancel some")
            self._database.check_room(connection, owner, size)
            connection.execute(insert(jobs).values(**row, sent_at=time.time()))
            connection.execute(insert(job_requests).values(id=job, head=head, body=request.body))
        return JobState(job, request.route, "queued")

    def get(self, owner: str, job: str) -> JobState | None:
        is_kept = or_(jobs.c.expires_at.is_(None), jobs.c.expires_at > time.time())
        query = select(*(jobs.c[name] for name in JobState._fields)).where(jobs.c.id == job, jobs.c.owner == owner)
        with self._database.reading() as connection:
            row = connection.execute(query.where(is_kept)).first()
        return JobState(*row) if row else None

    def cancel(self, owner: str, job: str) -> JobState | None:
        """One that has already ended stays as it is."""
        with self._database.writing() as connection:
            self._end(connection, job, and_(jobs.c.owner == owner, _UNFINISHED), "cancelled", {})
        return self.get(owner, job)

    def claim(self) -> Claim | None:
        """The oldest job that nobody is running."""
        now, token = time.time(), uuid.uuid4().hex
        is_free = and_(_UNFINISHED, or_(jobs.c.status == "queued", jobs.c.claimed_until < now))
        oldest = select(jobs.c.id, jobs.c.owner, jobs.c.starts, jobs.c.route).where(is_free)
        oldest = oldest.order_by(jobs.c.sent_at).limit(1)
        with self._database.reading() as connection:  # Most looks find nothing, and should take no lock.
            if not connection.execute(oldest).first():
                return None
        with self._database.writing() as connection:
            if not (row := connection.execute(oldest.with_for_update(skip_locked=True)).first()):
                return None
            taken = {"status": "running", "claim": token, "starts": row.starts + 1, "progress": None}
            until = time.time() + self._settings.job_lease_seconds
            connection.execute(update(jobs).where(jobs.c.id == row.id).values(**taken, claimed_until=until))
            sent = connection.execute(select(job_requests).where(job_requests.c.id == row.id)).one()
        head = json.loads(sent.head)
        pins = {(name, version): text for name, version, text in head.pop("pins")}
        request = SentRequest(**head, route=row.route, body=sent.body, pins=pins)
        return Claim(row.id, token, row.owner, row.starts + 1, request)

    def renew(self, claim: Claim, progress: str | None) -> bool:
        """False if the job has been cancelled, or taken by another worker."""
        return self._change(claim, progress=progress, claimed_until=time.time() + self._settings.job_lease_seconds)

    def release(self, claim: Claim) -> None:
        """Puts the job back in its place in the queue."""
        self._change(claim, status="queued", claim=None, progress=None, starts=claim.starts - 1)

    def finish(self, claim: Claim, progress: str | None, result: bytes) -> bool:
        """A result is kept even if it takes its key past the limit. False if the claim no longer holds."""
        with self._database.writing() as connection:
            outcome = {"progress": progress, "result": result}
            return self._end(connection, claim.job, _held_by(claim), "done", outcome)

    def fail(self, claim: Claim, error: str) -> bool:
        with self._database.writing() as connection:
            return self._end(connection, claim.job, _held_by(claim), "failed", {"error": error})

    def delete_expired(self) -> None:
        with self._database.writing() as connection:
            connection.execute(delete(jobs).where(jobs.c.expires_at <= time.time()))

    def _change(self, held: Claim, **values: Any) -> bool:
        with self._database.writing() as connection:
            return connection.execute(update(jobs).where(_held_by(held)).values(values)).rowcount > 0

    def _end(
        self, connection: Connection, job: str, allowed: ColumnElement[bool], status: Status, outcome: Mapping[str, Any]
    ) -> bool:
        size = len(job) + sum(len(each or "") for each in outcome.values())
        ended = {"status": status, "claim": None, "expires_at": time.time() + self._settings.result_seconds}
        change = update(jobs).where(jobs.c.id == job, allowed).values(**ended, **outcome, size=size)
        if not connection.execute(change).rowcount:
            return False
        connection.execute(delete(job_requests).where(job_requests.c.id == job))
        return True


def _held_by(claim: Claim) -> ColumnElement[bool]:
    return and_(jobs.c.id == claim.job, jobs.c.claim == claim.token)
