"""Prices a book, trade by trade."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from pydantic import ValidationError

from greekfire.api.book.answer import BookProgress, PortfolioAnswer, TradeAnswer
from greekfire.api.book.request import BadTrade, PortfolioRequest, Trade
from greekfire.api.book.totals import Totals
from greekfire.api.request import PriceRequest
from greekfire.core.errors import BackendUnavailable, Cancelled, DeviceFault, Fault, Refusal, detail
from greekfire.pipeline.engine import Simulated, simulate
from greekfire.simulation.execution import Execution

T = TypeVar("T")
_Faults = tuple[Fault, ...]
_LARGEST_POSITION = 1e290  # A full book of these still has a finite total and interval.
_log = logging.getLogger(__name__)


def price_portfolio(
    request: PortfolioRequest,
    execution: Execution | None = None,
    progress: Callable[[BookProgress], None] | None = None,
    at_once: int = 1,
) -> PortfolioAnswer:
    """`at_once` trades are in flight together, which pays when their paths run on other machines."""
    totals, answers = Totals(request), []
    outcomes = _in_order(lambda index: _simulate(request, index, execution), range(len(request.trades)), at_once)
    for number, (trade, outcome) in enumerate(zip(request.trades, outcomes, strict=True), 1):
        label = number if trade.id is None else trade.id
        if isinstance(outcome, Simulated):
            assert isinstance(trade, Trade)
            totals.add(trade, outcome)
            answers.append(TradeAnswer(id=label, quantity=trade.quantity, result=outcome.answer))
        else:
            answers.append(TradeAnswer(id=label, quantity=trade.quantity, error=outcome))
        if progress:
            progress(BookProgress(trades_done=number, trades_total=len(request.trades)))
    return PortfolioAnswer(trades=tuple(answers), total=totals.total(), warnings=tuple(totals.notices()))


def _simulate(book: PortfolioRequest, index: int, execution: Execution | None) -> Simulated | _Faults:
    trade = book.trades[index]
    faults: Iterable[Fault]
    try:
        if not isinstance(trade, BadTrade):
            return _summable(trade, simulate(_request_for(trade, book), execution))
        faults = trade.error
    except (Refusal, ValidationError) as error:
        faults = detail(error)
    except (BackendUnavailable, DeviceFault, Cancelled):
        raise
    except Exception:
        # Even a defect of ours must not cost a desk the rest of its book.
        _log.exception("trade %d failed", index + 1)
        faults = [{"loc": [], "msg": "greekfire failed on this trade; please report it", "type": "internal_error"}]
    return tuple({**fault, "loc": ["trades", index, *fault["loc"]]} for fault in faults)


def _summable(trade: Trade, simulated: Simulated) -> Simulated:
    figures = (simulated.answer.price, *simulated.answer.greeks.values())
    if abs(trade.quantity) * max(abs(figure.value) + figure.std_error for figure in figures) > _LARGEST_POSITION:
        raise Refusal(("quantity",), "this position is too large to add up; send a smaller quantity or payoff")
    return simulated


def _request_for(trade: Trade, book: PortfolioRequest) -> PriceRequest:
    market = trade.market or book.market
    if market is None:
        raise Refusal(("market",), "give this trade a market, or the book a shared one")
    return PriceRequest(contract=trade.contract, market=market, greeks=book.greeks, simulation=book.simulation)


def _in_order(work: Callable[[int], T], indices: range, at_once: int) -> Iterator[T]:
    if at_once == 1:
        yield from map(work, indices)
        return
    # Executor.map would start on every trade, and hold all their results, however slowly they were taken.
    pending: deque[Future[T]] = deque()
    with ThreadPoolExecutor(at_once) as pool:
        for index in indices:
            if len(pending) == at_once:
                yield pending.popleft().result()
            pending.append(pool.submit(work, index))
        while pending:
            yield pending.popleft().result()
