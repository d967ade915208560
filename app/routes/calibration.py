"""The route that fits a market to quotes."""

from typing import Any

from fastapi import APIRouter, Request, Response

from greekfire.api.calibration import CalibrationAnswer, CalibrationRequest
from greekfire.api.files.chains.chain import Chain, read_calibration
from greekfire.api.files.chains.options import OPTIONS
from greekfire.api.reading import looks_like_json, read_json
from greekfire.core.errors import Refusal

from .. import examples
from ..exchange import Exchange, markets_of
from ..openapi import simulating
from ..run import Run
from ..store.references import References
from .bodies import charset, query_options
from .markets import market_name

router = APIRouter(tags=["calibration"])
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_OWN_OPTIONS = {
    "market": "With a chain only. What is known of the market, in JSON, which may hold curves and dividends.",
    "store": "Store the fitted market under this name.",
}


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
    route["openapi_extra"]["parameters"] += [
        {"name": name, "in": "query", "description": description, **text} for name, description in _OWN_OPTIONS.items()
    ]
    return route


@router.post("/v1/calibrate", operation_id="calibrate", summary="Fit a market to quotes", **_described())
async def calibrate(request: Request) -> Response:
    """The body is JSON, or an option chain in CSV or .xlsx. `/v1/price` takes the answer's `market` as it is."""

    def read(body: bytes) -> tuple[Chain, str | None]:
        options: dict[str, Any] = query_options(request)
        name = None
        if "store" in options:
            name = market_name(options.pop("store"), "store")
            request.app.state.database.check()  # before the fit, which may be long
        if "market" in options and not looks_like_json(body):
            options = {**_market_in(options.pop("market"), exchange.references), **options}
        return read_calibration(body, options, charset(request)), name

    def fit(asked: tuple[Chain, str | None], run: Run) -> CalibrationAnswer:
        chain, name = asked
        answer = chain.calibrate(run.by_parts())
        if name is None:
            return answer
        market = answer.model_dump(mode="json", include={"market"})["market"]
        run.check()
        return answer.model_copy(update={"name": name, "version": markets_of(request).put(name, market)})

    exchange: Exchange[tuple[Chain, str | None], CalibrationAnswer] = Exchange(request, read, fit)
    exchange.references.left_out = ("volatility",)  # It is what the quotes give.
    return exchange


def _market_in(text: str, references: References) -> dict[str, Any]:
    try:
        market = read_json(text.encode())
    except Refusal as refusal:
        raise Refusal(("market",), refusal.msg) from None
    if not isinstance(market := references.market(market, ("market",)), dict):
        raise Refusal(("market",), 'send one JSON object, such as {"rate": 0.04}')
    return market
