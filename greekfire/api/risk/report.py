"""Joins a request for risk to the analytics."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from greekfire.analytics.explain import explain
from greekfire.analytics.ladder import CannotShift
from greekfire.analytics.revaluation import changes_in_value, tail_losses
from greekfire.analytics.risk import TradeRisk, is_of_an_asset, trade_risks, under_sticky_moneyness
from greekfire.analytics.totals import Position
from greekfire.api.analysis.repeatable import refuse_stopping_rules
from greekfire.api.book.pricing import LARGEST_POSITION, TOO_LARGE, book_of, book_warnings, faults_of, located
from greekfire.api.book.request import Trade
from greekfire.api.files.table import some_of
from greekfire.api.request import with_auto_engine
from greekfire.api.risk.answer import BucketPlaces, RiskAnswer, RiskProgress, ScenarioAnswer, TradeRiskAnswer
from greekfire.api.risk.request import Report
from greekfire.api.risk.scenarios import Named, earlier_markets, scenarios_of
from greekfire.core import limits
from greekfire.core.errors import Fault, Refusal, sentence, unknown
from greekfire.core.estimates import Estimate, Notice
from greekfire.core.figure_arrays import FigureArray, FigureArrays
from greekfire.core.figures import Figure, FigureSum
from greekfire.models.market import Market
from greekfire.pipeline.pricer import by_market
from greekfire.pipeline.pricing import Book, Failures
from greekfire.simulation.execution import Execution

_MOST_NAMED = 3


def risk_report(
    asked: Report,
    execution: Execution | None = None,
    progress: Callable[[RiskProgress], None] | None = None,
    at_once: int = 1,
) -> RiskAnswer:
    """`at_once` runs are in flight together, which pays when their paths run on other machines."""
    return _Reporter(asked, execution or Execution(), progress, at_once).answer()


class _Reporter:
    def __init__(
        self, asked: Report, execution: Execution, progress: Callable[[RiskProgress], None] | None, at_once: int
    ) -> None:
        request = asked.book.request
        self._asked, self._settings, self._run, self._progress = asked, asked.settings, (execution, at_once), progress
        self._request = request.model_copy(update={"simulation": with_auto_engine(request.simulation)})
        self._notices = list(asked.book.notices)
        self._trades: dict[int, TradeRiskAnswer] = {}
        self._sums: defaultdict[str | None, defaultdict[str, FigureSum]] = defaultdict(
            lambda: defaultdict(FigureSum, value=FigureSum())
        )  # by group, and None for the total
        self._buckets = FigureArrays()
        self._unnamed = 0
        self._unbucketed: defaultdict[str, list[str]] = defaultdict(list)  # the trades, by vega

    def answer(self) -> RiskAnswer:
        request, settings = self._request, self._settings
        book, faults = book_of(request)
        for index, own in faults.items():
            self._fail(index, own)
        markets = by_market(book)
        scenarios, notices = scenarios_of(settings, list(request.all_markets()), markets)
        earlier = earlier_markets(settings.previous, markets) if settings.previous else {}
        self._check(len(scenarios))
        self._notices += notices
        positions = {
            index: Position(trade.units, request.fx_rate(book[index].market))
            for index, trade in enumerate(request.trades)
            if index in book and isinstance(trade, Trade)
        }
        moving = self._under_smile(book)
        for index, risk in trade_risks(moving, positions, settings.bucket_weights, *self._run, self._stage("figures")):
            self._add(index, risk, book[index].market)
        sizes = {index: positions[index].size for index, each in sorted(self._trades.items()) if each.figures}
        parts = self._scenarios({index: moving[index] for index in sizes}, sizes, scenarios) if scenarios else {}
        if settings.previous:
            parts["explain"] = self._explain({index: book[index] for index in sizes}, sizes, earlier)
        return RiskAnswer(
            total=self._estimates(
                {key: each.total() for key, each in self._sums.pop(None, {"value": FigureSum()}).items()}
            ),
            groups={
                name: self._estimates({key: each.total() for key, each in self._sums[name].items()})
                for name in sorted(map(str, self._sums))
            },
            trades=tuple(self._trades[index] for index in range(len(request.trades))),
            **(self._bucket_fields() if settings.buckets else {}),
            **parts,
            currency=request.currency,
            warnings=(*self._notices, *self._warnings()),
        )

    def _check(self, scenarios: int) -> None:
        request, name = self._request, self._settings.group_by
        if scenarios:
            refuse_stopping_rules(request.simulation, ("simulation",))
        if scenarios * len(request.trades) > limits.MAX_REVALUATIONS:
            most = limits.MAX_REVALUATIONS // len(request.trades)
            raise Refusal(
                ("scenarios",), f"with {len(request.trades):,} trades, send at most {most:,}; or split the book"
            )
        tags = dict.fromkeys(tag for trade in request.trades if isinstance(trade, Trade) for tag in trade.tags)
        if name and name not in tags and len(self._trades) < len(request.trades):
            lack = (
                unknown("tag", name, tags) if tags else f'no trade has it; give them tags such as {{"{name}": "flow"}}'
            )
            raise Refusal(("group_by",), lack)

    def _under_smile(self, book: Book) -> Book:
        if self._settings.smile == "sticky_strike":
            return book
        moving, failures, repairs = under_sticky_moneyness(book)
        self._notices += dict.fromkeys(repairs)
        for index, error in failures.items():
            self._fail(index, faults_of(error))
        return moving

    def _stage(self, stage: str) -> Callable[[float], None]:
        def report(share_done: float) -> None:
            if self._progress:
                self._progress(RiskProgress(stage=stage, share_done=share_done))

        report(0.0)
        return report

    def _estimates(self, figures: Mapping[str, Figure]) -> dict[str, Estimate]:
        return {key: each.estimate(self._request.simulation.confidence) for key, each in figures.items()}

    def _listed(self, figures: FigureArray) -> list[Estimate]:
        return [each.estimate(self._request.simulation.confidence) for each in figures.figures()]

    def _add(self, index: int, risk: TradeRisk | Exception, market: Market) -> None:
        trade, name = self._request.trades[index], self._settings.group_by
        assert isinstance(trade, Trade)
        if isinstance(risk, Exception):
            return self._fail(index, faults_of(risk))
        if not all(abs(each.value) + each.error < LARGEST_POSITION for each in risk.figures.values()):
            return self._fail(index, faults_of(TOO_LARGE))
        group, label = trade.tags.get(name, "") if name else None, self._request.label(index)
        is_named = bool(market.name or market.assets) or trade.market is None
        self._unnamed += not is_named
        for key, figure in risk.figures.items():
            for own in {None, group} if is_named or not is_of_an_asset(key) else ():
                self._sums[own][key].add(1.0, figure)
        for key, figures in risk.buckets.items() if self._settings.buckets else ():
            if is_named or not is_of_an_asset(key):
                self._buckets[key] = self._buckets[key] + figures if key in self._buckets else figures
        for key in risk.lacks_vega_buckets:
            self._unbucketed[key].append(str(label))
        warnings = (*self._request.unit_doubts.get(index, ()), *risk.warnings)
        self._trades[index] = TradeRiskAnswer(
            id=label, group=group, figures=self._estimates(risk.figures), warnings=warnings
        )
        return None

    def _fail(self, index: int, faults: list[Fault]) -> None:
        error = self._asked.book.at_row(index, located(index, faults))
        self._trades[index] = TradeRiskAnswer(id=self._request.label(index), error=error)

    def _bucket_fields(self) -> dict[str, Any]:
        weights = self._settings.bucket_weights
        buckets = {
            key: self._listed(each)
            if each.values.ndim == 1
            else [self._listed(each[row]) for row in range(len(each.values))]
            for key, each in sorted(self._buckets.items(), key=lambda item: item[0][0] != "v")
        }
        for key, labels in self._unbucketed.items():
            message = (
                f"{key} of {len(labels):,} trades ({some_of(labels)}) is in no bucket: under heston and local there is "
                "no implied volatility to shift, and a payoff with no adjoint has none either"
            )
            self._notices.append(Notice(code="vega_not_bucketed", message=message))
        return {"buckets": buckets, "bucket_places": BucketPlaces(times=weights.times, moneyness=weights.moneyness)}

    def _scenarios(self, book: Book, sizes: Mapping[int, float], scenarios: Named) -> dict[str, Any]:
        names, shifts = zip(*scenarios, strict=True)
        changes = changes_in_value(book, sizes, shifts, *self._run, self._stage("scenarios"))
        answers = [
            ScenarioAnswer(name=name, error=self._named(changes.failures[place]))
            if place in changes.failures
            else ScenarioAnswer(name=name, change=change)
            for place, (name, change) in enumerate(zip(names, self._listed(changes.figures), strict=True))
        ]
        for code, (place, notice) in changes.notices.items():
            self._notices.append(Notice(code=code, message=f"in {names[place]}: {notice.message}"))
        found: dict[str, Any] = {"scenarios": answers}
        if failed := [each for each in answers if each.error]:
            without = ", so there is no value at risk" if self._settings.value_at_risk else ""
            message = f"{len(failed):,} of {len(answers):,} scenarios have no change{without}. In {failed[0].name}, "
            self._notices.append(Notice(code="scenarios_failed", message=f"{message}{failed[0].error}"))
        elif confidence := self._settings.value_at_risk:
            tail = zip(("value_at_risk", "expected_shortfall"), tail_losses(changes.figures, confidence), strict=True)
            found |= self._estimates(dict(tail))
        return found

    def _explain(self, book: Book, sizes: Mapping[int, float], earlier: Mapping[Market, Market]) -> dict[str, Estimate]:
        figures, failures = explain(book, earlier, sizes, *self._run, self._stage("explain"))
        if failures:
            message = f"explain leaves out {len(failures):,} of {len(book):,} trades: {self._named(failures)}"
            self._notices.append(Notice(code="trades_not_explained", message=message))
        return self._estimates(figures)

    def _named(self, failures: Failures) -> str:
        """The trades, by what went wrong with them."""
        by_reason: defaultdict[str, list[str]] = defaultdict(list)
        for index, error in sorted(failures.items()):
            reason = error.msg if isinstance(error, CannotShift) else "; ".join(map(sentence, faults_of(error)))
            by_reason[reason].append(str(self._request.label(index)))
        said = [f"trade{'s' * (len(labels) > 1)} {some_of(labels)}: {reason}" for reason, labels in by_reason.items()]
        return ". ".join(said[:_MOST_NAMED]) + (
            f". {len(said) - _MOST_NAMED:,} more reasons" if said[_MOST_NAMED:] else ""
        )

    def _warnings(self) -> Iterator[Notice]:
        trades = self._trades.values()
        left_out, warned = (sum(bool(getattr(each, name)) for each in trades) for name in ("error", "warnings"))
        return book_warnings(self._request, left_out, self._unnamed, warned)
