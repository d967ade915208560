"""The spots and times that finite differences are taken on. Each refinement halves every gap."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from greekfire.core.timeline import SAME_DATE, Array, Indices

_SPOT_STEP = 0.08  # on the coarsest mesh, in the stretched coordinate
_STEPS = 10  # on the coarsest mesh, from today to a lone date
_LEAST_STEPS = 2  # from one date to the next
_LEAST_CELLS = 6  # between two barriers
_GUESSES = np.linspace(0, 1, 400)
_NEWTON_STEPS = 3


class Focus(NamedTuple):
    """Nodes are about evenly spaced within `width` of a log spot, and spread out in proportion beyond it."""

    centre: float
    width: float
    weight: float = 1.0


class SpotAxis(NamedTuple):
    """The nodes of a mesh in the log spot."""

    focuses: tuple[Focus, ...]
    anchors: tuple[float, ...]  # the two ends, and between them the barriers, which are nodes of every mesh
    least_cells: int = _LEAST_CELLS

    def through(self, logs: Sequence[float]) -> "SpotAxis":
        """With nodes on these too, but for any that is within a small part of a cell of another."""
        anchors = list(self.anchors)
        for log in logs:
            gaps = self._stretched(np.array(anchors)) - self._stretched(np.array(log))
            if self.anchors[0] < log < self.anchors[-1] and np.abs(gaps).min() > _SPOT_STEP / 4:
                anchors.append(log)
        return self._replace(
            anchors=tuple(sorted(anchors)), least_cells=_LEAST_CELLS if self.cells.min() == _LEAST_CELLS else 1
        )

    @property
    def cells(self) -> Indices:
        """From each anchor to the next, on the coarsest mesh."""
        spans = np.diff(self._stretched(np.array(self.anchors)))
        return np.maximum(np.ceil(spans / _SPOT_STEP), self.least_cells).astype(np.intp)

    def nodes(self, refinements: int) -> Array:
        """They are evenly spaced in a sum of inverse hyperbolic sines (Tavella and Randall, 2000)."""
        anchors, indices = np.array(self.anchors), np.append(0, self.cells.cumsum()) << refinements
        wanted = np.interp(np.arange(indices[-1] + 1), indices, self._stretched(anchors))
        # Each focus's own nodes, taken together, follow the sum closely enough to start from.
        guesses = [
            centre + width * np.sinh(np.interp(_GUESSES, (0, 1), np.arcsinh((anchors[[0, -1]] - centre) / width)))
            for centre, width, _ in self.focuses
        ]
        table = np.sort(np.concatenate(guesses))
        nodes: Array = np.interp(wanted, self._stretched(table), table)
        for _ in range(_NEWTON_STEPS):
            density = sum(weight / np.hypot(nodes - centre, width) for centre, width, weight in self.focuses)
            nodes = nodes - (self._stretched(nodes) - wanted) / density
        nodes[indices] = anchors
        return nodes

    def _stretched(self, logs: Array) -> Array:
        return np.asarray(sum(weight * np.arcsinh((logs - centre) / width) for centre, width, weight in self.focuses))


def time_axis(dates: Array, knots: Array, refinements: int) -> Array:
    """From 0 to the last date. A value is roughest just before a date, so steps shrink toward each like a square.

    `knots` are times at which the market changes course. They end steps too.
    """
    times = [np.zeros(1)]
    for start, end in pairwise([0.0, *dates]):
        steps = max(_STEPS * math.sqrt((end - start) / dates[-1]), _LEAST_STEPS)
        ends = np.append(knots[(knots > start + SAME_DATE) & (knots < end - SAME_DATE)], end)
        roots = np.append(1.0, np.sqrt((end - ends) / (end - start)))
        indices = np.append(0, np.ceil(-steps * np.diff(roots)).astype(int).cumsum()) << refinements
        own = end - (end - start) * np.interp(np.arange(1, indices[-1] + 1), indices, roots) ** 2
        own[indices[1:] - 1] = ends
        times.append(own)
    return np.concatenate(times)


def interpolation(nodes: Array, points: Array, order: int, around: Array | None = None) -> tuple[Indices, Array]:
    """For each point, the indices of `order` nodes near it or near `around`, and their Lagrange weights."""
    first = nodes.searchsorted(points if around is None else around) - order // 2
    indices = np.clip(first, 0, len(nodes) - order)[:, None] + np.arange(order)
    near, is_own = nodes[indices], np.eye(order, dtype=bool)
    gaps = near[:, :, None] - near[:, None, :] + is_own
    return indices, np.where(is_own, 1.0, (points[:, None] - near)[:, None, :] / gaps).prod(axis=2)


def cell_shares(gaps: Array, nodes: Array) -> tuple[Array, Array]:
    """The indicator of gaps > 0 and their positive part, each averaged around the nodes where the gaps change sign.

    At the nodes alone, a jump or a kink would leave an error that depends on where in its cell it lies, and which no
    extrapolation could remove. The average is against each node's hat function.
    """
    is_above = gaps > 0
    shares, parts = is_above.astype(float), np.maximum(gaps, 0.0)
    *rows, cells = np.nonzero(is_above[..., 1:] != is_above[..., :-1])
    widths, reaches = np.diff(nodes), np.gradient(nodes)
    for own, other in ((cells, cells + 1), (cells + 1, cells)):
        here, there = gaps[*rows, own], gaps[*rows, other]
        beyond, weight = there / (there - here), widths[cells] / reaches[own]
        shares[*rows, own] += np.where(here > 0, -1, 1) * weight * beyond**2 / 2
        parts[*rows, own] += weight * np.abs(there) * beyond**2 / 6
    return shares, parts


def distinct_times(parts: Sequence[Sequence[float] | Array], until: float) -> Array:
    """Those after today and before `until`, each once and in order."""
    times = np.unique(np.concatenate([[], *parts]))
    times = times[(times > SAME_DATE) & (times < until - SAME_DATE)]
    return np.asarray(times[np.diff(times, prepend=-1.0) > SAME_DATE])
