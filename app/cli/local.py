"""Prices a request in this process."""

from collections.abc import Mapping

from pydantic_core import to_jsonable_python

from greekfire.api.answer import PriceAnswer
from greekfire.api.book.answer import PortfolioAnswer
from greekfire.api.book.book import read_book
from greekfire.api.book.pricing import price_portfolio
from greekfire.api.pricing import price
from greekfire.api.reading import read_json
from greekfire.api.request import PriceRequest
from greekfire.simulation.execution import Execution

from .advice import suggest_engine
from .progress import Report


def price_contract(body: bytes, report: Report | None) -> PriceAnswer:
    execution = Execution()
    if report:
        execution.progress = lambda progress: report(to_jsonable_python(progress))
    return price(PriceRequest.model_validate(read_json(body)), execution)


def price_book(body: bytes, options: Mapping[str, str], report: Report | None) -> PortfolioAnswer:
    book = read_book(body, options)
    suggest_engine(book.request)
    progress = (lambda done: report(done.model_dump())) if report else None
    return book.located(price_portfolio(book.request, progress=progress))
