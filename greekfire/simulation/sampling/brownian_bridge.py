"""Brownian bridge construction: the end point first, then a few anchors by bisection, then the steps between them.

Sobol points, strata and importance shifts act on the first few draws, which so shape the whole path. Two timelines
that share their anchors share their Brownian motion, which couples the levels of a multilevel run.
"""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from greekfire.core.params import Lowered, count, real, table
from greekfire.core.timeline import Array, Indices, Timeline
from greekfire.kernel.functions import select
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value, lift


def even_anchors(timeline: Timeline, wanted: int) -> Indices:
    """Places in `timeline.times`, ending with the last."""
    wanted = min(wanted, timeline.count)
    return np.arange(1, wanted + 1) * timeline.count // wanted


def anchors_on_dates(timeline: Timeline, wanted: int) -> Indices:
    """Nearly even, but moved on to the dates, so that a trade that expires early has its end point drawn well too."""
    anchors = even_anchors(timeline, wanted)
    dated = timeline.steps_ending_on(timeline.dates) + 1
    anchors[np.abs(anchors - dated[:, None]).argmin(axis=1)] = dated
    return np.unique(anchors)


class Reflection(NamedTuple):
    """A Householder reflection of the draws, as its components and as what it adds to each step's normal."""

    of_end: Value
    of_anchors: Table
    of_steps: Table


class BrownianBridge(Lowered):
    """The tables that build a Brownian path from its anchors.

    End points are scaled to be standard normal. The bridge is the path less its straight line.
    """

    inner_anchors: Value
    has_other_steps: Value
    # By anchor, in the order drawn. Its neighbours are named by when they were drawn, and 0 stands for either end.
    left_neighbours: Table
    right_neighbours: Table
    left_shares: Table
    right_shares: Table
    spreads: Table
    # By step.
    next_anchors: Table
    root_lengths: Table
    pulls: Table
    freedoms: Table
    line_shares: Table
    reflection: Reflection | None

    def normals(
        self,
        placing: Loop,
        time: Loop,
        ends: Sequence[Value],
        draws: Sequence[Value],
        fill: Sequence[Value],
        halvings: Value | None,
    ) -> list[Value]:
        """Each factor's normal for the current step. The anchors are drawn in the loop `placing`.

        With `halvings`, the bridge is on a coarser timeline, and a normal stays the same until its step is over.
        """
        k, normals = placing.index, []
        i = time.index if halvings is None else time.index >> halvings
        is_over = lift(1, "flag") if halvings is None else ((time.index + 1) >> halvings) > i
        for end, draw, fill_draw in zip(ends, draws, fill, strict=True):
            reflected = lift(0.0)
            if self.reflection:
                depth = self.reflection.of_end * end + placing.sum(self.reflection.of_anchors[k] * draw)
                end = end - self.reflection.of_end * depth
                reflected = self.reflection.of_steps[i] * depth
            anchor = placing.carry(0.0)
            from_left = self.left_shares[k] * anchor.earlier(self.left_neighbours[k])
            from_right = self.right_shares[k] * anchor.earlier(self.right_neighbours[k])
            anchor.set(from_left + from_right + self.spreads[k] * draw)
            bridge = time.carry(0.0)
            z = (anchor.recall(self.next_anchors[i]) - bridge.value) * self.pulls[i] + self.freedoms[i] * fill_draw
            bridge.set(select(is_over, bridge.value + self.root_lengths[i] * z, bridge.value))
            normals.append(z + self.line_shares[i] * end + reflected)
        return normals


def lower_bridge(timeline: Timeline, anchors: Indices, principal_direction: Array | None) -> BrownianBridge:
    left, middle, right, drawn_at = _bisection(len(anchors))
    times = np.concatenate([[0.0], timeline.times[anchors]])
    before = times[middle] - times[left]
    after = times[right] - times[middle]
    width = before + after
    spreads = np.sqrt(before * after / width)
    next_anchor = anchors.searchsorted(np.arange(1, timeline.count + 1)) + 1
    remaining = times[next_anchor] - timeline.times[:-1]
    root_lengths = np.sqrt(timeline.lengths)
    reflection = None
    if principal_direction is not None:
        gaps = times[middle, None] - timeline.times
        hats = spreads[:, None] * np.maximum(1 - np.maximum(gaps / before[:, None], -gaps / after[:, None]), 0)
        reflection = _reflection(timeline, hats, principal_direction)
    return BrownianBridge(
        inner_anchors=count(len(middle)),
        has_other_steps=count(len(anchors) < timeline.count),
        left_neighbours=table(drawn_at[left], "integer"),
        right_neighbours=table(drawn_at[right], "integer"),
        left_shares=table(after / width),
        right_shares=table(before / width),
        spreads=table(spreads),
        next_anchors=table(drawn_at[next_anchor], "integer"),
        root_lengths=table(root_lengths),
        pulls=table(root_lengths / remaining),
        freedoms=table(np.sqrt(np.maximum(1 - timeline.lengths / remaining, 0))),
        line_shares=table(np.sqrt(timeline.lengths / timeline.horizon)),
        reflection=reflection,
    )


@lru_cache(64)
def _bisection(anchors: int) -> tuple[Indices, Indices, Indices, Indices]:
    """For each inner anchor in the order drawn, its left neighbour, itself and its right; and by anchor, that order."""
    order, spans = [], deque([(0, anchors)])
    while spans:
        left, right = spans.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            order.append((left, middle, right))
            spans += [(left, middle), (middle, right)]
    lefts, middles, rights = np.array(order, np.intp).reshape(-1, 3).T
    drawn_at = np.zeros(anchors + 1, np.intp)
    drawn_at[middles] = np.arange(1, len(middles) + 1)
    return lefts, middles, rights, drawn_at


def _reflection(timeline: Timeline, hats: Array, weights: Array) -> Reflection:
    """It makes the first draw alone decide a weighted sum of the path, at the steps' ends.

    A reflection keeps the draws' law, and Sobol points do best where a kink depends on one coordinate (Irrgeher and
    Leobacher). `hats` says how each anchor's draw moves the path.
    """
    mirror = np.append(timeline.times[1:] @ weights / np.sqrt(timeline.horizon), hats[:, 1:] @ weights)
    mirror[0] += np.copysign(np.linalg.norm(mirror) or 1.0, mirror[0])
    mirror *= np.sqrt(2) / np.linalg.norm(mirror)
    return Reflection(
        real(mirror[0]), table(mirror[1:]), table(-np.diff(mirror[1:] @ hats) / np.sqrt(timeline.lengths))
    )
