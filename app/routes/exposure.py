"""The route for a netting set's exposure."""

from fastapi import APIRouter, Request, Response

from greekfire.api.exposure.answer import ExposureAnswer, exposure_as_csv
from greekfire.api.exposure.report import exposure_report
from greekfire.api.exposure.request import ExposureRequest, FileExposureRequest, NettingRequest, netting_in_json
from greekfire.api.reading import read_json

from .. import examples
from ..exchange import Exchange, accepts
from ..openapi import also_takes, simulating
from ..rendering import as_json
from ..run import Run

router = APIRouter(tags=["risk"])


@router.post(
    "/v1/exposure",
    operation_id="exposure",
    summary="A netting set's exposure through time, and its CVA",
    **also_takes(simulating(ExposureRequest, ExposureAnswer, examples.EXPOSURE), FileExposureRequest),
)
async def exposure(request: Request) -> Response:
    """`Accept` may ask for the answer as CSV."""
    render = _as_csv if accepts(request, "text/csv") else as_json
    return Exchange(request, lambda body: netting_in_json(read_json(body)), _report, render)


def _report(asked: NettingRequest, run: Run) -> ExposureAnswer:
    return exposure_report(asked, run, run.by_parts())


def _as_csv(answer: ExposureAnswer) -> Response:
    return Response(exposure_as_csv(answer), media_type="text/csv")
