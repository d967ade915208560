"""The route that prices one contract."""

from fastapi import APIRouter, Request, Response

from greekfire.api.answer import PriceAnswer
from greekfire.api.pricing import price
from greekfire.api.reading import read_json
from greekfire.api.request import PriceRequest

from .. import examples
from ..exchange import Exchange
from ..openapi import simulating
from ..run import Run

router = APIRouter(tags=["pricing"])


@router.post(
    "/v1/price",
    operation_id="price",
    summary="Price a contract, with its Greeks",
    **simulating(PriceRequest, PriceAnswer, examples.PRICE),
)
async def post_price(request: Request) -> Response:
    return Exchange(request, lambda body: PriceRequest.model_validate(read_json(body)), _price)


def _price(request: PriceRequest, run: Run) -> PriceAnswer:
    run.check_fits(request.simulation)
    return price(request, run)
