"""The route that prices a book."""

from collections import Counter
from email.message import Message
from typing import Any

from fastapi import APIRouter, Request, Response

from greekfire.api.book.answer import PortfolioAnswer
from greekfire.api.book.book import Book, read_book
from greekfire.api.book.csv_reader import OPTIONS
from greekfire.api.book.csv_writer import write_book
from greekfire.api.book.pricing import price_portfolio
from greekfire.api.book.request import PortfolioRequest
from greekfire.core.errors import Refusal

from .. import examples
from ..exchange import Exchange, accepts, as_json
from ..openapi import simulating
from ..run import Run

router = APIRouter(tags=["pricing"])


def _described() -> dict[str, Any]:
    route = simulating(PortfolioRequest, PortfolioAnswer, examples.PORTFOLIO)
    text = {"schema": {"type": "string"}}
    route["responses"][200]["content"]["text/csv"] = text
    route["openapi_extra"]["requestBody"]["content"]["text/csv"] = {**text, "example": examples.BOOK}
    route["openapi_extra"]["parameters"] = [
        {"name": name, "in": "query", "description": "With a CSV body only.", **text} for name in OPTIONS
    ]
    return route


@router.post("/v1/portfolio", operation_id="portfolio", summary="Price a book of trades", **_described())
async def portfolio(request: Request) -> Response:
    """The body is JSON, or CSV with a trade a row. `Accept: text/csv` asks for the answer as CSV."""
    render = _as_csv if accepts(request, "text/csv") else as_json
    return Exchange(request, lambda body: read_book(body, _options(request), _charset(request)), _price, render)


def _options(request: Request) -> dict[str, str]:
    query = request.query_params
    for name, count in Counter(name for name, _ in query.multi_items()).items():
        if count > 1 and name not in ("greeks", "variance_reduction"):
            raise Refusal((name,), "this option is given twice; send it once")
    return {name: ",".join(query.getlist(name)) for name in query}


def _charset(request: Request) -> str | None:
    header = Message()
    header["content-type"] = request.headers.get("content-type", "")
    return header.get_content_charset()


def _price(book: Book, run: Run) -> PortfolioAnswer:
    run.check_fits(book.request.simulation)
    return book.located(price_portfolio(book.request, run, run.by_parts(), run.trades_at_once()))


def _as_csv(answer: PortfolioAnswer) -> Response:
    return Response(write_book(answer), media_type="text/csv")
