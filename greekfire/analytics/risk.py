"""A book's figures in a desk's units, and its risk by bucket."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from greekfire.analytics.totals import Position
from greekfire.core.buckets import WHOLE, Buckets
from greekfire.core.estimates import Notice
from greekfire.core.figure_arrays import FigureArray, FigureArrays
from greekfire.core.figures import Figure, Figures
from greekfire.core.settings import Greek
from greekfire.models.market import Market, model_of
from greekfire.models.surface import FollowingSurface
from greekfire.models.tidy import tidy
from greekfire.pipeline.book import price_book
from greekfire.pipeline.faults import own_fault
from greekfire.pipeline.pricer import by_market
from greekfire.pipeline.pricing import Book, Failures, Outcomes, Pricing, Result
from greekfire.simulation.execution import Execution

POINT, BASIS_POINT = 0.01, 1e-4
_GREEKS: tuple[Greek, ...] = ("delta", "gamma", "vega", "theta")  # The adjoint gives the rest.
_UNITS = {"vega": POINT, "correlation": POINT, "rho": BASIS_POINT, "dividend": BASIS_POINT}
_OF_THE_MARKET = ("value", "rho", "theta", "correlation")
_SWEEP_NOTICES = ("bump_bias", "smoothing_bias", "jump_near_bucket")


class TradeRisk(NamedTuple):
    """Of a position. What belongs to an asset is keyed by its name, as `vega.NAME`, if it has one."""

    figures: Figures
    buckets: FigureArrays
    warnings: tuple[Notice, ...]
    lacks_vega_buckets: list[str]  # the keys of the vegas that are in none


def is_of_an_asset(key: str) -> bool:
    return key not in _OF_THE_MARKET


def under_sticky_moneyness(book: Book) -> tuple[dict[int, Pricing], Failures, list[Notice]]:
    """The trades on markets whose surfaces follow the spot, the failures, and what tidying those surfaces said."""
    trades, failures, notices = dict[int, Pricing](), Failures(), list[Notice]()
    for market, indices in by_market(book).items():
        with own_fault(failures, indices):
            tidying = tidy(market)
            assets = [_following(asset) for asset in tidying.market.quoted_assets]
            following = tidying.market.model_copy(update={"assets": tuple(assets)}) if market.assets else assets[0]
            trades |= {index: book[index]._replace(market=following) for index in indices}
            notices += tidying.repairs
    return trades, failures, notices


def _following(asset: Any) -> Any:
    model = model_of(asset.volatility or 0.0)
    if (surface := model.quoted_surface()) is None:
        return asset
    return asset.model_copy(
        update={"volatility": model.with_surface(FollowingSurface.model_construct(**dict(surface)))}
    )


def trade_risks(
    book: Book,
    positions: Mapping[int, Position],
    buckets: Buckets,
    execution: Execution,
    at_once: int = 1,
    report: Callable[[float], None] = lambda share_done: None,
) -> Iterator[tuple[int, TradeRisk | Exception]]:
    """A few trades at a time, so that their buckets need not all be kept."""
    # A plain volatility's buckets take a grid or many steps, where its totals have a formula or an exact step.
    is_plain = {
        index: not buckets.is_whole
        and any(model_of(each.volatility or 0.0).is_lognormal for each in market.quoted_assets)
        for market, indices in by_market(book).items()
        for index in indices
    }
    count, done = 2 * len(book) + sum(is_plain.values()), 0

    def run(trades: Book) -> Iterator[Outcomes]:
        nonlocal done
        for outcomes in price_book(trades, execution, at_once) if trades else ():
            done += len(outcomes)
            report(done / count)
            yield outcomes

    greeks, totals = Outcomes(), Outcomes()
    for outcomes in run({index: each._replace(greeks=_GREEKS) for index, each in book.items()}):
        greeks |= outcomes
    yield from ((index, each) for index, each in greeks.items() if isinstance(each, Exception))
    valued = {index: book[index] for index, each in sorted(greeks.items()) if isinstance(each, Result)}
    for index in [index for index, each in valued.items() if each.contract.is_the_underlying]:  # They need no sweep.
        if isinstance(own := greeks[index], Result):
            yield index, _trade_risk(valued.pop(index).market, positions[index], own, own, own, buckets)
    for outcomes in run({index: _swept(each, Buckets()) for index, each in valued.items() if is_plain[index]}):
        totals |= outcomes
    for outcomes in run({index: _swept(each, buckets) for index, each in valued.items()}):
        for index, outcome in outcomes.items():
            own, total = greeks.pop(index), totals.pop(index, outcome)
            if isinstance(own, Result) and isinstance(total, Result) and isinstance(outcome, Result):
                yield index, _trade_risk(book[index].market, positions[index], own, total, outcome, buckets)
            else:
                yield index, next(each for each in (outcome, total) if isinstance(each, Exception))


def _swept(pricing: Pricing, buckets: Buckets) -> Pricing:
    """An engine that was named for the price may have no buckets."""
    engine = "monte_carlo" if pricing.simulation.engine == "monte_carlo" else "auto"
    return pricing._replace(greeks=(), buckets=buckets).with_settings(engine=engine, greek_method="auto")


def _trade_risk(
    market: Market, position: Position, greeks: Result, total: Result, swept: Result, buckets: Buckets
) -> TradeRisk:
    size, own, parts = position.size, greeks.figures, swept.buckets or {}
    figures, arrays, lacking = {"value": _times(size, greeks.price)}, FigureArrays(), []

    def add(kind: str, whole: FigureArray, suffix: str = "", name: str = "") -> None:
        (figures[kind + name],) = (whole * (size * _UNITS[kind])).figures()
        if kind + suffix in parts and kind != "correlation":
            arrays[kind + name] = _adding_up(parts[kind + suffix], whole) * (size * _UNITS[kind])

    def derivative(key: str) -> FigureArray:
        found = total.buckets or {}
        return (found.get(WHOLE + key) or found.get(key) or FigureArray(np.zeros(()))).mapped(np.sum)

    for asset in market.quoted_assets:
        suffix, name = f".{asset.name}" if market.assets else "", f".{asset.name}" if asset.name else ""
        spot, delta, vega = asset.spot or 0.0, own["delta" + suffix], FigureArray.of([own["vega" + suffix]], ())
        figures["delta" + name] = _times(position.units, delta)
        figures["cash_delta" + name] = _times(size * spot, delta)
        figures["cash_gamma" + name] = _times(size * spot * spot / 100, own["gamma" + suffix])
        if model_of(asset.volatility or 0.0).is_implied and (buckets.is_whole or not vega.values):
            parts = {"vega" + suffix: FigureArray(np.zeros((len(buckets.times), len(buckets.moneyness)))), **parts}
        elif "vega" + suffix not in parts and vega.values:
            lacking.append("vega" + name)
        add("vega", vega, suffix, name)
        if not asset.future:
            add("dividend", derivative("dividend" + suffix), suffix, name)
    add("rho", derivative("rho"))
    figures["theta"] = _times(size / 365, own["theta"])
    if len(market.quoted_assets) > 1:
        add("correlation", derivative("correlation"))
    notices = [notice for notice in swept.warnings if notice.code in _SWEEP_NOTICES]
    return TradeRisk(figures, arrays, tuple(dict.fromkeys([*greeks.warnings, *notices])), lacking)


def _times(factor: float, figure: Figure) -> Figure:
    return figure._replace(
        value=factor * figure.value,
        noise=abs(factor) * figure.noise,
        deviations=factor * figure.deviations,
        biases={cause: factor * size for cause, size in figure.biases.items()},
    )


def _adding_up(parts: FigureArray, whole: FigureArray) -> FigureArray:
    """The gap between their sum and the whole, which came from another run, goes to the least certain of them."""
    if parts.values.size == 1:
        return whole * np.ones_like(parts.values)
    gap = whole - parts.mapped(np.sum)
    shares = next(each for each in (parts.errors**2, np.abs(parts.values), np.ones_like(parts.values)) if each.any())
    # Beyond its own error, the gap shows a flaw that no other estimate has seen.
    unexplained = np.sqrt(np.maximum(gap.values**2 - (2 * gap.errors) ** 2, 0))
    shares = np.asarray(shares / shares.sum(), float)
    return parts + replace(gap, biases={"allocation": unexplained}) * shares
