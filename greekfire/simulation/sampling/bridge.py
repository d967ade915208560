"""Brownian bridge construction: the end point first, then a few anchors by bisection, then the steps between them.

Sobol points, strata and importance shifts act on the first few draws, which so shape the whole path. Two grids that
share their anchors share their Brownian motion, which couples the levels of a multilevel run.
"""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from greekfire.core.timeline import Array, Grid
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value, number, whole

Indices = NDArray[np.intp]


def even_anchors(grid: Grid, count: int) -> Indices:
    """Places in `grid.times`, ending with the last."""
    count = min(count, grid.count)
    return np.arange(1, count + 1) * grid.count // count


@lru_cache(64)
def _bisection(count: int) -> Indices:
    """The anchors between 0 and `count` in the order they are drawn, as rows of left, middle and right."""
    order, spans = [], deque([(0, count)])
    while spans:
        left, right = spans.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            order.append((left, middle, right))
            spans += [(left, middle), (middle, right)]
    return np.array(order, np.intp).reshape(-1, 3)


class Bridge:
    """The anchors are drawn in the loop `placing`, one a turn. End points are scaled to be standard normal."""

    def __init__(self, grid: Grid, anchors: Indices) -> None:
        self._grid, self._anchors = grid, anchors
        self._places = _bisection(len(anchors)).T
        self._times = grid.times[np.concatenate([[0], anchors])]
        left, middle, right = self._times[self._places]
        self._before, self._after = middle - left, right - middle
        self._spreads = np.sqrt(self._before * self._after / (right - left))
        self.placing = Loop("anchors", whole(len(middle)))

    def aimed(
        self, weights: Array, time: Loop, ends: Sequence[Value], draws: Sequence[Value]
    ) -> tuple[list[Value], list[Value]]:
        """Reflects the draws so that the first alone decides a weighted sum of the path, at the steps' ends.

        A reflection keeps the draws' law, and Sobol points do best where a kink depends on one coordinate (Irrgeher and
        Leobacher). Returns the new end points, and what to add to the current step's normals.
        """
        grid, times = self._grid, self._grid.times
        gaps = self._times[self._places[1], None] - times
        hats = self._spreads[:, None] * np.maximum(
            1 - np.maximum(gaps / self._before[:, None], -gaps / self._after[:, None]), 0
        )
        mirror = np.append(times[1:] @ weights / np.sqrt(grid.expiry), hats[:, 1:] @ weights)
        mirror[0] += np.copysign(np.linalg.norm(mirror) or 1.0, mirror[0])
        mirror *= np.sqrt(2) / np.linalg.norm(mirror)
        of_end, of_draw = number(mirror[0]), Table(mirror[1:])[self.placing.index]
        of_step = Table(-np.diff(mirror[1:] @ hats) / np.sqrt(grid.lengths))[time.index]
        depths = [of_end * end + self.placing.sum(of_draw * draw) for end, draw in zip(ends, draws, strict=True)]
        return [end - of_end * depth for end, depth in zip(ends, depths, strict=True)], [
            of_step * each for each in depths
        ]

    def normals(self, time: Loop, ends: Sequence[Value], draws: Sequence[Value], fill: Sequence[Value]) -> list[Value]:
        """Each factor's normal for the current step."""
        grid, (left, middle, right), k, i = self._grid, self._places, self.placing.index, time.index
        # The bridge is the path less its straight line, so turn 0, where it is still zero, stands for both of its ends.
        turn_of = np.zeros(len(self._times), np.intp)
        turn_of[middle] = np.arange(1, len(middle) + 1)
        left_turn, right_turn = Table(turn_of[left], "word")[k], Table(turn_of[right], "word")[k]
        width, spread = self._before + self._after, Table(self._spreads)[k]
        left_share, right_share = Table(self._after / width)[k], Table(self._before / width)[k]

        next_anchor = np.searchsorted(self._anchors, np.arange(1, grid.count + 1)) + 1
        remaining = self._times[next_anchor] - grid.times[:-1]
        target_turn, root_length = Table(turn_of[next_anchor], "word")[i], Table(np.sqrt(grid.lengths))[i]
        pull = Table(np.sqrt(grid.lengths) / remaining)[i]
        freedom = Table(np.sqrt(np.maximum(1 - grid.lengths / remaining, 0)))[i]
        line = Table(np.sqrt(grid.lengths / grid.expiry))[i]

        normals = []
        for end, draw, fill_draw in zip(ends, draws, fill, strict=True):
            anchor, bridge = self.placing.carry(0.0), time.carry(0.0)
            anchor.set(
                left_share * anchor.earlier(left_turn) + right_share * anchor.earlier(right_turn) + spread * draw
            )
            z = (anchor.recall(target_turn) - bridge.value) * pull + freedom * fill_draw
            bridge.set(bridge.value + root_length * z)
            normals.append(z + line * end)
        return normals
