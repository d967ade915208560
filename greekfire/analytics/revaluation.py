"""A book's change in value under scenarios, by full revaluation on the same random numbers and grids."""

import datetime
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from greekfire.analytics.ladder import Axes, Ladder
from greekfire.analytics.points import check_work
from greekfire.core.calendar import dated_by, years_after
from greekfire.core.estimates import Notice
from greekfire.core.figure_arrays import FigureArray
from greekfire.core.figures import Figure
from greekfire.core.scenarios import TODAY, RiskFactor, Scenario
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.market import Market
from greekfire.pipeline.pricer import by_market
from greekfire.pipeline.pricing import Book, Failures
from greekfire.simulation.execution import Execution

Shift = float | Mapping[str, float]  # for everything, or by name
_OF_ASSETS = ("spot", "volatility", "dividend_yield")
_SCENARIOS_AT_ONCE = 256


class BookScenario(NamedTuple):
    """A scenario for all of a book's markets."""

    shifts: Mapping[str, Shift]  # by kind of risk factor
    days: float = 0.0

    def on(self, market: Market) -> Scenario:
        shifts = []
        for kind, shift in self.shifts.items():
            if kind in _OF_ASSETS:
                shifts += [
                    (RiskFactor(kind, index if market.assets else None), _size(shift, asset.name, market.name))
                    for index, asset in enumerate(market.quoted_assets)
                    if not (asset.future and kind == "dividend_yield")
                ]
            elif kind == "rate" or len(market.quoted_assets) > 1:
                shifts.append((RiskFactor(kind), _size(shift, *names_in(market))))
        with dated_by(market):
            return Scenario.of(shifts, today=years_after(datetime.timedelta(self.days)) if self.days else 0.0)


def names_in(market: Market) -> list[str]:
    return [name for name in (market.name, *(asset.name for asset in market.assets or ())) if name]


def _size(shift: Shift, *names: str | None) -> float:
    return shift if isinstance(shift, float) else next((shift[name] for name in names if name and name in shift), 0.0)


class Changes(NamedTuple):
    figures: FigureArray  # by scenario
    failures: dict[int, Failures]  # by scenario, the trades that could not be valued there. Its figure means nothing.
    notices: dict[str, tuple[int, Notice]]  # the first of each code that today lacks, with its scenario


def changes_in_value(
    book: Book,
    units: Mapping[int, float],
    scenarios: Sequence[BookScenario],
    execution: Execution,
    at_once: int = 1,
    report: Callable[[float], None] = lambda share_done: None,
) -> Changes:
    """Of the whole book, with the cash that it receives meanwhile."""
    changes, ladders = Changes(FigureArray(np.zeros(len(scenarios))), defaultdict(dict), {}), []
    for market, indices in by_market(book).items():
        own = [each.on(market) for each in with_checkpoints(scenarios)]
        axes = Axes(*([0.0, *(each.size(kind) for each in own)] for kind in Axes._fields)).extremes()
        ladders.append((market, Ladder({index: book[index] for index in indices}, axes, execution, at_once)))
    path_steps = sum(sum(ladder.path_steps.values()) for _, ladder in ladders)
    check_work(len(scenarios), len(scenarios) * path_steps, execution, ("scenarios",))
    # A simulated trade takes about a hundred times as long as another.
    work = [len(ladder.trades) + 100 * len(ladder.path_steps) for _, ladder in ladders]
    done, total = 0, max(sum(work), 1)
    for number, (market, ladder) in enumerate(ladders):
        own = [each.on(market) for each in with_checkpoints(scenarios)]
        own_report = partial(_report_part, report, done, work[number], total)
        changes, done = _with_market(changes, ladder, units, own, own_report), done + work[number]
    return changes


def _report_part(report: Callable[[float], None], done: int, own: int, total: int, share_of_own: float) -> None:
    report((done + share_of_own * own) / total)


def _with_market(
    changes: Changes,
    ladder: Ladder,
    units: Mapping[int, float],
    scenarios: Sequence[Scenario],
    report: Callable[[float], None],
) -> Changes:
    places: dict[Scenario, list[int]] = defaultdict(list)
    for place, scenario in enumerate(scenarios):
        if scenario:
            places[scenario].append(place)
    by_day: dict[Scenario, list[Scenario]] = defaultdict(list)
    for scenario in places:
        by_day[scenario.only("today")].append(scenario)
    if not places:
        return changes
    today, figures, done = ladder.totals([TODAY], units, lambda _: None), changes.figures, 0
    for alike in by_day.values():
        for start in range(0, len(alike), _SCENARIOS_AT_ONCE):
            part = alike[start : start + _SCENARIOS_AT_ONCE]
            moved = ladder.totals(part, units, partial(_report_part, report, done, len(part), len(places)))
            rows = np.full(len(scenarios), -1)
            for row, scenario in enumerate(part):
                rows[places[scenario]] = row
                if failed := today.failures.get(0, {}) | moved.failures.get(row, {}):
                    for place in places[scenario]:
                        changes.failures[place] |= failed
            figures += (moved.figures - today.figures)[rows] * (rows >= 0).astype(float)
            for code, (row, notice) in moved.notices.items():
                if code not in today.notices:
                    changes.notices.setdefault(code, (places[part[row]][0], notice))
            done += len(part)
    return changes._replace(figures=figures)


def tail_losses(changes: FigureArray, confidence: float) -> tuple[Figure, Figure]:
    """The value at risk and the expected shortfall."""
    count = math.ceil(len(changes.values) * (1 - Fraction(repr(confidence))))
    losses = changes[np.argsort(changes.values, kind="stable")[:count]] * -1.0
    (at_risk,), (shortfall,) = losses[-1].figures(), losses.mapped(np.mean).figures()
    return at_risk, shortfall
