"""The splines of `smile.py` as linear functions of their B-spline coefficients, which a solver can then choose."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from greekfire.core.curves import Array
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.implied.programme import Matrix

Indices = NDArray[np.intp]
_ORDER = 4  # A cubic has this many B-splines at each point.


class Design(NamedTuple):
    """The design matrices of a smile's spline.

    Each takes the coefficients to the total variance, or a derivative of it in log strike, at some points.
    """

    value: Matrix
    slope: Matrix
    curvature: Matrix


class RowSplines:
    """A natural cubic spline for each row of a surface, on two or more knots of its own, and straight beyond them."""

    def __init__(self, knots: Iterable[Array]) -> None:
        self.knots = list(knots)
        self._sequences = [np.pad(row, _ORDER - 1, mode="edge") for row in self.knots]
        self._starts = np.cumsum([0, *(len(row) + 2 for row in self.knots)])
        self.knot_rows = np.repeat(np.arange(len(self.knots)), [len(row) for row in self.knots])
        self.at_knots = self.at(self.knot_rows, np.concatenate(self.knots))

    def through(self, values: Iterable[Array]) -> Array:
        """The coefficients of the splines that have these values at their knots."""
        pairs = with_checkpoints(zip(self.knots, values, strict=True))
        return np.concatenate([scipy.interpolate.make_interp_spline(*pair, bc_type="natural").c for pair in pairs])

    def natural_moves(self, units: Array) -> Matrix:
        """For each knot, a column of changes to the coefficients: about its unit there, and none in an end's bend."""
        knots = np.arange(len(units))
        own = knots + 2 * self.knot_rows + 1
        moves = Matrix((units, (own, knots)), shape=(int(self._starts[-1]), len(units)))
        # The coefficient at each end of a row is left over, and takes away the curvature that the others make there.
        changes = np.diff(self.knot_rows, prepend=-1, append=len(self.knots)) != 0
        curvatures = self.at_knots.curvature[np.flatnonzero(changes[:-1] | changes[1:])]
        ends = np.column_stack([self._starts[:-1], self._starts[1:] - 1]).ravel()
        indices = np.arange(len(ends))
        undoing = Matrix((1 / curvatures[indices, ends], (ends, indices)), shape=curvatures.T.shape)
        return Matrix(moves - undoing @ (curvatures @ moves))

    def at(self, rows: Indices, points: Array) -> Design:
        entries = np.zeros((3, len(points), _ORDER))
        columns = np.zeros((len(points), _ORDER), np.intp)
        order = np.argsort(rows, kind="stable")
        present, firsts = np.unique(rows[order], return_index=True)
        for row, chosen in with_checkpoints(zip(present, np.split(order, firsts[1:]), strict=False)):
            entries[:, chosen], columns[chosen] = self._basis(row, points[chosen])
        pointers = _ORDER * np.arange(len(points) + 1)
        shape = (len(points), int(self._starts[-1]))
        return Design(*(Matrix((each.ravel(), columns.ravel(), pointers), shape=shape) for each in entries))

    def on_grid(self, log_strikes: Array) -> Matrix:
        """Gives the values at a row of points for each spline, flattened."""
        return self.at(np.repeat(np.arange(len(self.knots)), log_strikes.shape[1]), log_strikes.ravel()).value

    def _basis(self, row: int, points: Array) -> tuple[Array, Indices]:
        knots = self.knots[row]
        inside = np.clip(points, knots[0], knots[-1])
        columns = np.searchsorted(knots[1:-1], inside, side="right")[:, None] + np.arange(_ORDER)
        # No two of every fourth B-spline overlap, so four sums of them give all their values.
        combs = np.eye(_ORDER)[np.arange(len(knots) + 2) % _ORDER]
        sums = scipy.interpolate.BSpline.construct_fast(self._sequences[row], combs, _ORDER - 1)
        value, slope, curvature = (np.take_along_axis(sums(inside, nu), columns % _ORDER, axis=1) for nu in range(3))
        return np.stack([value + slope * (points - inside)[:, None], slope, curvature]), self._starts[row] + columns
