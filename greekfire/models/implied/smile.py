"""A smooth surface of implied variance through a grid of quotes, as a function of log strike and time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from greekfire.core.reuse import reused
from greekfire.core.timeline import Array, Flags, Indices
from greekfire.kernel.checkpoints import with_checkpoints

# Keeps ratios finite where every quote is 0.
TINY = 1e-14
# The rows that the cubic in time draws on, counted from the one that ends the interval.
NEIGHBOURS = np.array([-2, -1, 0, 1])
_IS_ROW = np.eye(len(NEIGHBOURS))[:, :, None]
_RISES = np.diff(_IS_ROW, axis=0)  # from each of those rows to the next
_WING_TERMS_AT_ONCE = 1 << 17
_MOST_KEPT = 1 << 15


class Smiles:
    """The total variance at each quoted time, as a function of log strike.

    Each row of quotes gets a natural cubic spline. Beyond its strikes, what a row adds to the row before goes on in a
    straight line, or levels off above zero if it is falling, so wings neither cross nor turn negative.
    """

    def __init__(self, log_strikes: Sequence[Array] | Array, variances: Sequence[Array] | Array) -> None:
        # A spline needs two knots, so a lone strike stands for two that are very close.
        knots = [row if len(row) > 1 else row + np.array([0, 1e-9]) for row in log_strikes]
        counts = np.array([len(row) for row in knots])
        self._lasts = counts.cumsum() - 1
        self._firsts = self._lasts - counts + 1
        self._knots = np.concatenate(knots)
        self._values = np.concatenate([np.resize(row, count) for row, count in zip(variances, counts, strict=True)])
        self.edges = self._knots[[self._firsts, self._lasts]]
        # With each row moved past the one before, one search finds the cell of any row.
        self._offsets = np.arange(len(knots)) * (np.ptp(self._knots) + 1)
        self._search_keys = self._knots + np.repeat(self._offsets, counts)
        self._gaps, self._is_inner = np.diff(self._knots), np.ones((len(self._knots), 1))
        self._gaps[self._lasts[:-1]] = 1.0
        self._is_inner[self._firsts] = self._is_inner[self._lasts] = 0.0
        self.curvatures = self._solved(self._bends(self._values[:, None]) * self._is_inner)[:, 0]
        """The second derivative at each knot, row after row."""
        self.wings = self._wing_starts()

    def at(self, rows: Indices, points: Array) -> Array:
        """The total variance and its first two derivatives in log strike, for rows and points that broadcast."""
        rows, points = np.broadcast_arrays(rows, points)
        found = self._splines(rows, points)
        if (is_in_wing := self.is_in_wing(rows, points)).any():
            found[:, is_in_wing] = self._in_wings(rows[is_in_wing], points[is_in_wing])
        return found

    def is_in_wing(self, rows: Indices, points: Array) -> Flags:
        return np.asarray((points < self.edges[0, rows]) | (points > self.edges[1, rows]))

    def cells(self, rows: Indices, points: Array) -> tuple[Indices, Array, Array]:
        """For each point, or the nearer end of its row: the knot before it, the gap to the next, and its distance."""
        inside = np.clip(points, self.edges[0, rows], self.edges[1, rows])
        cells = self._search_keys.searchsorted(inside + self._offsets[rows], "right") - 1
        left = np.clip(cells, self._firsts[rows], self._lasts[rows] - 1)
        return left, self._gaps[left], inside - self._knots[left]

    def through_curvatures(self, gradient: Array) -> Array:
        """From a gradient to the `curvatures`, a row each, to one to the values. The spline's system is symmetric."""
        return self._bends(self._solved(gradient * self._is_inner))

    def _bends(self, values: Array) -> Array:
        return 6 * np.diff(np.diff(values, axis=0) / self._gaps[:, None], axis=0, prepend=0, append=0)

    def _solved(self, bends: Array) -> Array:
        gaps, is_inner = self._gaps, self._is_inner[:, 0]
        beside, diagonal = gaps * is_inner[1:] * is_inner[:-1], 2 * (np.append(1, gaps) + np.append(gaps, 1))
        return np.asarray(lapack.dgtsv(beside, diagonal, beside, bends)[3])

    def _splines(self, rows: Indices, points: Array) -> Array:
        left, gap, distance = self.cells(rows, points)
        values, curvatures = self._values, self.curvatures
        return cubic(values[left], values[left + 1], curvatures[left], curvatures[left + 1], gap, distance)

    def _wing_starts(self) -> Array:
        """What each row adds to the row before at its two ends, and the slope of that: by derivative, end and row."""
        rows = np.arange(len(self._firsts))
        own = self._splines(np.broadcast_to(rows, self.edges.shape), self.edges)[:2]
        if (self.edges == self.edges[:, :1]).all():
            return np.diff(own, prepend=0)
        points, before, starts = self.edges.ravel(), np.zeros((3, self.edges.size)), np.zeros_like(own)
        for row in rows:  # A row's ends may lie in the wings of those before it.
            starts[..., row] = own[..., row] - before[:2, [row, len(rows) + row]]
            is_above = (points > self.edges[1, row]).astype(int)
            wing = before + _wing(starts[:, is_above, row], points - self.edges[is_above, row])
            is_in_wing = (points < self.edges[0, row]) | is_above
            before = np.where(is_in_wing, wing, self._splines(np.full(len(points), row), points))
        return starts

    def _in_wings(self, rows: Indices, points: Array) -> Array:
        """The latest row that has each point within its strikes, plus what the rows since then add."""
        distinct, columns = np.unique(points, return_inverse=True)
        earlier, found = np.arange(rows.max() + 1)[:, None], np.empty((3, len(points)))
        at_once = _WING_TERMS_AT_ONCE // len(earlier)
        for start in with_checkpoints(range(0, len(distinct), at_once)):
            part = distinct[start : start + at_once]
            is_above = (part > self.edges[1, earlier]).astype(int)
            is_inside = (part >= self.edges[0, earlier]) & (is_above == 0)
            terms = _wing(self.wings[:, is_above, earlier], part - self.edges[is_above, earlier])
            sums = np.cumsum(terms * ~is_inside, axis=1)
            chosen = np.flatnonzero((columns >= start) & (columns < start + at_once))
            row, column = rows[chosen], columns[chosen] - start
            found[:, chosen] = sums[:, row, column]
            if is_inside.any():
                latest = np.maximum.accumulate(np.where(is_inside, earlier, -1))[row, column]
                found[:, chosen] += (self._splines(latest, part[column]) - sums[:, latest, column]) * (latest >= 0)
        return found


def cubic(value: Array, next_value: Array, bend: Array, next_bend: Array, gap: Array, distance: Array) -> Array:
    """A spline and its two derivatives, from its values and curvatures at the two ends of a cell."""
    slope = (next_value - value) / gap - gap * (2 * bend + next_bend) / 6
    gained = (next_bend - bend) * distance / gap
    value = value + distance * (slope + distance * (bend / 2 + gained / 6))
    return np.stack([value, slope + distance * (bend + gained / 2), bend + gained])


def _wing(start: Array, distance: Array) -> Array:
    value, slope = start
    room, rise = np.abs(value) / 2 + TINY, slope * distance
    bend = np.tanh(np.minimum(rise, 0) / room)
    damped = slope * (1 - bend * bend)
    return np.stack([value + np.maximum(rise, 0) + room * bend, damped, -2 * bend * damped * slope / room])


class TimeWeights(NamedTuple):
    """Weights that interpolate between expiries.

    Each has a row for each of the `NEIGHBOURS`, and a column for each time.
    """

    rows: Indices  # of the quotes
    values: Array  # for the total variance, up to the last row
    rates: Array  # for its derivative in time


def time_weights(quoted: Array, levels: Array, times: Array) -> TimeWeights:
    """Weights on the quoted rows, for a cubic in time that starts at 0.

    Its slope at a row mixes the forward variances on either side, leaning to the lower of the `forward_levels` as a
    harmonic mean does, which keeps it rising.
    """
    last, lengths = len(quoted) - 1, np.diff(quoted, prepend=0)
    row = np.minimum(quoted.searchsorted(times), last)
    before, after = np.maximum(row - 1, 0), np.minimum(row + 1, last)
    earlier, own, later = _RISES / lengths[np.array([before, row, after])][:, None]
    first_slope = own + (earlier - own) * (row > 0) * levels[row] / (levels[row] + levels[before])
    last_slope = own + (later - own) * (row < last) * levels[row] / (levels[row] + levels[after])
    share = np.minimum(1 - (quoted[row] - times) / lengths[row], 1)
    square, cube = 3 * own - 2 * first_slope - last_slope, first_slope + last_slope - 2 * own
    values = _IS_ROW[1] + lengths[row] * share * (first_slope + share * (square + share * cube))
    rates = (first_slope + share * (2 * square + 3 * share * cube)) * (times <= quoted[-1])
    rows = row + NEIGHBOURS[:, None]
    exists = (rows >= 0) & (rows <= last)
    return TimeWeights(np.clip(rows, 0, last), values * exists, rates * exists)


def forward_variances(quoted: Array, variances: Array) -> Array:
    return np.asarray(np.diff(variances, axis=0, prepend=0) / np.diff(quoted, prepend=0)[:, None])


def forward_levels(quoted: Array, variances: Array) -> Array:
    """For each interval, a typical forward variance: the root mean square across strikes, so positive and smooth."""
    forwards = forward_variances(quoted, variances)
    return np.asarray(np.sqrt(np.mean(forwards * forwards, axis=1)) + TINY)


class VarianceSurface:
    """Through total variances at quoted times, each of which has a row of log strikes."""

    def __init__(self, quoted: Array, log_strikes: Array, variances: Array) -> None:
        self.quoted, self.smiles = quoted, Smiles(log_strikes, variances)
        self.levels = forward_levels(quoted, variances)
        self._latest: tuple[bytes, list[Array]] = b"", []

    @staticmethod
    def of(quoted: Array, log_strikes: Array, variances: Array) -> "VarianceSurface":
        return _kept_surface(quoted.tobytes(), log_strikes.tobytes(), variances.tobytes())

    def at(self, times: Array, log_strikes: Array) -> list[Array]:
        """Total variance, its two derivatives in log strike and its rate in time, each shaped (time, point).

        `log_strikes` has one row for all times, or a row for each. After the last quoted time the same variance is
        added at every strike, which flattens the smile and adds no arbitrage.
        """
        # Scenarios that move only the spot or the curves read the same points one after another.
        key, latest = b"|".join(each.tobytes() for each in (times, log_strikes, self.levels)), self._latest
        if latest[0] != key:
            latest = key, self._read(times, log_strikes)
            self._latest = latest if latest[1][0].size <= _MOST_KEPT else (b"", [])
        return latest[1]

    def _read(self, times: Array, log_strikes: Array) -> list[Array]:
        weights = _kept_time_weights(self.quoted, self.levels, times)
        if len(log_strikes) == 1:
            first = weights.rows.min()
            near = _smiles_at(self.smiles, np.arange(first, weights.rows.max() + 1)[:, None], log_strikes)
            total, slope, curvature = _by_time_and_row(weights.values, weights.rows - first) @ near
            rate = _by_time_and_row(weights.rates, weights.rows - first) @ near[0]
        else:
            near = self.smiles.at(weights.rows[:, :, None], log_strikes)
            total, slope, curvature = np.einsum("dntp,nt->dtp", near, weights.values)
            rate = np.einsum("ntp,nt->tp", near[0], weights.rates)
        beyond, level = (times - self.quoted[-1])[:, None], self.levels[-1]
        if beyond.max() > 0:
            total, rate = total + level * np.maximum(beyond, 0), rate + level * (beyond > 0)
        return [total, slope, curvature, rate]


@lru_cache(32)  # Greeks read a surface many times over, with the same quotes.
def _kept_surface(quoted: bytes, log_strikes: bytes, variances: bytes) -> VarianceSurface:
    times = np.frombuffer(quoted)
    return VarianceSurface(times, *(np.frombuffer(each).reshape(len(times), -1) for each in (log_strikes, variances)))


# A book's grids read a surface on a few meshes for each expiry, and again on the same ones at each live spot.
_kept_time_weights, _kept_smiles_at = reused(time_weights, 256), reused(Smiles.at, 128)


def _smiles_at(smiles: Smiles, rows: Indices, points: Array) -> Array:
    """Shifts of the spot, the rate and today leave these as they are. Each point has three numbers."""
    return (_kept_smiles_at if 3 * rows.size * points.size <= _MOST_KEPT else Smiles.at)(smiles, rows, points)


def _by_time_and_row(weights: Array, rows: Indices) -> Array:
    shape = rows.shape[1], rows.max() + 1
    cells = rows + shape[1] * np.arange(shape[0])
    return np.asarray(np.bincount(cells.ravel(), weights.ravel(), shape[0] * shape[1]), float).reshape(shape)
