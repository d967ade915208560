"""Every way that a request can fail, as a status and a body of one shape."""

from collections.abc import Mapping, Sequence

import structlog
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from greekfire.core.errors import BackendUnavailable, Cancelled, DeviceFault, Fault, Refusal, detail
from greekfire.core.schema import Schema

CLIENT_LEFT = 499  # Nobody receives it; it is for the log and the metrics.
_ROUTING = {
    404: ("not_found", "there is no such route; /docs lists them"),
    405: ("method_not_allowed", "this route does not take that method; the Allow header names the one it does"),
}
_log = structlog.get_logger()


class ErrorAnswer(Schema):
    """The body of every error."""

    detail: tuple[Fault, ...]


class Failure(Exception):
    def __init__(self, status: int, faults: Sequence[Fault], headers: Mapping[str, str] | None = None) -> None:
        super().__init__(status, faults)
        self.status = status
        self.answer = ErrorAnswer(detail=tuple(faults))
        self.headers = headers

    def response(self) -> Response:
        return Response(self.answer.model_dump_json(), self.status, self.headers, "application/json")


class Interrupted(Cancelled):
    """The service ended a run that its client still waits for."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(kind, message)
        self.kind = kind
        self.message = message


def failure(status: int, kind: str, message: str, headers: Mapping[str, str] | None = None) -> Failure:
    if status in (429, 503):
        headers = {"Retry-After": "1" if status == 429 else "5"}
    return Failure(status, [{"loc": [], "msg": message, "type": kind}], headers)


def as_failure(error: BaseException) -> Failure:
    match error:
        case Failure():
            return error
        case Refusal() | ValidationError():
            return Failure(422, detail(error))
        case BackendUnavailable():
            return failure(503, "backend_unavailable", str(error))
        case DeviceFault():
            return failure(503, "device_fault", f"the device failed: {error}")
        case Interrupted():
            return failure(503, error.kind, error.message)
        case Cancelled() | ClientDisconnect():
            return failure(CLIENT_LEFT, "cancelled", "the client left")
        case HTTPException():
            kind, message = _ROUTING.get(error.status_code, ("http_error", error.detail))
            return failure(error.status_code, kind, message, error.headers)
    _log.error("unexpected error", exc_info=error)
    return failure(500, "internal_error", "greekfire failed; please report the request and its X-Request-ID")


async def answer_error(_: Request, error: Exception) -> Response:
    return as_failure(error).response()
