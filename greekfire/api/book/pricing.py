"""Joins a book to the pipeline."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping

from pydantic import ValidationError

from greekfire.analytics.totals import Position, Totals
from greekfire.api.book.answer import BookProgress, PortfolioAnswer, Total, TradeAnswer
from greekfire.api.book.request import BadTrade, PortfolioRequest, Trade
from greekfire.api.files.table import some_of
from greekfire.api.pricing import answer_of
from greekfire.api.request import check_underlying
from greekfire.core import limits
from greekfire.core.errors import Fault, Refusal, detail
from greekfire.core.estimates import Notice
from greekfire.estimators.sensitivities import count_numbers
from greekfire.pipeline.book import price_book
from greekfire.pipeline.pricer import by_market
from greekfire.pipeline.pricing import Book, Pricing, Result
from greekfire.simulation.execution import Execution

LARGEST_POSITION = 1e290  # A full book of these still has a finite total and interval.
TOO_LARGE = Refusal(("quantity",), "this position is too large to add up; send a smaller quantity or payoff")
_log = logging.getLogger(__name__)


def price_portfolio(
    request: PortfolioRequest,
    execution: Execution | None = None,
    progress: Callable[[BookProgress], None] | None = None,
    at_once: int = 1,
) -> PortfolioAnswer:
    """`at_once` runs are in flight together, which pays when their paths run on other machines."""
    book, faults = book_of(request)
    if request.sensitivities:
        _check_sensitivities(book)
    answers = Answers(request, faults)

    def report() -> None:
        if progress:
            progress(BookProgress(trades_done=len(answers.trades), trades_total=len(request.trades)))

    report()
    for outcomes in price_book(book, execution or Execution(), at_once):
        for index, outcome in outcomes.items():
            answers.add(index, outcome)
        report()
    return answers.whole()


def book_of(request: PortfolioRequest) -> tuple[dict[int, Pricing], dict[int, list[Fault]]]:
    """The trades that can be priced, and the faults of the others."""
    book, faults = {}, {}
    for index, trade in enumerate(request.trades):
        if isinstance(trade, BadTrade):
            faults[index] = list(trade.error)
            continue
        try:
            book[index] = _pricing(trade, request)
        except Refusal as refusal:
            faults[index] = detail(refusal)
    return book, faults


def _check_sensitivities(book: Book) -> None:
    count = sum(len(indices) * count_numbers(market) for market, indices in by_market(book).items())
    if count > (most := limits.MAX_BOOK_SENSITIVITIES):
        message = f"the trades would have {count:,} of them, and the limit is {most:,}; split the book"
        raise Refusal(("sensitivities",), f"{message}, or ask /v1/risk for buckets")


def _pricing(trade: Trade, request: PortfolioRequest) -> Pricing:
    if (market := request.market_of(trade)) is None:
        raise Refusal(("market",), "give this trade a market or the name of one, or the book a shared one")
    check_underlying(trade.contract, market)
    request.fx_rate(market)
    has_pairs = len(market.assets or ()) > 1  # A book may mix baskets with trades that have no cross gamma.
    greeks = tuple(greek for greek in request.greeks if has_pairs or greek != "cross_gamma")
    return Pricing(trade.contract, market, greeks, request.sensitivities, request.simulation)


class Answers:
    """A book's answer, as its trades' outcomes come in."""

    def __init__(self, request: PortfolioRequest, faults: Mapping[int, list[Fault]]) -> None:
        self._request, self._totals = request, Totals()
        self.trades: dict[int, TradeAnswer] = {}
        for index, own in faults.items():
            self._fail(index, own)

    def add(self, index: int, outcome: Result | Exception) -> None:
        request, trade = self._request, self._request.trades[index]
        market = request.market_of(trade) if isinstance(trade, Trade) else None
        assert isinstance(trade, Trade) and market
        if isinstance(outcome, Exception):
            return self._fail(index, faults_of(outcome))
        position = Position(trade.units, request.fx_rate(market))
        largest = max(abs(each.value) + each.error for each in outcome.figures.values())
        if max(map(abs, (position.units, position.size))) * largest > LARGEST_POSITION:
            return self._fail(index, detail(TOO_LARGE))
        self._totals.add(position, outcome, market, is_shared_market=trade.market is None)
        self.trades[index] = TradeAnswer(
            id=request.label(index),
            quantity=trade.signed_quantity,
            multiplier=trade.multiplier,
            underlying=market.name,
            result=answer_of(outcome.warned_of(request.unit_doubts.get(index, ()))),
        )
        return None

    def whole(self) -> PortfolioAnswer:
        confidence = self._request.simulation.confidence
        totals = {name: figure.estimate(confidence) for name, figure in self._totals.figures().items()}
        slopes = {name: figure.estimate(confidence) for name, figure in self._totals.sensitivities().items()}
        left_out = len(self.trades) - self._totals.trades
        total = Total(
            price=totals.pop("price"),
            greeks=totals,
            sensitivities=slopes or None,
            currency=self._request.currency,
            left_out=left_out,
        )
        trades = tuple(self.trades[index] for index in range(len(self.trades)))
        warned = sum(bool(trade.result and trade.result.warnings) for trade in trades)
        warnings = list(book_warnings(self._request, left_out, self._totals.unnamed, warned))
        if sum(bool(trade.result and trade.result.simulation.generator == "park_miller") for trade in trades) > 1:
            message = "under park_miller the total's error is an upper bound; philox or sobol gives the true one"
            warnings.append(Notice(code="error_is_a_bound", message=message))
        return PortfolioAnswer(trades=trades, total=total, warnings=tuple(warnings))

    def _fail(self, index: int, faults: list[Fault]) -> None:
        label, quantity = self._request.label(index), self._request.trades[index].signed_quantity
        self.trades[index] = TradeAnswer(id=label, quantity=quantity, error=located(index, faults))


def located(index: int, faults: Iterable[Fault]) -> tuple[Fault, ...]:
    """A trade's faults, by their place in its book."""
    return tuple(Fault(loc=["trades", index, *each["loc"]], msg=each["msg"], type=each["type"]) for each in faults)


def book_warnings(request: PortfolioRequest, left_out: int, unnamed: int, warned: int) -> Iterator[Notice]:
    """The counts are of the trades with errors, of those on a market with no name, and of those with warnings."""
    for code, message in _warnings(request, left_out, unnamed, warned):
        yield Notice(code=code, message=message)


def _warnings(request: PortfolioRequest, left_out: int, unnamed: int, warned: int) -> Iterator[tuple[str, str]]:
    count = len(request.trades)
    if left_out:
        yield "trades_left_out", f"the total leaves out {left_out} of {count} trades, for the errors given with them"
    if unnamed:
        yield (
            "unnamed_underlying",
            f"the total Greeks in spot and volatility leave out {unnamed} of {count} trades, "
            "whose own market has no name; set name to sum them by underlying",
        )
    used = [each for trade in request.trades if isinstance(trade, Trade) and (each := request.market_of(trade))]
    listed = {each.name for each in request.markets}
    dates = {each.valuation_date: each.name for each in used if each.name in listed}
    dated = {f"{date:%Y-%m-%d}": name for date, name in dates.items() if date}
    if len(dated) > 1:
        first_day, last_day = (f"{dated[day]} is of {day}" for day in (min(dated), max(dated)))
        yield "mixed_dates", f"the markets are of different days: {first_day}, and {last_day}; check for a stale one"
    currencies = sorted({each.currency for each in used if each.currency})
    if len(currencies) > 1 and not request.currency:
        fix = "give the book a currency, and the others' prices in fx"
        yield "mixed_currencies", f"the total adds {some_of(currencies)} without converting them; {fix}"
    if doubts := request.unit_doubts:
        first, *_ = next(iter(doubts.values()))
        yield first.code, f"in {len(doubts)} of {count} trades, check the units: {first.message}"
    if warned:
        yield "trade_warnings", f"there are warnings on {warned} of {count} trades"


def faults_of(error: Exception) -> list[Fault]:
    if isinstance(error, Refusal | ValidationError):
        return detail(error)
    _log.error("a trade failed", exc_info=error)  # Even a defect of ours must not cost a desk the rest of its book.
    return [{"loc": [], "msg": "greekfire failed on this trade; please report it", "type": "internal_error"}]
