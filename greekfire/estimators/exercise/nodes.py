"""A rule's nodes: today, expiry, the dates of the rights, and a few between for the hedge."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from greekfire.core.params import Lowered, table
from greekfire.core.timeline import SAME_DATE, Array, Flags, Indices
from greekfire.kernel.functions import select
from greekfire.kernel.loops import Loop, Once
from greekfire.kernel.value import Table, Value, lift
from greekfire.simulation.exercise import Decision
from greekfire.simulation.paths import Due
from greekfire.simulation.problem import Problem

_UNLIKE_SPANS = 4  # a ratio that a weekend stays below
_GROWTH = 3  # Back from a change, the gaps between fits are one part in so many of the way to it.


class Schedule(NamedTuple):
    """The nodes of an exercise rule, and which of them are fitted.

    Where nodes are many, the rule changes little between them, and each takes the nearest fit.
    """

    time_indices: Indices  # of the nodes, in the timeline's times
    times: Array
    fitted: Indices  # the numbers of the nodes that get a fit

    @classmethod
    def of(cls, problem: Problem, dates: Array | None, hedges: int, fits: int) -> "Schedule":
        """There are about so many `fits`, and more wherever the contract or the market has an event."""
        time_indices = node_time_indices(problem, dates, hedges)
        times, widest = problem.timeline.times[time_indices], (len(time_indices) - 1) // fits
        fitted = []
        for run in np.split(np.arange(len(time_indices)), np.flatnonzero(_changes(problem, times)) + 1):
            node = run[-1]
            while node > run[0]:
                fitted.append(node)
                # An odd gap has no middle node, which would take the earlier fit every time and so tilt the Greeks.
                node -= min((run[-1] - node) // _GROWTH, widest) | 1
            fitted.append(run[0])
        return cls(time_indices, times, np.sort(fitted))

    @property
    def fitted_time_indices(self) -> Indices:
        return self.time_indices[self.fitted]

    def nearest_fits(self) -> Indices:
        return np.searchsorted((self.fitted[1:] + self.fitted[:-1]) / 2, np.arange(len(self.time_indices)))


def _changes(problem: Problem, times: Array) -> Flags:
    """For each node but the last, whether the next has other events on it or after it, or a very different span."""
    spans = np.diff(times, append=np.inf)
    differs = (spans[1:] > _UNLIKE_SPANS * spans[:-1]) | (spans[:-1] > _UNLIKE_SPANS * spans[1:])
    dividends = problem.model.dividend_dates(problem.contract.expiry)
    for dates in (dividends, *(each for payoff in problem.payoffs for each in payoff.dates)):
        before, until = dates.searchsorted(times - SAME_DATE), dates.searchsorted(times + SAME_DATE)
        for has_date in (until > before, np.diff(until, append=until[-1]) > 0):
            differs |= has_date[1:] != has_date[:-1]
    return np.asarray(differs)


def node_time_indices(problem: Problem, dates: Array | None, hedges: int) -> Indices:
    """As indices in the timeline's times. If the timeline has the steps, there are about `hedges` of them or more."""
    steps = problem.steps
    if dates is None:
        return np.arange(steps + 1)
    needed = np.union1d([0, steps], problem.timeline.steps_ending_on(dates) + 1)
    time_indices = [np.zeros(1)]
    for first, last in itertools.pairwise(needed):
        parts = min(last - first, math.ceil(hedges * (last - first) / steps))
        time_indices.append(np.linspace(first, last, parts + 1)[1:])
    return np.rint(np.concatenate(time_indices)).astype(np.intp)


class Nodes(Lowered):
    """A rule's nodes on a timeline with the rights' dates. One that it lacks is put off to its next time."""

    ends: Due  # the steps that end on a node
    rows: Table  # by steps taken: the number of the fit that serves the latest node
    noise_shares: Table  # each step's weight in the standard normal that spans from one node to the next
    inverse_root_spans: Table  # by step, one over the root of the time between those nodes

    @classmethod
    def of(cls, schedule: Schedule, problem: Problem) -> "Nodes":
        times = problem.timeline.times[: problem.steps + 1]
        latest = schedule.times.searchsorted(times + SAME_DATE) - 1
        latest[0], latest[-1] = 0, len(schedule.times) - 1
        lengths = np.maximum(np.diff(times), SAME_DATE)
        spans = np.bincount(latest[:-1], lengths)[latest[:-1]]
        rows = table(schedule.nearest_fits()[latest], "integer")
        return cls(Due.of(np.diff(latest) > 0), rows, table(np.sqrt(lengths / spans)), table(spans**-0.5))

    def is_node(self, decision: Decision) -> Value:
        return lift(1, "flag") if decision.transition is None else self.ends.at(decision.transition.draws.step)

    def if_node(self, decision: Decision) -> Loop:
        """A loop that runs once on a node, and otherwise not at all."""
        if decision.transition is None or self.ends.marks is None:
            return Once()
        return Loop("node", select(self.is_node(decision), lift(1, "integer"), 0))
