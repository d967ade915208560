"""Joins a book to the pipeline."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from pydantic import ValidationError

from greekfire.api.book.answer import BookProgress, PortfolioAnswer, TradeAnswer
from greekfire.api.book.request import BadTrade, PortfolioRequest, Trade
from greekfire.api.book.shares import Shares, as_shares
from greekfire.api.book.totals import Totals
from greekfire.api.pricing import answer_of
from greekfire.api.request import check_underlying
from greekfire.core.errors import Fault, Refusal, detail
from greekfire.pipeline.book import BookRun
from greekfire.pipeline.pricing import Pricing, Result
from greekfire.simulation.execution import Execution

T = TypeVar("T")
_LARGEST_POSITION = 1e290  # A full book of these still has a finite total and interval.
_log = logging.getLogger(__name__)


def price_portfolio(
    request: PortfolioRequest,
    execution: Execution | None = None,
    progress: Callable[[BookProgress], None] | None = None,
    at_once: int = 1,
    on_result: Callable[[int, Result], None] | None = None,
) -> PortfolioAnswer:
    """`at_once` runs are in flight together, which pays when their paths run on other machines."""
    totals, answers = Totals(request), dict[int, TradeAnswer]()
    pricings: dict[int, Pricing] = {}
    doubts = request.unit_doubts

    def report() -> None:
        if progress:
            progress(BookProgress(trades_done=len(answers), trades_total=len(request.trades)))

    def record(index: int, outcome: Result | Iterable[Fault]) -> None:
        trade = request.trades[index]
        label = index + 1 if trade.id is None else trade.id
        if isinstance(outcome, Result) and isinstance(trade, Trade):
            outcome = as_shares(outcome) if isinstance(trade.contract, Shares) else outcome
            outcome = outcome.warned_of(doubts.get(index, ()))
            totals.add(trade, outcome)
            if on_result:
                on_result(index, outcome)
            answers[index] = TradeAnswer(
                id=label,
                quantity=trade.signed_quantity,
                multiplier=trade.multiplier,
                underlying=pricings[index].market.name,
                result=answer_of(outcome),
            )
        elif not isinstance(outcome, Result):
            faults = tuple(
                Fault(loc=["trades", index, *each["loc"]], msg=each["msg"], type=each["type"]) for each in outcome
            )
            answers[index] = TradeAnswer(id=label, quantity=trade.signed_quantity, error=faults)
        report()

    for index, trade in enumerate(request.trades):
        if isinstance(pricing := _pricing(trade, request), Pricing):
            pricings[index] = pricing
        else:
            record(index, pricing)
    for priced in _in_order(BookRun(pricings, execution or Execution(), report).tasks(), at_once):
        for index, outcome in priced:
            record(index, _checked(outcome, request.trades[index], index))
    trades = tuple(answers[index] for index in range(len(answers)))
    return PortfolioAnswer(trades=trades, total=totals.total(), warnings=tuple(totals.notices()))


def _pricing(trade: Trade | BadTrade, book: PortfolioRequest) -> Pricing | Iterable[Fault]:
    if isinstance(trade, BadTrade):
        return trade.error
    market = book.market_of(trade)
    if market is None:
        return detail(Refusal(("market",), "give this trade a market or the name of one, or the book a shared one"))
    try:
        check_underlying(trade.contract, market)
    except Refusal as refusal:
        return detail(refusal)
    has_pairs = len(market.assets or ()) > 1  # A book may mix baskets with trades that have no cross gamma.
    greeks = tuple(greek for greek in book.greeks if has_pairs or greek != "cross_gamma")
    return Pricing(trade.contract, market, greeks, False, book.simulation)


def _checked(outcome: Result | Exception, trade: Trade | BadTrade, index: int) -> Result | Iterable[Fault]:
    if isinstance(outcome, Refusal | ValidationError):
        return detail(outcome)
    if isinstance(outcome, Exception):  # Even a defect of ours must not cost a desk the rest of its book.
        _log.error("trade %d failed", index + 1, exc_info=outcome)
        return [{"loc": [], "msg": "greekfire failed on this trade; please report it", "type": "internal_error"}]
    largest = max(abs(figure.value) + figure.std_error for figure in (outcome.price, *outcome.greeks.values()))
    if isinstance(trade, Trade) and abs(trade.units) * largest > _LARGEST_POSITION:
        return detail(Refusal(("quantity",), "this position is too large to add up; send a smaller quantity or payoff"))
    return outcome


def _in_order(tasks: Iterable[Callable[[], T]], at_once: int) -> Iterator[T]:
    if at_once == 1:
        yield from (task() for task in tasks)
        return
    # Executor.map would start on every task, and hold all their results, however slowly they were taken.
    pending: deque[Future[T]] = deque()
    with ThreadPoolExecutor(at_once) as pool:
        for task in tasks:
            if len(pending) == at_once:
                yield pending.popleft().result()
            pending.append(pool.submit(task))
        while pending:
            yield pending.popleft().result()
