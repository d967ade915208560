"""Says, before a book is simulated, that many of its trades need no simulation."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import click

from greekfire.api.book.pricing import book_of
from greekfire.api.book.request import PortfolioRequest
from greekfire.core.errors import Refusal
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.pricer import by_market
from greekfire.pipeline.pricing import Book
from greekfire.pipeline.tuning.planning import choose_engine

_MANY_TRADES = 10


def suggest_engine(request: PortfolioRequest) -> None:
    if "engine" in request.simulation.model_fields_set:
        return
    if len(list(islice(_with_better_engine(book_of(request)[0]), _MANY_TRADES))) == _MANY_TRADES:
        click.echo(
            "Many of these trades have a formula or a finite-difference grid, which is far quicker than a simulation "
            "and has no noise. Add --engine auto to use them, or --engine monte_carlo to silence this.",
            err=True,
        )


def _with_better_engine(book: Book) -> Iterator[int]:
    for market, indices in by_market(book).items():
        with suppress(Refusal):  # The answer says what is wrong with this market.
            model = MarketModel.of(market)
            yield from (index for index in indices if choose_engine(book[index].with_settings(engine="auto"), model))
