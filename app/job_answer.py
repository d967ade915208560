"""A job as its client sees it."""

import datetime
import json
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field
from starlette.responses import Response

from greekfire.core.errors import Fault
from greekfire.core.schema import Schema, is_absent

if TYPE_CHECKING:
    from .store.jobs import JobState


class JobError(Schema):
    """The status and the body that the request would have got."""

    status: int
    detail: tuple[Fault, ...]


class JobAnswer(Schema):
    id: str
    route: str
    """Where its request was sent."""
    status: Literal["queued", "running", "done", "failed", "cancelled"]
    progress: dict[str, Any] | None = None
    """The latest that a stream would have shown."""
    expires_at: datetime.datetime | None = None
    """When a job that has ended will be forgotten."""
    error: JobError | None = Field(default=None, exclude_if=is_absent)
    result: dict[str, Any] | None = Field(default=None, exclude_if=is_absent)
    """The route's answer, once the job is done."""


def job_response(job: "JobState", status: int = 200, headers: dict[str, str] | None = None) -> Response:
    fields = {name: json.loads(text) for name, text in (("progress", job.progress), ("error", job.error)) if text}
    if job.expires_at:
        fields["expires_at"] = datetime.datetime.fromtimestamp(job.expires_at, datetime.UTC)
    body = JobAnswer(id=job.id, route=job.route, status=job.status, **fields).model_dump_json().encode()
    if job.result:  # It may be large, and is JSON already.
        body = b'%b,"result":%b}' % (body[:-1], job.result)
    return Response(body, status, {"Cache-Control": "no-store", **(headers or {})}, "application/json")


def accepted(job: "JobState", prefix: str) -> Response:
    return job_response(job, 202, {"Location": f"{prefix}/v1/jobs/{job.id}", "Preference-Applied": "respond-async"})
