"""The route that prices a book."""

from fastapi import APIRouter, Request, Response

from greekfire.api.book.answer import PortfolioAnswer
from greekfire.api.book.book import Book, read_book
from greekfire.api.book.pricing import price_portfolio
from greekfire.api.book.request import PortfolioRequest
from greekfire.api.files.positions.csv_writer import write_book
from greekfire.api.files.positions.file_reader import OPTIONS

from .. import examples
from ..exchange import Exchange, accepts
from ..openapi import simulating, takes_files
from ..rendering import as_json
from ..run import Run
from .bodies import charset, query_options

router = APIRouter(tags=["pricing"])


_DESCRIBED = takes_files(simulating(PortfolioRequest, PortfolioAnswer, examples.PORTFOLIO), examples.BOOK, OPTIONS)


@router.post("/v1/portfolio", operation_id="portfolio", summary="Price a book of trades", **_DESCRIBED)
async def portfolio(request: Request) -> Response:
    """The body is JSON, or CSV or .xlsx with a trade a row. `Accept: text/csv` asks for the answer as CSV."""
    render = _as_csv if accepts(request, "text/csv") else as_json

    def read(body: bytes) -> Book:
        return read_book(body, query_options(request, lists=("greeks", "variance_reduction")), charset(request))

    return Exchange(request, read, _price, render)


def _price(book: Book, run: Run) -> PortfolioAnswer:
    run.check_fits(book.request.simulation)
    return book.located(price_portfolio(book.request, run, run.by_parts(), run.trades_at_once()))


def _as_csv(answer: PortfolioAnswer) -> Response:
    return Response(write_book(answer), media_type="text/csv")
