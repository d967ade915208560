"""The routes for an orchestrator and a metrics collector. They need no key."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from greekfire.core.schema import Schema

from ..failures import ErrorAnswer, failure
from ..runner import Runner

router = APIRouter(tags=["operations"])


class Alive(Schema):
    status: Literal["ok"] = "ok"


class Ready(Schema):
    status: Literal["ready"] = "ready"
    backend: str
    device: str


@router.get("/healthz", operation_id="healthz", summary="Is the process alive?")
async def healthz() -> Alive:
    return Alive()


@router.get(
    "/readyz",
    operation_id="readyz",
    summary="Can it price?",
    responses={503: {"model": ErrorAnswer, "description": "It cannot, and the body says why."}},
)
def readyz(request: Request) -> Ready:
    runner: Runner = request.app.state.runner
    if runner.is_draining:
        raise failure(503, "shutting_down", "the server is shutting down")
    backend = runner.new_run().ready_backend()
    return Ready(backend=backend.name, device=backend.device)


@router.get("/metrics", operation_id="metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    runner: Runner = request.app.state.runner
    runner.update_gauges()
    return Response(runner.metrics.text(), media_type=CONTENT_TYPE_LATEST)
