"""Sorts a netting set's trades by how they are valued on a path, and makes the timelines that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greekfire.analytics.exposure.boundary import has_boundary
from greekfire.analytics.exposure.formulas import Known, known_terms
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.settings import Simulation
from greekfire.core.timeline import SAME_DATE, Array, Indices, StepDensity, Timeline
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.faults import own_fault
from greekfire.pipeline.pricing import Book, Failures, Pricing
from greekfire.pipeline.tuning.discretisation import Discretisation
from greekfire.pipeline.tuning.planning import make_plan
from greekfire.products.base import ExerciseTerms
from greekfire.products.european import European
from greekfire.products.payoff import Payment
from greekfire.simulation.problem import Problem

_LEAST_HORIZON = 1 / 365
# Trades that watch the path between its times share each step's draw of an extreme, which is right only in the limit.
_STEPS_FOR_SHARED_EXTREMES = 64


class Nodes(NamedTuple):
    """The times at which the set is valued: those of the profile, and a margin period before each."""

    times: Array
    shown: Indices  # for each time of the profile, its node
    margined: Indices  # and the node whose value set its collateral

    @classmethod
    def of(cls, times: Array, margin_period: float) -> "Nodes":
        earlier = np.maximum(times - margin_period, 0.0)
        both = np.sort(np.concatenate([times, earlier]))
        distinct = both[np.append(True, np.diff(both) > SAME_DATE)]
        return cls(distinct, *(distinct.searchsorted(each + SAME_DATE) - 1 for each in (times, earlier)))

    @property
    def has_margin_period(self) -> bool:
        return bool((self.shown != self.margined).any())

    def indices_in(self, timeline: Timeline) -> Indices:
        return timeline.times.searchsorted(self.times - SAME_DATE)


class Followed(NamedTuple):
    """A trade with no formula. It is followed along each path, and valued by a regression on its state."""

    place: int  # in the book
    size: float
    problem: Problem
    rights: ExerciseTerms | None
    fits_rule: bool  # to paths, since no grid gives its boundary of exercise


class NettingSet(NamedTuple):
    nodes: Nodes
    known: list[Known]
    followed: list[Followed]
    market: Problem  # with every followed payoff, so that its paths draw all that any of them needs
    timelines: Sequence[Timeline]  # the coarsest first
    weak_order: float | None  # of the time-step bias
    notices: dict[int, tuple[Notice, ...]]  # by trade

    @property
    def market_notices(self) -> tuple[Notice, ...]:
        tidying = self.market.model.tidying
        return (*tidying.repairs, *tidying.doubts(self.timelines[0].horizon))

    @property
    def has_rights(self) -> bool:
        return any(trade.rights for trade in self.followed)

    @property
    def fits_rules(self) -> bool:
        return any(trade.fits_rule for trade in self.followed)


def netting_set(
    book: Book, sizes: Mapping[int, float], model: MarketModel, nodes: Nodes, asked: Simulation
) -> tuple[NettingSet, Failures]:
    """The trades have been aged, and are all on the model's market."""
    if asked.bias_correction == "auto":
        asked = asked.model_copy(update={"bias_correction": "richardson"})
    own = asked.model_copy(update={"steps": None})
    underlying = European(option="call", strike=0, expiry=max(float(nodes.times[-1]), _LEAST_HORIZON))
    watcher = make_plan(Pricing(underlying, model.market, (), False, own), model)
    known, followed, grids = list[Known](), list[Followed](), [watcher.discretisation]
    notices, failures = dict[int, tuple[Notice, ...]](), Failures()
    for index, pricing in with_checkpoints(book.items()):
        with own_fault(failures, [index]):
            contract = pricing.contract.simplified(model.market)
            today = contract.today(model.market)
            payoffs = contract.payoffs(today)
            notices[index] = (*(pricing.statement.notices if pricing.statement else ()), *today.notices)
            owed = [Payment(*row) for each in payoffs if each.owed is not None for row in each.owed.tolist()]
            known += [Known(sizes[index] * each.amount, each.time, each.time, cash=1.0) for each in owed]
            if contract.has_ended or not payoffs:
                continue
            if terms := known_terms(contract, today, payoffs, model, nodes.times):
                known.append(terms._replace(size=sizes[index]))
                continue
            if contract.expiry <= SAME_DATE and contract.pays_late():
                raise Refusal(("contract", "expiry"), "it is fixed today and paid later; send its trade_date too")
            if contract.expiry > SAME_DATE:
                plan = make_plan(pricing._replace(greeks=(), simulation=own), model)
                problem, rights = _sampling_crossings(plan.problem), contract.exercise_terms()
                followed.append(
                    Followed(index, sizes[index], problem, rights, bool(rights and not has_boundary(problem)))
                )
                grids.append(plan.discretisation)

    grid = _shared(grids, nodes, asked, sum(trade.problem.is_monitored for trade in followed) > 1)
    timelines = grid.timelines() if asked.bias_correction != "none" and grid.weak_order else [grid.graded(grid.steps)]
    everything = tuple(payoff for trade in followed for payoff in trade.problem.payoffs)
    market = watcher.problem._replace(payoffs=everything, crossing="sampled")
    return NettingSet(nodes, known, followed, market, timelines, grid.weak_order, notices), failures


def _sampling_crossings(problem: Problem) -> Problem:
    """A price can weigh a path by its chance of survival. An exposure must know whether the trade is alive."""
    barriers = [each for payoff in problem.payoffs if (each := payoff.continuous_barrier)]
    is_between_two = any(each.lower is not None and each.upper is not None for each in barriers)
    return problem._replace(
        payoffs=tuple(replace(payoff, owed=None) for payoff in problem.payoffs),
        crossing=problem.crossing if is_between_two or problem.crossing is None else "sampled",
    )


def _shared(grids: list[Discretisation], nodes: Nodes, asked: Simulation, shares_extremes: bool) -> Discretisation:
    """At each time, its steps are as short as those of the trade that wants the shortest there."""
    horizon = max(grid.horizon for grid in grids)
    orders = [grid.weak_order for grid in grids if grid.weak_order] + [1.0] * shares_extremes
    densities = [StepDensity(np.array([0, horizon]), np.array([0, _STEPS_FOR_SHARED_EXTREMES * shares_extremes + 1]))]
    for grid in {(grid.horizon, grid.wanted_steps): grid for grid in grids if grid.wanted_steps > 1}.values():
        even = StepDensity(np.array([0, grid.horizon]), np.array([0.0, 1.0]))
        densities.append((grid.step_density or even).scaled_to(grid.wanted_steps))
    times = np.unique(np.concatenate([each.times for each in densities]))
    steps = np.zeros(len(times) - 1)
    for density in with_checkpoints(densities):
        steps = np.maximum(steps, np.diff(density.steps_by(times)))
    density = StepDensity(times, np.append(0, steps.cumsum()))
    dates = [nodes.times, *(each for grid in grids for each in (*grid.dates, np.array([grid.horizon])))]
    knots = [np.zeros(0), *(each for grid in grids for each in grid.knots)]
    return grids[0]._replace(
        horizon=horizon,
        steps=asked.steps or round(density.total),
        dates=[np.unique(np.concatenate(dates))],
        knots=[np.unique(np.concatenate(knots))],
        weak_order=min(orders, default=None),
        step_density=density,
    )
