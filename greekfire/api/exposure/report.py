"""Joins a request for exposure to the analytics."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from greekfire.analytics.exposure.greeks import GREEKS
from greekfire.analytics.exposure.netting import NettingSet, Nodes, netting_set
from greekfire.analytics.exposure.profile import Question, exposure_of, loss_weights
from greekfire.analytics.totals import Position
from greekfire.api.analysis.repeatable import refuse_stopping_rules
from greekfire.api.book.pricing import book_of, faults_of, located
from greekfire.api.book.request import PortfolioRequest, Trade
from greekfire.api.exposure.answer import ExposureAnswer, ExposureRun, ProfilePoint
from greekfire.api.exposure.request import NettingRequest
from greekfire.api.files.table import some_of
from greekfire.api.risk.answer import RiskProgress
from greekfire.core import limits
from greekfire.core.errors import Fault, Refusal
from greekfire.core.estimates import Notice
from greekfire.estimators.leverage import ParticleFit
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.ageing import aged_book
from greekfire.pipeline.pricer import by_market
from greekfire.pipeline.pricing import Book
from greekfire.simulation.execution import Execution

# What each setting may be. The others' values choose among ways to price one trade, and have no meaning here.
_SETTINGS: Mapping[str, tuple[object, ...]] = {
    "engine": ("auto", "monte_carlo"),
    "generator": ("auto", "sobol", "philox"),
    "normals": ("auto", None),
    "crossing": ("auto", None),
    "variance_reduction": ("auto", ()),
    "greek_method": ("auto", None),
    "extra_dates": (None, ()),
}


def exposure_report(
    asked: NettingRequest, execution: Execution | None = None, progress: Callable[[RiskProgress], None] | None = None
) -> ExposureAnswer:
    execution, request, settings = execution or Execution(), asked.book.request, asked.settings
    _check(asked)
    netting, collateral, counterparty = _netting_set(asked, execution), settings.collateral, settings.counterparty
    losses = loss_weights(counterparty.hazard_rate, counterparty.recovery, settings.times) if counterparty else None
    threshold = collateral.threshold if collateral else None
    question = Question(settings.quantile, threshold, losses, request.greeks, request.simulation)

    def report(stage: str, share_done: float) -> None:
        if progress:
            progress(RiskProgress(stage=stage, share_done=share_done))

    found, confidence = exposure_of(netting, question, execution, report), request.simulation.confidence
    return ExposureAnswer(
        profile=tuple(
            ProfilePoint(time=time, **{name: each.estimate(confidence) for name, each in point._asdict().items()})
            for time, point in zip(settings.times, found.profile, strict=True)
        ),
        quantile=settings.quantile,
        cva=found.cva and found.cva.estimate(confidence),
        greeks={name: each.estimate(confidence) for name, each in found.greeks.items()},
        currency=request.currency,
        run=ExposureRun(
            paths=found.paths,
            steps=netting.timelines[-1].count,
            backend=found.backend,
            trades_by_regression=len(netting.followed),
            regression_paths=found.fit_paths,
        ),
        warnings=(
            *asked.book.notices,
            *netting.market_notices,
            *_on_trades(request, netting, found.silent),
            *found.notices,
        ),
    )


def _check(asked: NettingRequest) -> None:
    request, times = asked.book.request, len(asked.settings.times)
    refuse_stopping_rules(request.simulation, ("simulation",))
    for name, allowed in _SETTINGS.items():
        if getattr(request.simulation, name) not in allowed:
            raise Refusal(("simulation", name), "an exposure is not simulated in that way; leave this out")
    if request.sensitivities:
        raise Refusal(("sensitivities",), "an exposure has none; leave this out, and ask for the CVA's greeks")
    if request.greeks and not asked.settings.counterparty:
        raise Refusal(("greeks",), "they are the CVA's; send a counterparty, or leave them out")
    if others := [greek for greek in request.greeks if greek not in GREEKS]:
        raise Refusal(("greeks",), f"the CVA has {', '.join(GREEKS)}; leave out {', '.join(others)}")
    if times * len(request.trades) > limits.MAX_EXPOSURE_VALUATIONS:
        most = limits.MAX_EXPOSURE_VALUATIONS // len(request.trades)
        raise Refusal(("times",), f"with {len(request.trades):,} trades, send at most {most:,}")


def _netting_set(asked: NettingRequest, execution: Execution) -> NettingSet:
    request, settings = asked.book.request, asked.settings
    book, faults = book_of(request)
    _refuse_trades(asked, faults)
    _check_one_market(book)
    sizes = {
        index: Position(trade.units, request.fx_rate(book[index].market)).size
        for index, trade in enumerate(request.trades)
        if isinstance(trade, Trade)
    }
    book, failures = aged_book(book)
    _refuse_trades(asked, {index: faults_of(error) for index, error in failures.items()})
    model = MarketModel.of(book[0].market, ParticleFit(execution, request.simulation.backend))
    nodes = Nodes.of(np.array(settings.times), settings.collateral.margin_period if settings.collateral else 0.0)
    netting, failures = netting_set(book, sizes, model, nodes, request.simulation)
    _refuse_trades(asked, {index: faults_of(error) for index, error in failures.items()})
    return netting


def _check_one_market(book: Book) -> None:
    if len(markets := by_market(book)) > 1:
        names = some_of([market.name or "one with no name" for market in markets])
        message = f"the trades are on {len(markets):,} markets ({names}), and nothing says how those move together"
        fix = "send one market with assets and a correlation, and give each contract an underlying"
        raise Refusal(("markets",), f"{message}; {fix}")


def _refuse_trades(asked: NettingRequest, faults: Mapping[int, list[Fault]]) -> None:
    """Trades net against one another, so a figure without one of them would mean nothing."""
    if not faults:
        return
    first, *others = sorted(faults)
    fault, label = asked.book.at_row(first, located(first, faults[first]))[0], asked.book.request.label
    rest = f", as {some_of([str(label(each)) for each in others])} cannot either" if others else ""
    raise Refusal(
        tuple(fault["loc"]), f"{fault['msg']}. Trade {label(first)} cannot be valued{rest}, so the set cannot"
    )


def _on_trades(request: PortfolioRequest, netting: NettingSet, silent: list[int]) -> Iterator[Notice]:
    """The first of each code, with the other trades that have it."""
    by_code = defaultdict[str, dict[str, str]](dict)
    for index, notices in netting.notices.items():
        for notice in (*request.unit_doubts.get(index, ()), *notices):
            by_code[notice.code].setdefault(str(request.label(index)), notice.message)
    for code, messages in by_code.items():
        first, *others = messages
        also = f" (and likewise {some_of(others)})" if others else ""
        yield Notice(code=code, message=f"trade {first}{also}: {messages[first]}")
    if silent:
        labels = some_of([str(request.label(index)) for index in silent])
        message = f"trade {labels}: it paid nothing after the first time on any path that its value was fitted to"
        yield Notice(code="no_paths_pay", message=f"{message}. A rare payoff is then missing from the error bars too")
