"""The routes that keep markets by name."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter, ValidationError
from starlette.convertors import PathConvertor, register_url_convertor

from greekfire.api.reading import read_json
from greekfire.core.errors import Refusal, detail
from greekfire.core.fields import Name
from greekfire.core.schema import Schema
from greekfire.models.market import Market

from ..exchange import Exchange, markets_of
from ..failures import failure
from ..openapi import errors, simulating
from ..rendering import as_json
from ..run import Run
from ..store.markets import Version
from .bodies import query_options


class _AnyText(PathConvertor):
    """A name may have a slash, as EUR/USD does. One with a line break must reach the route, to be told why it fails."""

    regex = "(?s:.*)"


register_url_convertor("any_text", _AnyText())
router = APIRouter(tags=["storage"])
_ONE = "/v1/markets/{name:any_text}"
_EXAMPLES = {"A flat market": {"spot": 100, "volatility": 0.2, "rate": 0.05}}
_NAME: TypeAdapter[str] = TypeAdapter(Name)
_VersionInQuery = Annotated[str | None, Query(description="One of its versions, which count from 1.")]


class MarketVersion(Schema):
    name: str
    version: int


class StoredMarket(MarketVersion):
    market: dict[str, Any]
    """As it was stored."""


class MarketNames(Schema):
    names: list[str]


class _Options(Schema):
    version: Version | None = None


def market_name(sent: str, field: str = "name") -> str:
    try:
        return _NAME.validate_python(sent)
    except ValidationError as error:
        raise Refusal((field,), detail(error)[0]["msg"]) from None


@router.put(
    _ONE,
    operation_id="store_market",
    summary="Store a market as a new version",
    **simulating(Market, MarketVersion, _EXAMPLES),
)
async def put_market(request: Request, name: str) -> Response:
    """`{"stored": NAME}` then stands for it in any request, as a market or as one of `assets`."""

    def read(body: bytes) -> tuple[str, object]:
        valid_name = market_name(name)
        if not body.strip():
            raise Refusal((), 'the request is empty; send a market, such as {"spot": 100, "volatility": 0.2}')
        Market.model_validate(market := exchange.references.market(read_json(body)))
        return valid_name, market

    def store(asked: tuple[str, object], _: Run) -> MarketVersion:
        return MarketVersion(name=asked[0], version=markets_of(request).put(*asked))

    exchange: Exchange[tuple[str, object], MarketVersion] = Exchange(request, read, store)
    exchange.references.stays_json = True
    return exchange


@router.get(
    "/v1/markets",
    operation_id="list_markets",
    summary="The names of the stored markets",
    response_model=MarketNames,
    responses=errors(401, 503),
)
async def list_markets(request: Request) -> Response:
    return await _in_store(request, lambda: as_json(MarketNames(names=markets_of(request).names())))


@router.get(
    _ONE,
    operation_id="get_market",
    summary="A stored market",
    response_model=StoredMarket,
    responses=errors(401, 404, 422, 503),
)
async def get_market(request: Request, name: str, version: _VersionInQuery = None) -> Response:
    """The latest version, unless another is asked for."""

    def answer() -> Response:
        markets, key = markets_of(request), _key(request, name)
        if not (found := markets.get(*key)):
            raise failure(404, "not_found", markets.why_missing(*key))
        head = MarketVersion(name=key[0], version=found.version).model_dump_json()
        return Response(f'{head[:-1]},"market":{found.text}}}', media_type="application/json")

    return await _in_store(request, answer)


@router.delete(
    _ONE,
    operation_id="delete_market",
    summary="Delete a stored market",
    status_code=204,
    responses=errors(401, 404, 422, 503),
)
async def delete_market(request: Request, name: str, version: _VersionInQuery = None) -> Response:
    """Every version, unless one is named. Jobs that were sent with it keep their own copy."""

    def answer() -> Response:
        markets, key = markets_of(request), _key(request, name)
        if not markets.delete(*key):
            raise failure(404, "not_found", markets.why_missing(*key))
        return Response(status_code=204)

    return await _in_store(request, answer)


def _key(request: Request, name: str) -> tuple[str, int | None]:
    """A misspelt option is refused, or it would delete every version."""
    return market_name(name), _Options.model_validate(query_options(request)).version


async def _in_store(request: Request, answer: Callable[[], Response]) -> Response:
    response: Response = await request.app.state.database.call(answer)
    response.headers["Cache-Control"] = "no-store"
    return response
