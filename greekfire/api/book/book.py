"""A book as it was sent, in JSON or CSV."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from greekfire.api.book.answer import PortfolioAnswer, TradeAnswer
from greekfire.api.book.csv_reader import read_csv
from greekfire.api.book.request import PortfolioRequest
from greekfire.api.reading import looks_like_json, read_json
from greekfire.core.errors import Fault, Refusal
from greekfire.core.estimates import Notice


class Book(NamedTuple):
    request: PortfolioRequest
    row_numbers: Sequence[int] = ()
    notices: Sequence[Notice] = ()

    def located(self, answer: PortfolioAnswer) -> PortfolioAnswer:
        return located(answer, self.row_numbers, self.notices)


def located(answer: PortfolioAnswer, row_numbers: Sequence[int], notices: Sequence[Notice]) -> PortfolioAnswer:
    """The answer with a CSV file's faults placed by row and column, and the file's own warnings."""
    if not row_numbers:
        return answer
    trades = tuple(map(_at_row, answer.trades, row_numbers))
    return answer.model_copy(update={"trades": trades, "warnings": (*notices, *answer.warnings)})


def _at_row(trade: TradeAnswer, row: int) -> TradeAnswer:
    return trade.model_copy(update={"error": tuple(_at_cell(f, row) for f in trade.error)}) if trade.error else trade


def _at_cell(fault: Fault, row: int) -> Fault:
    within_trade = fault["loc"][2:]
    column = within_trade[1:] if len(within_trade) > 1 and within_trade[0] in ("contract", "market") else within_trade
    return {**fault, "loc": ["row", row, *column]}


def read_book(body: bytes, options: Mapping[str, str], charset: str | None = None) -> Book:
    """The content tells the format, since clients often mislabel it. `options` and `charset` are for CSV."""
    if not looks_like_json(body):
        request, row_numbers, notices = read_csv(body, options, charset)
        return Book(PortfolioRequest.model_validate(request), row_numbers, notices)
    if options:
        raise Refusal((next(iter(options)),), "options apply to a CSV book; a JSON book holds greeks and simulation")
    return Book(PortfolioRequest.model_validate(read_json(body)))
