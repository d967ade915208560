"""A book's profit since an earlier day, in parts that add up: each is a full revaluation on top of those before it."""

import datetime
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

from greekfire.core.calendar import calendar_of
from greekfire.core.elapsed import Elapsed
from greekfire.core.figures import Figure, Figures, FigureSum
from greekfire.models.ageing import aged_market
from greekfire.models.closes import Closes
from greekfire.models.market import Asset, Market
from greekfire.models.tidy import tidy
from greekfire.pipeline.ageing import aged_book, cash_received
from greekfire.pipeline.book import price_book
from greekfire.pipeline.faults import own_fault
from greekfire.pipeline.pricer import by_market
from greekfire.pipeline.pricing import Book, Failures, Pricing, Result
from greekfire.simulation.execution import Execution

PARTS = ("time", "spot", "volatility", "rate", "dividends", "other")
_FIELDS = {"spot": ("spot",), "volatility": ("volatility",), "dividends": ("dividend_yield", "dividends")}  # of assets


def explain(
    book: Book,
    earlier: Mapping[Market, Market],
    units: Mapping[int, float],
    execution: Execution,
    at_once: int = 1,
    report: Callable[[float], None] = lambda share_done: None,
) -> tuple[Figures, Failures]:
    """Each of the `PARTS` and their `total`, and the trades that they leave out. `earlier` is by today's market."""
    stages, cash, failures = [dict[int, Pricing]() for _ in range(len(PARTS) + 1)], dict[int, float](), Failures()
    for market, indices in by_market(book).items():
        with own_fault(failures, indices):
            trades = {index: book[index] for index in indices}
            for stage, own in zip(stages, _stages(trades, earlier[market], cash, failures), strict=True):
                stage |= own
    values: list[dict[int, Figure]] = []
    for number, (before, stage) in enumerate(pairwise([dict[int, Pricing](), *stages])):
        report(number / len(stages))
        live = {index: each for index, each in stage.items() if index not in failures}
        values.append({index: values[-1][index] for index, each in live.items() if each is before.get(index)})
        if moved := {index: each for index, each in live.items() if index not in values[-1]}:
            for outcomes in price_book(moved, execution, at_once):
                values[-1] |= {index: each.price for index, each in outcomes.items() if isinstance(each, Result)}
                failures |= {index: each for index, each in outcomes.items() if isinstance(each, Exception)}
    spans = {**{part: (number, number + 1) for number, part in enumerate(PARTS)}, "total": (0, len(PARTS))}
    sums = {part: FigureSum() for part in spans}
    for index in sorted(book.keys() - failures.keys()):
        for part, (start, end) in spans.items():
            if values[start][index] is not values[end][index]:
                sums[part].add(units[index], values[end][index])
                sums[part].add(-units[index], values[start][index])
            if start == 0:
                sums[part].add(units[index], Figure(cash[index]))
    return {part: each.total() for part, each in sums.items()}, failures


def _stages(trades: Book, earlier: Market, cash: dict[int, float], failures: Failures) -> list[Book]:
    """One market's trades on the earlier day, and after each part. A part that moves nothing has the same objects."""
    today = next(iter(trades.values())).market
    elapsed = Elapsed(calendar_of(earlier), calendar_of(today))
    earlier, target = _with_closes(tidy(earlier).market, today), tidy(today).market
    dating = {name: getattr(today, name) for name in ("valuation_date", "as_of", "day_count", "calendar")}
    markets = [(aged_market(earlier, elapsed) if elapsed.years else earlier).model_copy(update=dating)]
    for part in PARTS[1:-1]:
        own = {"rate": target.rate} if part == "rate" else {}
        markets.append(_with_fields(markets[-1], target, _FIELDS.get(part, ())).model_copy(update=own))
    markets.append(_with_fields(target, markets[-1], ("closes",)))

    # A trade with no trade_date keeps today's dates, and whatever it takes from today's spot.
    undated = {index: each for index, each in trades.items() if each.contract.trade_date is None}
    (then, failed_then), (now, failed_now) = (aged_book(undated, years) for years in (-elapsed.years, 0.0))
    failures |= failed_then | failed_now
    stages: list[Book] = [{index: each._replace(market=earlier) for index, each in {**trades, **then}.items()}]
    for number, market in enumerate(markets):
        is_same = number > 0 and market == markets[number - 1]
        stages.append(
            stages[-1] if is_same else {k: each._replace(market=market) for k, each in {**trades, **now}.items()}
        )
    dated, failed = aged_book({index: each for index, each in stages[1].items() if index not in undated})
    failures |= failed
    for index, each in {**now, **dated}.items():
        cash[index] = cash_received(each, earlier, elapsed.years)
    return stages


def _with_closes(earlier: Market, today: Market) -> Market:
    """Today's closes come first. Where they lack a day, the earlier market's own serve, and its spot."""

    def closes(own: Asset | Market, later: Asset | Market) -> dict[str, Any]:
        day = calendar_of(earlier)
        known = {**_levels(own), **({day.today: own.spot or 0.0} if day else {}), **_levels(later)}
        return {"closes": Closes(known) if known else None}

    return _revised_assets(earlier, today, closes)


def _levels(asset: Asset | Market) -> dict[datetime.date, float]:
    return dict(zip(asset.closes.days.tolist(), asset.closes.levels.tolist(), strict=True)) if asset.closes else {}


def _with_fields(market: Market, source: Market, fields: tuple[str, ...]) -> Market:
    return _revised_assets(market, source, lambda _, other: {name: getattr(other, name) for name in fields})


def _revised_assets(market: Market, other: Market, changes: Callable[[Any, Any], dict[str, Any]]) -> Market:
    """The two markets have the same assets, in the same order."""
    if not (market.assets and other.assets):
        return market.model_copy(update=changes(market, other))
    pairs = zip(market.assets, other.assets, strict=True)
    return market.model_copy(update={"assets": tuple(own.model_copy(update=changes(own, each)) for own, each in pairs)})
