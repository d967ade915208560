"""A book over a grid of market moves, on common paths."""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import compress, product
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from greekfire.analytics.totals import ScenarioTotals
from greekfire.core.errors import Refusal, detail, sentence
from greekfire.core.estimates import Notice
from greekfire.core.figure_arrays import FigureArray
from greekfire.core.scenarios import TODAY, Scenario
from greekfire.core.timeline import Flags
from greekfire.estimators.leverage import ParticleFit
from greekfire.kernel.checkpoints import checkpoint
from greekfire.models.market import Market
from greekfire.models.market_model import MarketModel
from greekfire.models.moves import moved
from greekfire.models.tidy import tidy
from greekfire.pipeline.ageing import aged_book, cash_received
from greekfire.pipeline.book import parts_of, value_book
from greekfire.pipeline.faults import own_fault
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricer import Pricer, by_market, prepare
from greekfire.pipeline.pricing import Book, Failures, Outcomes, Pricing, Watch
from greekfire.pipeline.tuning.planning import choose_engine, make_plan
from greekfire.simulation.execution import Execution

DEFAULT_PATHS = 1 << 16
# A corrected grid's bias is in the error bar, so it serves a point that wants this many times more steps.
_STEPS_TO_SPARE = 2


class Axes(NamedTuple):
    """The shifts of each kind of risk factor."""

    today: Sequence[float]
    volatility: Sequence[float]
    spot: Sequence[float]

    def scenarios(self) -> list[Scenario]:
        """Every combination, with the spot changing fastest."""
        return [Scenario.of(today=t, volatility=v, spot=s) for t, v, s in product(*self)]

    def extremes(self) -> "Axes":
        return Axes(*(sorted({min(axis), min(axis, key=abs), max(axis)}) for axis in self))


class CannotShift(Refusal):
    """A contract or a market has no meaning after the shift of this kind and size."""

    def __init__(self, kind: str, size: float, market: Market, msg: str) -> None:
        super().__init__((), msg)
        self.kind, self.size, self.market = kind, size, market


class Ladder:
    """Values a book in each scenario of a grid.

    Whatever a trade takes from today's market is fixed before anything moves: an initial level, a moneyness.

    One Pricer then serves every point of a day. Where its choices do not hold, as past a barrier or for a fitted
    exercise rule, the trade is prepared again on the same grid and random numbers.
    """

    def __init__(
        self, book: Book, axes: Axes, execution: Execution, at_once: int = 1, *, is_lone: bool = False
    ) -> None:
        self._execution, self._at_once, self._is_lone = execution, at_once, is_lone
        self._aged: tuple[Book, float, Book, Failures] | None = None
        tidied: dict[int, Pricing] = {}
        self.repairs: dict[Notice, None] = {}
        self.left_out = Failures()  # the trades that take no ladder, and why
        for market, indices in by_market(book).items():
            with own_fault(self.left_out, indices):
                tidying = tidy(market)
                self.repairs |= dict.fromkeys(tidying.repairs)
                for index in indices:
                    paths = book[index].simulation.paths or DEFAULT_PATHS
                    tidied[index] = book[index]._replace(market=tidying.market).with_settings(paths=paths)
        self.path_steps: dict[int, int] = {}  # of each simulated trade, at one point
        self.first_faults: dict[int, tuple[Scenario, Exception]] = {}  # of those found without running anything
        self._parts = [self._with_grids(part, axes.extremes()) for part in parts_of(tidied)]
        self._latest: tuple[Hashable, Pricer] | None = None

    @property
    def trades(self) -> list[int]:
        return [index for part in self._parts for index in part]

    def at(self, scenario: Scenario) -> tuple[Book, Outcomes]:
        """The trades as they stand in the scenario, and their outcomes."""
        trades, outcomes = dict[int, Pricing](), Outcomes()
        for part in self._parts:
            own_trades, own_outcomes = self._valued(part, scenario, part)
            trades, outcomes = trades | own_trades, outcomes | own_outcomes
        return trades, outcomes

    def totals(
        self, scenarios: Sequence[Scenario], units: Mapping[int, float], report: Callable[[float], None]
    ) -> ScenarioTotals:
        """The book is on one market, and the scenarios have one time shift. `report` takes the share that is done."""
        totals = ScenarioTotals(len(scenarios), self.left_out)
        day, moves = scenarios[0].only("today"), [each.without("today") for each in scenarios]
        for number, part in enumerate(self._parts):
            book, _ = self._shifted(part, day, part)
            left = [set(part) for _ in scenarios]  # the trades that are yet to be valued in each
            for indices, rows, prices, is_found in self._at_once_on(book, self._pricer(part, day), moves):
                totals.add_table(rows, prices, np.array([units[index] for index in indices]))
                for row, found in zip(rows, is_found, strict=True):
                    left[row] -= set(compress(indices, found))
            for row, scenario in enumerate(scenarios):
                report((number + row / len(scenarios)) / len(self._parts))
                if left[row]:
                    totals.add_outcomes(row, self._valued(part, scenario, left[row])[1], units)
            cash = (units[k] * cash_received(book[k], part[k].market, day.size("today")) for k in book)
            totals.figures += FigureArray(np.array(math.fsum(cash)))
        return totals

    def _at_once_on(
        self, book: Book, pricer: Pricer, moves: Sequence[Scenario]
    ) -> Iterator[tuple[list[int], list[int], FigureArray, Flags]]:
        """Whatever can be valued in many scenarios at once: the trades, the scenarios, the prices and those found."""
        if not book:
            return
        market = next(iter(book.values())).market
        if shares := [index for index, each in book.items() if each.contract.is_the_underlying]:
            spots = np.outer([1 + each.size("spot") for each in moves], [market.quoted_assets[0].spot] * len(shares))
            yield shares, list(range(len(moves))), FigureArray(spots), np.ones(spots.shape, bool)
        rows = _valid_moves(market, moves)
        for batch in pricer.batches if rows else ():
            if indices := [index for index in batch.indices if index in book and index not in shares]:
                with own_fault({}, ()):  # Whatever fails here is left to runs of its own, which say why.
                    own = [moves[row] for row in rows]
                    yield indices, rows, *batch.in_scenarios(indices, book[indices[0]].market, own, self._execution)

    def _valued(self, part: Book, scenario: Scenario, wanted: Collection[int]) -> tuple[dict[int, Pricing], Outcomes]:
        pricer, (book, failures) = self._pricer(part, scenario.only("today")), self._shifted(part, scenario, wanted)
        book = {index: pricing.with_settings(**pricer.grids.get(index, {})) for index, pricing in book.items()}
        outcomes = Outcomes(failures)
        for some in value_book(pricer, book, self._execution, Watch(), self._at_once):
            outcomes |= some
        return book, outcomes

    def _shifted(self, part: Book, scenario: Scenario, wanted: Collection[int]) -> tuple[Book, Failures]:
        years = scenario.size("today")
        if self._aged is None or self._aged[0] is not part or self._aged[1] != years:
            self._aged = part, years, *aged_book(part, years, is_lone=self._is_lone)
        *_, aged, not_aged = self._aged
        book, failures = moved_book({index: aged[index] for index in sorted(wanted) if index in aged}, scenario)
        return book, {index: not_aged[index] for index in wanted if index in not_aged} | failures

    def _pricer(self, part: Book, day: Scenario) -> Pricer:
        """Only the latest is kept, so a book of several parts takes no more memory than one of them."""
        if self._latest is None or self._latest[0] != (id(part), day):
            self._latest = (id(part), day), prepare(self._shifted(part, day, part)[0], self._execution)
        return self._latest[1]

    def _with_grids(self, part: Book, axes: Axes) -> Book:
        """Paths are common only on a common grid, so a trade takes the steps of the point that needs most."""
        plans, failures = self._plans(part, TODAY)
        self.left_out |= failures
        book = {index: each for index, each in part.items() if index not in failures}
        needs = {index: [plan.discretisation] for index, plan in plans.items()}
        for scenario in filter(None, axes.scenarios()):
            moved_plans, failures = self._plans(book, scenario)
            self.first_faults = {index: (scenario, each) for index, each in failures.items()} | self.first_faults
            for index in moved_plans.keys() & needs.keys():
                needs[index].append(moved_plans[index].discretisation)
        for index, (own, *others) in needs.items():
            plan, steps = plans[index], max(each.steps for each in (own, *others))
            # Named outright, since `auto` would go on to shift each point's paths by a pilot run of its own.
            settings: dict[str, object] = {"variance_reduction": plan.sampling.reductions}
            has_room = own.step_density and not own.crossing and steps <= _STEPS_TO_SPARE * own.steps
            if len(needs) == 1 or not (has_room or all(each.steps == own.steps for each in others)):
                is_corrected = any(each.step_density for each in (own, *others))
                settings |= {"steps": steps, "bias_correction": "richardson" if is_corrected else "none"}
            book[index] = book[index].with_settings(**settings)
            steps += sum(map(len, own.dates))
            self.path_steps[index] = (plan.pricing.simulation.paths or 0) * steps * len(plan.problem.model.assets)
        return book

    def _plans(self, part: Book, scenario: Scenario) -> tuple[dict[int, Plan], Failures]:
        """Of the trades that are simulated."""
        plans, (book, failures) = {}, self._shifted(part, scenario, part)
        for market, indices in by_market(book).items():
            with own_fault(failures, indices):
                model = MarketModel.of(market, ParticleFit(self._execution, book[indices[0]].simulation.backend))
                for index in indices:
                    with own_fault(failures, [index]):
                        if choose_engine(book[index], model) is None:
                            plans[index] = make_plan(book[index], model)
        return plans, failures


def moved_book(book: Book, scenario: Scenario) -> tuple[Book, Failures]:
    """Trades that have been aged by the scenario's time shift, on their markets in the scenario."""
    shifted, failures, markets = {}, Failures(), dict[tuple[int, Scenario], Market]()
    without_volatility = scenario.without("volatility")
    for index, pricing in book.items():
        checkpoint()
        with own_fault(failures, [index]):
            # Shares, and whatever else expires by then, need no volatility that could be shifted.
            own = scenario if pricing.contract.expiry else without_volatility
            if (id(pricing.market), own) not in markets:
                markets[id(pricing.market), own] = _moved_in_turn(pricing.market, own)
            shifted[index] = pricing._replace(market=markets[id(pricing.market), own])
    return shifted, failures


def _valid_moves(market: Market, moves: Sequence[Scenario]) -> list[int]:
    """The places of those that take no volatility below 0. The deepest shift that is valid vouches for the others."""
    for least in sorted({each.size("volatility") for each in moves}):
        with suppress(Refusal, ValidationError):
            if least < 0:
                moved(market, Scenario.of(volatility=least))
            return [row for row, each in enumerate(moves) if each.size("volatility") >= least]
    return []


def _moved_in_turn(market: Market, scenario: Scenario) -> Market:
    for kind in dict.fromkeys([*Axes._fields, *(factor.kind for factor, _ in scenario.shifts)]):
        with _blaming(kind, scenario.size(kind), market):
            market = moved(market, scenario.only(kind))
    return market


@contextmanager
def _blaming(kind: str, size: float, market: Market) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise CannotShift(kind, size, market, refusal.msg) from None
    except ValidationError as error:
        message = f"once shifted, the request is not valid ({sentence(detail(error)[0])})"
        raise CannotShift(kind, size, market, message) from None
