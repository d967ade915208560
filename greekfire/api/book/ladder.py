"""A whole book over a grid of market moves."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import product
from typing import Any, NamedTuple, Self

from pydantic import ValidationError, model_validator

from greekfire.api.analysis.ladder import DEFAULT_PATHS, SPOT_SHIFTS, SpotShifts, VolatilityShifts, check_point_count
from greekfire.api.analysis.repeatable import refuse_stopping_rules
from greekfire.api.book.answer import PortfolioAnswer, Total, TradeAnswer
from greekfire.api.book.book import Book, FileRequest, book_in_json
from greekfire.api.book.pricing import price_portfolio
from greekfire.api.book.request import BadTrade, PortfolioRequest, Trade
from greekfire.api.book.totals import Totals
from greekfire.api.request import check_underlying
from greekfire.core.errors import Refusal, detail
from greekfire.core.estimates import Estimate, Notice
from greekfire.core.scenarios import Scenario as S
from greekfire.core.schema import Schema
from greekfire.models.market import Market
from greekfire.models.moves import moved as mv
from greekfire.models.tidy import tidied
from greekfire.pipeline.batch import PointProgress, Reporter
from greekfire.pipeline.pricing import Result
from greekfire.simulation.execution import Execution

_MOST_NAMED = 5


class _Shifts(Schema):
    spot_shifts: SpotShifts = SPOT_SHIFTS
    """Relative moves of every spot: 0.1 is 10% up."""
    volatility_shifts: VolatilityShifts = (0.0,)
    """Amounts added to every volatility, as for vega."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        check_point_count(len(self.spot_shifts) * len(self.volatility_shifts))
        return self


class BookLadderRequest(_Shifts, PortfolioRequest):
    """A book, priced at every combination of two shifts. `simulation.paths` defaults to 65,536."""


class FileLadderRequest(_Shifts, FileRequest):
    """A file of positions, priced at every combination of two shifts."""


class BookPoint(Schema):
    """One combination of shifts. Where a trade cannot be priced there is an `error`, and no figures."""

    spot_shift: float
    volatility_shift: float
    total: Total | None = None
    change: Estimate | None = None
    """The total price less that with no shift. Its error allows for the paths that the two share."""
    error: str | None = None
    warnings: tuple[Notice, ...] = ()
    """The first of each code among the trades'."""


class BookLadderAnswer(Schema):
    """The spot shift changes fastest."""

    points: tuple[BookPoint, ...]
    warnings: tuple[Notice, ...] = ()


class BookLadder(NamedTuple):
    book: Book
    shifts: _Shifts


def is_book(request: object) -> bool:
    return isinstance(request, Mapping) and ("trades" in request or "file" in request)


def read_book_ladder(request: Mapping[str, Any]) -> BookLadder:
    if "time_shifts" in request:
        raise Refusal(("time_shifts",), "a book's ladder moves spots and volatilities; leave this out")
    shifts = _Shifts.model_validate({name: request[name] for name in _Shifts.model_fields if name in request})
    book = book_in_json({name: value for name, value in request.items() if name not in _Shifts.model_fields})
    refuse_stopping_rules(book.request.simulation, ("simulation",))
    return BookLadder(book, shifts)


def book_ladder(
    asked: BookLadder, execution: Execution | None = None, progress: Reporter | None = None, at_once: int = 1
) -> BookLadderAnswer:
    grid = list(product(asked.shifts.volatility_shifts, asked.shifts.spot_shifts))
    points: list[BookPoint] = []

    def report(_: object = None) -> None:
        if progress:
            progress(PointProgress(points_done=len(points), points_total=len(grid)))

    def price(book: PortfolioRequest) -> _Priced:
        results: dict[int, Result] = {}
        return _Priced(price_portfolio(book, execution, report, at_once, results.__setitem__), results)

    book, repairs = _ready_to_move(asked.book.request, report)
    today = price(book)
    book = _without_failures(book, today.answer)
    for volatility_shift, spot_shift in grid:
        is_moved = spot_shift or volatility_shift
        try:
            moved = price(_shifted(book, spot_shift, volatility_shift, report)) if is_moved else today
            figures = _figures(book, moved, today)
        except _Unpriced as reason:
            figures = {"error": str(reason)}
        points.append(BookPoint(spot_shift=spot_shift, volatility_shift=volatility_shift, **figures))
    return BookLadderAnswer(points=tuple(points), warnings=(*asked.book.notices, *repairs, *_notices(today.answer)))


class _Priced(NamedTuple):
    answer: PortfolioAnswer
    results: dict[int, Result]  # of the trades that have one, by place


class _Unpriced(Exception):
    """A total that lacked a trade at one point would pass its whole value off as a gain or a loss."""


def _ready_to_move(book: PortfolioRequest, pause: Callable[[], None]) -> tuple[PortfolioRequest, list[Notice]]:
    """Fixes whatever is measured from today's spot: a note's initial level, an extremum, a surface's moneyness."""
    tidy, repairs = cache(tidied), dict[Notice, None]()

    def fixed(trade: Trade | BadTrade) -> Trade | BadTrade:
        pause()
        if isinstance(trade, BadTrade) or (sent := book.market_of(trade)) is None:
            return trade
        try:
            check_underlying(trade.contract, sent)
            market, notices = tidy(sent)
            contract = trade.contract.aged(0.0, trade.contract.today(market))
        except (Refusal, ValidationError) as error:
            return BadTrade(tuple(detail(error)), trade.id)
        repairs.update(dict.fromkeys(notices))
        return trade.model_copy(update={"contract": contract})

    simulation = book.simulation.model_copy(update={"paths": book.simulation.paths or DEFAULT_PATHS})
    ready = book.model_copy(update={"trades": tuple(map(fixed, book.trades)), "simulation": simulation})
    return _with_markets(ready, lambda market, _: tidy(market)[0]), list(repairs)


def _without_failures(book: PortfolioRequest, answer: PortfolioAnswer) -> PortfolioRequest:
    pairs = zip(book.trades, answer.trades, strict=True)
    trades = tuple(BadTrade(priced.error, trade.id) if priced.error else trade for trade, priced in pairs)
    return book.model_copy(update={"trades": trades})


def _shifted(
    book: PortfolioRequest, spot_shift: float, volatility_shift: float, pause: Callable[[], None]
) -> PortfolioRequest:
    @cache
    def moved(market: Market, needs_volatility: bool) -> Market:
        pause()
        try:
            shifted = mv(market, S.of(volatility=volatility_shift)) if needs_volatility else market
            return mv(shifted, S.of(spot=spot_shift))
        except (Refusal, ValidationError) as error:
            name = f"the market of {market.name}" if market.name else "a market"
            raise _Unpriced(f"{name} cannot move so far: {detail(error)[0]['msg']}") from None

    return _with_markets(book, moved)


def _with_markets(book: PortfolioRequest, change: Callable[[Market, bool], Market]) -> PortfolioRequest:
    """Changes the markets that are in use. `change` is told if their volatility matters, as for shares it does not."""
    trades = [trade for trade in book.trades if isinstance(trade, Trade)]
    used = {id(book.market_of(trade)) for trade in trades}
    volatile = {id(book.market_of(trade)) for trade in trades if trade.contract.expiry > 0}

    def changed(market: Market | None) -> Market | None:
        return change(market, id(market) in volatile) if market and id(market) in used else market

    def with_own(trade: Trade | BadTrade) -> Trade | BadTrade:
        if isinstance(trade, Trade) and isinstance(trade.market, Market):
            return trade.model_copy(update={"market": changed(trade.market)})
        return trade

    shared = {"market": changed(book.market), "markets": tuple(map(changed, book.markets))}
    return book.model_copy(update={**shared, "trades": tuple(map(with_own, book.trades))})


def _figures(book: PortfolioRequest, moved: _Priced, today: _Priced) -> dict[str, Any]:
    """The change is the total of a book that is long each trade as it has moved, and short it as it is today."""
    change = Totals(book)
    warnings: dict[str, Notice] = {}
    for place, (trade, priced) in enumerate(zip(book.trades, moved.answer.trades, strict=True)):
        if isinstance(trade, BadTrade):
            continue
        if priced.error:
            raise _Unpriced(_fault_of(priced))
        change.add(trade, moved.results[place])
        change.add(trade.model_copy(update={"quantity": -trade.signed_quantity, "side": "buy"}), today.results[place])
        for notice in moved.results[place].warnings:
            warnings.setdefault(notice.code, Notice(code=notice.code, message=f"trade {priced.id}: {notice.message}"))
    difference = Estimate(value=0, std_error=0, ci=(0, 0)) if moved is today else change.total().price
    return {"total": moved.answer.total, "change": difference, "warnings": tuple(warnings.values())}


def _fault_of(trade: TradeAnswer) -> str:
    return f"trade {trade.id}: " + "; ".join(fault["msg"] for fault in trade.error or ())


def _notices(answer: PortfolioAnswer) -> Iterator[Notice]:
    if failed := [trade for trade in answer.trades if trade.error]:
        reasons = ". ".join(map(_fault_of, failed[:_MOST_NAMED]))
        message = f"every point leaves out {len(failed):,} of {len(answer.trades):,} trades, such as {reasons}"
        yield Notice(code="trades_left_out", message=message)
    yield from (notice for notice in answer.warnings if notice.code not in ("trades_left_out", "trade_warnings"))
