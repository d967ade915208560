"""The route that fits a market to quotes."""

from typing import Any

from fastapi import APIRouter, Request, Response

from greekfire.api.calibration import CalibrationAnswer, CalibrationRequest
from greekfire.api.files.chains.chain import Chain, read_calibration
from greekfire.api.files.chains.options import OPTIONS

from .. import examples
from ..exchange import Exchange
from ..openapi import simulating
from ..run import Run
from .bodies import charset, query_options

router = APIRouter(tags=["calibration"])
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def _described() -> dict[str, Any]:
    route = simulating(CalibrationRequest, CalibrationAnswer, examples.CALIBRATION)
    text = {"schema": {"type": "string"}}
    content = route["openapi_extra"]["requestBody"]["content"]
    content["text/csv"] = {**text, "example": examples.CHAIN}
    content[_XLSX] = {"schema": {"type": "string", "format": "binary"}}
    route["openapi_extra"]["parameters"] = [
        {"name": name, "in": "query", "description": f"With a chain only. {field.description or ''}".strip(), **text}
        for name, field in OPTIONS.items()
    ]
    return route


@router.post("/v1/calibrate", operation_id="calibrate", summary="Fit a market to quotes", **_described())
async def calibrate(request: Request) -> Response:
    """The body is JSON, or an option chain in CSV or .xlsx. `/v1/price` takes the answer's `market` as it is."""
    return Exchange(request, lambda body: read_calibration(body, query_options(request), charset(request)), _calibrate)


def _calibrate(chain: Chain, run: Run) -> CalibrationAnswer:
    return chain.calibrate(run.by_parts())
