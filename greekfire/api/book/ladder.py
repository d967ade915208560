"""A whole book over a grid of market moves."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from greekfire.analytics.ladder import Axes, CannotShift, Ladder
from greekfire.analytics.points import Reporter, report_points
from greekfire.analytics.totals import change_in_value
from greekfire.api.analysis.ladder import SPOT_SHIFTS, SpotShifts, VolatilityShifts, check_point_count
from greekfire.api.analysis.point_tables import Point, point_records, point_table
from greekfire.api.analysis.repeatable import refuse_stopping_rules
from greekfire.api.book.answer import PortfolioAnswer, Total, TradeAnswer
from greekfire.api.book.book import Book, FileRequest, book_in_json
from greekfire.api.book.pricing import Answers, book_of
from greekfire.api.book.request import PortfolioRequest, Trade
from greekfire.core.display import Table, Tabular
from greekfire.core.errors import Fault, Refusal
from greekfire.core.estimates import Estimate, Notice
from greekfire.core.scenarios import TODAY
from greekfire.core.schema import Schema
from greekfire.pipeline.pricing import Outcomes, Result
from greekfire.simulation.execution import Execution

_MOST_NAMED = 5


class BookShifts(Schema):
    spot_shifts: SpotShifts = SPOT_SHIFTS
    """Relative moves of every spot: 0.1 is 10% up."""
    volatility_shifts: VolatilityShifts = (0.0,)
    """Amounts added to every volatility, as for vega."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        check_point_count(len(self.spot_shifts) * len(self.volatility_shifts))
        return self


class BookLadderRequest(BookShifts, PortfolioRequest):
    """A book, priced at every combination of two shifts. `simulation.paths` defaults to 65,536."""


class FileLadderRequest(BookShifts, FileRequest):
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


class BookLadderAnswer(Tabular):
    """The spot shift changes fastest."""

    points: tuple[BookPoint, ...]
    warnings: tuple[Notice, ...] = ()

    def _points(self) -> list[Point]:
        points = []
        for each in self.points:
            total, change = each.total, each.change
            figures = {"price": total.price, "change": change, **total.greeks} if total and change else {}
            warnings = [notice.message for notice in (*self.warnings, *each.warnings)]
            shifts = {"spot_shift": each.spot_shift, "volatility_shift": each.volatility_shift}
            points.append(Point(shifts, figures, [*warnings, each.error] if each.error else warnings))
        return points

    def _records(self) -> list[dict[str, Any]]:
        return point_records(self._points())

    def _table(self) -> Table:
        return point_table(self._points())


class BookLadder(NamedTuple):
    book: Book
    shifts: BookShifts


def is_book(request: object) -> bool:
    return isinstance(request, Mapping) and ("trades" in request or "file" in request)


def read_book_ladder(request: Mapping[str, Any]) -> BookLadder:
    if "time_shifts" in request:
        raise Refusal(("time_shifts",), "a book's ladder moves spots and volatilities; leave this out")
    shifts = {name: request[name] for name in BookShifts.model_fields if name in request}
    rest = {name: value for name, value in request.items() if name not in shifts}
    return ladder_of(book_in_json(rest, beside=BookShifts), shifts)


def ladder_of(book: Book, shifts: Mapping[str, Any]) -> BookLadder:
    if book.request.sensitivities:
        raise Refusal(("sensitivities",), "only /v1/portfolio gives a book's sensitivities; leave this out")
    refuse_stopping_rules(book.request.simulation, ("simulation",))
    return BookLadder(book, BookShifts.model_validate(shifts))


def book_ladder(
    asked: BookLadder, execution: Execution | None = None, progress: Reporter | None = None, at_once: int = 1
) -> BookLadderAnswer:
    request, axes = asked.book.request, Axes([0.0], asked.shifts.volatility_shifts, asked.shifts.spot_shifts)
    scenarios, points = axes.scenarios(), list[BookPoint]()
    report_points(progress, 0, len(scenarios))
    book, faults = book_of(request)
    rungs = Ladder(book, axes, execution or Execution(), at_once)
    outcomes = rungs.at(TODAY)[1] | rungs.left_out
    today = _answer(request, faults, outcomes)
    results = {
        index: each for index, each in outcomes.items() if isinstance(each, Result) and today.trades[index].result
    }
    units = {
        index: trade.units * request.fx_rate(book[index].market)
        for index, trade in enumerate(request.trades)
        if index in results and isinstance(trade, Trade)
    }
    faults = {index: list(trade.error) for index, trade in enumerate(today.trades) if trade.error}
    for scenario in scenarios:
        report_points(progress, len(points), len(scenarios))
        moved = {
            index: each for index, each in (rungs.at(scenario)[1] if scenario else outcomes).items() if index in units
        }
        answer = _answer(request, faults, moved)
        point = partial(BookPoint, spot_shift=scenario.size("spot"), volatility_shift=scenario.size("volatility"))
        # A total that lacked a trade at one point would pass its whole value off as a gain or a loss.
        if failed := [index for index in sorted(units) if answer.trades[index].error]:
            points.append(point(error=_why_not(moved[failed[0]], answer.trades[failed[0]])))
            continue
        change = change_in_value(units, results, moved).estimate(request.simulation.confidence)
        points.append(point(total=answer.total, change=change, warnings=_first_warnings(answer)))
    return BookLadderAnswer(points=tuple(points), warnings=(*asked.book.notices, *rungs.repairs, *_notices(today)))


def _answer(request: PortfolioRequest, faults: Mapping[int, list[Fault]], outcomes: Outcomes) -> PortfolioAnswer:
    answers = Answers(request, faults)
    for index, outcome in sorted(outcomes.items()):
        answers.add(index, outcome)
    return answers.whole()


def _why_not(outcome: Result | Exception, trade: TradeAnswer) -> str:
    if not isinstance(outcome, CannotShift):
        return _fault_of(trade)
    name = f"the market of {outcome.market.name}" if outcome.market.name else "a market"
    return f"{name} cannot move so far: {outcome.msg}"


def _first_warnings(answer: PortfolioAnswer) -> tuple[Notice, ...]:
    warnings: dict[str, Notice] = {}
    for trade in answer.trades:
        for notice in trade.result.warnings if trade.result else ():
            if notice.code != "check_units":  # The answer's own warnings have it.
                warnings.setdefault(
                    notice.code, Notice(code=notice.code, message=f"trade {trade.id}: {notice.message}")
                )
    return tuple(warnings.values())


def _fault_of(trade: TradeAnswer) -> str:
    return f"trade {trade.id}: " + "; ".join(fault["msg"] for fault in trade.error or ())


def _notices(answer: PortfolioAnswer) -> Iterator[Notice]:
    if failed := [trade for trade in answer.trades if trade.error]:
        reasons = ". ".join(map(_fault_of, failed[:_MOST_NAMED]))
        message = f"every point leaves out {len(failed):,} of {len(answer.trades):,} trades, such as {reasons}"
        yield Notice(code="trades_left_out", message=message)
    yield from (notice for notice in answer.warnings if notice.code not in ("trades_left_out", "trade_warnings"))
