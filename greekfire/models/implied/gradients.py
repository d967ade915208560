"""The chain rule from a table of local volatilities back to the quotes, in arrays.

Each function takes the gradient of some figures to a stage's results, and gives their gradient to its inputs. The last
axis counts the figures. The splines are linear, and most other stages work point by point, so that a central difference
of the whole array gives every point's own derivative at once.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from greekfire.core.timeline import Array, Indices
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.implied.dupire import Points, gross_quotes, most_variance
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.smile import TINY, Smiles, VarianceSurface, cubic, forward_variances, time_weights
from greekfire.models.implied.surface import SurfaceQuotes

_STEP = 1e-5  # of each input's natural size
_TERMS_AT_ONCE = 1 << 21


class DupireGradient(NamedTuple):
    to_quotes: Array  # by time and strike
    to_forwards: Array  # to `forward_terms`


def forward_terms(forwards: Forwards, times: Array) -> Array:
    """With no cash dividends, the spot and the curves bear on the local volatility through these alone."""
    return np.concatenate([np.log(forwards.gross(times)), forwards.carry(times)])


def dupire_gradient(
    surface: SurfaceQuotes, forwards: Forwards, times: Array, log_spots: Array, gradient: Array
) -> DupireGradient:
    """`gradient` is to `local_volatility` with the same arguments: by time, spot and figure."""
    quoted, log_strikes, variances = gross_quotes(surface, forwards, 0.0)
    smooth, points = VarianceSurface.of(quoted, log_strikes, variances), Points.of(forwards, times, log_spots)

    def volatilities(*inputs: Array) -> Array:
        *terms, log_forwards, carry = inputs
        return points._replace(log_forwards=log_forwards, carry=carry).volatilities(terms, most_variance(surface))

    terms = smooth.at(times, points.levels)
    total = np.maximum(terms[0], TINY)
    sizes = total, np.sqrt(total), 1.0, total / times[:, None], np.sqrt(total), 1.0
    slopes = pointwise_slopes(volatilities, [*terms, points.log_forwards, points.carry], sizes)
    to_forwards = np.concatenate([(each[:, None] @ gradient)[:, 0] for each in slopes[4:]])

    to_variances = _through_smiles(smooth, times, points.levels, slopes[:4], gradient)
    if variances.shape[1] == 1:  # A lone strike stands for two knots.
        to_variances = to_variances.sum(axis=1, keepdims=True)
    to_variances += _through_levels(smooth, variances, times, points.levels, slopes[:4], gradient)
    (by_quote,) = pointwise_slopes(
        lambda shift: gross_quotes(surface, forwards, shift)[2], [np.zeros_like(variances)], [surface.value_array]
    )
    return DupireGradient(by_quote[..., None] * to_variances, to_forwards)


def pointwise_slopes(function: Callable[..., Array], inputs: Sequence[Array], sizes: Sequence[Array | float]) -> Array:
    slopes = []
    for index, size in with_checkpoints(enumerate(sizes)):
        up, down = (
            function(*inputs[:index], inputs[index] + sign * _STEP * size, *inputs[index + 1 :]) for sign in (1, -1)
        )
        slopes.append((up - down) / (2 * _STEP * size))
    return np.array(slopes)


def _through_smiles(smooth: VarianceSurface, times: Array, levels: Array, slopes: Array, gradient: Array) -> Array:
    """With the weights in time held. `slopes` are to the total variance, its two derivatives and its rate."""
    _, count, figures = gradient.shape
    weights, to_smiles = time_weights(smooth.quoted, smooth.levels, times), _SmilesGradient(smooth.smiles, figures)
    is_shared = len(levels) == 1  # Then every time reads the same points of each row.
    at_once = max(_TERMS_AT_ONCE // (12 * count * (1 if is_shared else figures)), 1)
    for start in with_checkpoints(range(0, len(times), at_once)):
        part = slice(start, start + at_once)
        rows = weights.rows[:, part, None]
        shares = slopes[:3, None, part] * weights.values[:, part, None]  # by derivative, neighbour, time and point
        shares[0] += slopes[3, part] * weights.rates[:, part, None]
        if is_shared:
            places = (rows - rows.min()) * count + np.arange(count)
            rows = np.arange(rows.min(), rows.max() + 1)[:, None]
        else:
            places = np.arange(shares[0].size).reshape(shares.shape[1:])
        rows, points = (each.ravel() for each in np.broadcast_arrays(rows, levels if is_shared else levels[part]))
        reading = _by_columns(shares, places + len(rows) * np.arange(3)[:, None, None, None], 3 * len(rows))
        to_smiles.add(rows, points, reading @ gradient[part].reshape(-1, figures))
    return to_smiles.to_variances()


def _by_columns(entries: Array, rows: Indices, height: int) -> Any:
    """A sparse matrix. The first two axes list a column's entries, and the others count the columns."""
    each = entries.shape[0] * entries.shape[1]
    data, indices = (
        entries.reshape(each, -1).T.ravel(),
        np.broadcast_to(rows, entries.shape).reshape(each, -1).T.ravel(),
    )
    return sparse.csc_array((data, indices, np.arange(0, len(data) + 1, each)), (height, len(data) // each))


def _through_levels(
    smooth: VarianceSurface, variances: Array, times: Array, levels: Array, slopes: Array, gradient: Array
) -> Array:
    """Through the weights in time. A time leans on three rows' levels, so every third row's is bumped at once."""
    count, to_levels = len(variances), np.zeros((len(variances), gradient.shape[2]))
    own = np.minimum(smooth.quoted.searchsorted(times), count - 1)
    for third in range(min(count, 3)):

        def read(share: Array, third: int = third) -> Array:
            bumped = copy.copy(smooth)
            bumped.levels = smooth.levels * (1 + share * (np.arange(count) % 3 == third))
            return np.asarray((slopes * bumped.at(times, levels)).sum(axis=0))

        (change,) = pointwise_slopes(read, [np.zeros(())], [1.0])
        rows = np.clip(own - 1 + (third - own + 1) % 3, 0, count - 1)
        np.add.at(to_levels, rows, (change[:, None] @ gradient)[:, 0] / smooth.levels[rows, None])
    forwards, lengths = forward_variances(smooth.quoted, variances), np.diff(smooth.quoted, prepend=0)
    to_rises = (forwards / (forwards.shape[1] * smooth.levels * lengths)[:, None])[..., None] * to_levels[:, None]
    return np.asarray(-np.diff(to_rises, axis=0, append=0))


class _SmilesGradient:
    """Adds up gradients to what `Smiles.at` gives.

    That is linear in the knots' values and curvatures, and beyond a row's strikes it also depends on where wings start.
    """

    def __init__(self, smiles: Smiles, figures: int) -> None:
        self._smiles, self._rows, self._knots = smiles, smiles.edges.shape[1], len(smiles.curvatures)
        self._to_knots, self._to_starts = np.zeros((2 * self._knots, figures)), np.zeros((4 * self._rows, figures))

    def add(self, rows: Indices, points: Array, gradient: Array) -> None:
        """The gradient is by derivative and point, along one axis."""
        smiles, by_point = self._smiles, gradient.reshape(3, len(rows), -1)
        sources, in_wings = rows.copy(), np.flatnonzero(smiles.is_in_wing(rows, points))
        at_once = max(_TERMS_AT_ONCE // (12 * self._rows), 1)
        for start in with_checkpoints(range(0, len(in_wings), at_once)):
            part = in_wings[start : start + at_once]
            sources[part], by_start = self._wings(rows[part], points[part])
            self._to_starts += by_start.reshape(4 * self._rows, -1) @ by_point[:, part].reshape(3 * len(part), -1)
        self._to_knots += self._splines(sources, points) @ gradient

    def to_variances(self) -> Array:
        """A wing starts at its row's spline less the row before, which may be in a wing of its own there."""
        smiles, count = self._smiles, self._rows
        rows, points = np.tile(np.arange(count), 2), smiles.edges.ravel()
        to_knots = self._to_knots
        if self._to_starts.any():
            sources, by_start = self._wings(rows - 1, points)
            on_earlier = by_start[:, :2].reshape(4 * count, 4 * count)
            to_starts = linalg.solve(np.eye(4 * count) + on_earlier, self._to_starts, check_finite=False)
            to_edges = np.concatenate([to_starts, np.zeros_like(to_starts[: 2 * count])])
            to_knots = to_knots + (self._splines(rows, points) - self._splines(sources, points)) @ to_edges
        to_values, to_curvatures = np.split(to_knots, 2)
        return np.reshape(to_values + smiles.through_curvatures(to_curvatures), (count, -1, to_knots.shape[1]))

    def _splines(self, rows: Indices, points: Array) -> Any:
        """From each derivative at each point, to the knots' values and then their curvatures. Row -1 is zero."""
        left, gap, distance = self._smiles.cells(np.maximum(rows, 0), points)
        value, next_value, bend, next_bend = np.eye(4)[:, :, None]
        shares = cubic(value, next_value, bend, next_bend, gap, distance) * (
            rows >= 0
        )  # by derivative, input and point
        knots = left + np.array([0, 1, self._knots, self._knots + 1])[:, None, None]
        return _by_columns(shares.transpose(1, 0, 2)[None], knots[None], 2 * self._knots)

    def _wings(self, rows: Indices, points: Array) -> tuple[Indices, Array]:
        """Each point's latest row that has it within its strikes, and the derivatives of the wings since then.

        They are by start (value or slope, end, and row), and then by derivative and point.
        """
        smiles, earlier = self._smiles, np.arange(self._rows)[:, None]
        distinct, columns = np.unique(points, return_inverse=True)
        is_inside = ~smiles.is_in_wing(earlier, distinct)
        latest = np.maximum.accumulate(np.where(is_inside, earlier, -1))
        sources = np.where(rows < 0, -1, latest[rows, columns])
        ends = (distinct > smiles.edges[1, earlier]).astype(int)
        slopes = _wing_slopes(smiles.wings[:, ends, earlier], distinct - smiles.edges[ends, earlier])[..., columns]
        counts = (sources < earlier) & (earlier <= rows) & (ends[:, columns] == np.arange(2)[:, None, None])
        by_start = slopes.transpose(0, 2, 1, 3)[:, None] * counts[:, :, None]
        return sources, by_start.reshape(4 * self._rows, 3, len(points))


def _wing_slopes(start: Array, distance: Array) -> Array:
    """Of a wing and its two derivatives, to its starting value and to its starting slope."""
    value, slope = start
    room = np.abs(value) / 2 + TINY
    fall, widening = np.minimum(slope * distance, 0) / room, np.sign(value) / 2
    bend = np.tanh(fall)
    damping = 1 - bend * bend
    curl, curl_slope, ratio = bend * damping, damping * (1 - 3 * bend * bend), slope / room
    to_value = [
        1 + widening * (bend - fall * damping),
        2 * widening * ratio * curl * fall,
        2 * widening * ratio * ratio * (curl + fall * curl_slope),
    ]
    return np.array(
        [to_value, [distance * damping, damping - 2 * curl * fall, -2 * ratio * (2 * curl + fall * curl_slope)]]
    )
