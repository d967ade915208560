"""The routes that follow a job, and cancel it."""

import re
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Request, Response

from ..access import owner_of
from ..failures import failure
from ..job_answer import JobAnswer, job_response
from ..openapi import errors
from ..store.jobs import JobState

router = APIRouter(tags=["storage"])
_ID = re.compile(r"[0-9a-f]{32}")
_DESCRIBED: dict[str, Any] = {"response_model": JobAnswer, "responses": errors(401, 404, 503)}


@router.get("/v1/jobs/{id}", operation_id="get_job", summary="A job's status, progress and result", **_DESCRIBED)
async def get_job(request: Request, id: str) -> Response:
    """Any route that computes makes a job of a request that has the header `Prefer: respond-async`."""
    return await _answer(request, id, request.app.state.job_worker.jobs.get)


@router.delete("/v1/jobs/{id}", operation_id="cancel_job", summary="Cancel a job", **_DESCRIBED)
async def cancel_job(request: Request, id: str) -> Response:
    """A job that has already ended stays as it is."""
    return await _answer(request, id, request.app.state.job_worker.jobs.cancel)


async def _answer(request: Request, job: str, act: Callable[[str, str], JobState | None]) -> Response:
    def answer() -> Response:
        request.app.state.database.check()
        if not (state := act(owner_of(request.scope), job) if _ID.fullmatch(job) else None):
            raise failure(404, "not_found", "this key has no such job, or it has expired; send its request again")
        return job_response(state)

    response: Response = await request.app.state.database.call(answer)
    return response
