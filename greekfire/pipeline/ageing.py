"""Brings trades up to today, or to another day, before they are prepared."""

import math

from greekfire.core.estimates import Notice
from greekfire.core.limits import MIN_YEARS
from greekfire.kernel.checkpoints import checkpoint
from greekfire.models.market import Market, without_closes
from greekfire.pipeline.extrapolation import beyond_quotes
from greekfire.pipeline.faults import own_fault
from greekfire.pipeline.pricing import Book, Failures, Pricing
from greekfire.products.ageing import Statement, aged


def aged_trade(pricing: Pricing, years: float | None = None, market: Market | None = None) -> Pricing:
    """The trade with its past replayed: see `aged`. Its market has not moved, and has no more need of its closes."""
    market = market or without_closes(pricing.market)
    if pricing.contract.trade_date is None and years is None:
        if pricing.statement is None and (notices := tuple(beyond_quotes(pricing.contract, market))):
            pricing = pricing._replace(statement=Statement(notices=notices))
        return pricing if market is pricing.market else pricing._replace(market=market)
    contract, statement = aged(pricing.contract, pricing.market, years)
    statement = statement._replace(notices=(*statement.notices, *beyond_quotes(contract, market)))
    is_dated = pricing.contract.trade_date is not None
    pricing = pricing._replace(contract=contract, market=market, statement=statement, has_trade_date=is_dated)
    if not contract.has_ended:
        return pricing
    # A method that suited the trade while it ran must not make an error of its end.
    pricing = pricing._replace(redemption=False)
    engine = "monte_carlo" if pricing.simulation.engine == "monte_carlo" else "auto"
    return pricing.with_settings(engine=engine, variance_reduction=(), greek_method="auto", crossing="auto")


def aged_book(book: Book, years: float | None = None, *, is_lone: bool = False) -> tuple[dict[int, Pricing], Failures]:
    """The same for each trade, and the faults of those that cannot be aged, as for a missing close."""
    trades, failures, markets = {}, Failures(), dict[int, Market]()
    for index, pricing in book.items():
        checkpoint()
        if id(pricing.market) not in markets:
            markets[id(pricing.market)] = without_closes(pricing.market)
        with own_fault(failures, [index]):
            trade = aged_trade(pricing, years, markets[id(pricing.market)])
            trades[index] = trade if is_lone else _warned(trade, pricing)
    return trades, failures


def cash_received(trade: Pricing, earlier: Market, years: float) -> float:
    """For one unit of a trade that has been aged by so many years since the earlier market. It earns no interest."""
    if trade.contract.is_the_underlying:
        (asset,) = earlier.quoted_assets
        paid = [each for each in asset.dividends if 0 < each.time <= years + MIN_YEARS]
        return math.fsum((each.amount or 0.0) + (each.fraction or 0.0) * (asset.spot or 0.0) for each in paid)
    return trade.statement.paid_within(years) if trade.statement and years else 0.0


def _warned(trade: Pricing, as_sent: Pricing) -> Pricing:
    """A book is valued day after day, unlike a lone trade, which is most often a quote."""
    if as_sent.contract.trade_date or as_sent.statement or not (term := as_sent.contract.term_struck_today()):
        return trade
    message = (
        f"Today's spot sets {term}, so the trade is struck afresh each day. For one that is running, send its "
        "trade_date, and the market's closes."
    )
    statement = trade.statement or Statement()
    notices = (Notice(code="struck_today", message=message), *statement.notices)
    return trade._replace(statement=statement._replace(notices=notices))
