"""The times at which a rule is fitted: today, expiry, the dates of the rights, and a few between for the hedge."""

import itertools
import math

import numpy as np

from greekfire.core.params import Lowered, table
from greekfire.core.timeline import SAME_DATE, Array, Indices
from greekfire.kernel.functions import where
from greekfire.kernel.loops import Loop, Once
from greekfire.kernel.value import Table, Value, lift
from greekfire.simulation.exercise import Decision
from greekfire.simulation.paths import Due
from greekfire.simulation.problem import Problem


def node_places(problem: Problem, dates: Array | None, hedges: int) -> Indices:
    """As places in the timeline's times. If the timeline has the steps, there are about `hedges` of them or more."""
    steps = problem.steps
    if dates is None:
        return np.arange(steps + 1)
    needed = np.union1d([0, steps], problem.timeline.steps_ending_on(dates) + 1)
    places = [np.zeros(1)]
    for first, last in itertools.pairwise(needed):
        parts = min(last - first, math.ceil(hedges * (last - first) / steps))
        places.append(np.linspace(first, last, parts + 1)[1:])
    return np.rint(np.concatenate(places)).astype(np.intp)


class Nodes(Lowered):
    """Those times on any timeline that has the rights' dates. A node that it lacks is put off to its next time."""

    ends: Due  # the steps that end on a node
    rows: Table  # by steps taken: the number of the latest node
    noise_shares: Table  # each step's weight in the standard normal that spans from one node to the next
    inverse_root_spans: Table  # by step, one over the root of the time between those nodes

    @classmethod
    def of(cls, node_times: Array, problem: Problem) -> "Nodes":
        times = problem.timeline.times[: problem.steps + 1]
        rows = node_times.searchsorted(times + SAME_DATE) - 1
        rows[0], rows[-1] = 0, len(node_times) - 1
        lengths = np.maximum(np.diff(times), SAME_DATE)
        spans = np.bincount(rows[:-1], lengths)[rows[:-1]]
        return cls(
            Due.of(np.diff(rows) > 0), table(rows, "integer"), table(np.sqrt(lengths / spans)), table(spans**-0.5)
        )

    def is_node(self, decision: Decision) -> Value:
        return lift(1, "flag") if decision.transition is None else self.ends.at(decision.transition.draws.step)

    def if_node(self, decision: Decision) -> Loop:
        """A loop that runs once on a node, and otherwise not at all."""
        if decision.transition is None or self.ends.marks is None:
            return Once()
        return Loop("node", where(self.is_node(decision), lift(1, "integer"), 0))
