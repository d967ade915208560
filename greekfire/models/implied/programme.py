"""A sparse quadratic programme: least squares within limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from greekfire.core.curves import Array
from greekfire.models.implied.interior_point import Programme

Matrix = sparse.csr_array


class Squares(NamedTuple):
    """Costs the sum of (matrix @ x - target) ** 2."""

    matrix: Matrix
    target: Array | float = 0.0


class Limits(NamedTuple):
    """Holds matrix @ x from `lower` to `upper`. Each unit beyond them costs `price`, by default more than any gain."""

    matrix: Matrix
    lower: Array | float
    upper: Array | float = np.inf
    price: Array | float = 1e12


def rows_scaled(factors: ArrayLike, matrix: Matrix) -> Matrix:
    counts = np.diff(matrix.indptr)
    data = matrix.data * np.repeat(np.broadcast_to(factors, counts.shape), counts)
    return Matrix((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def minimise(start: Array, moves: Matrix, squares: Sequence[Squares], limits: Sequence[Limits]) -> Array:
    """The cheapest x that is `start` plus some of each column of `moves`, or `start` if the solver finds none.

    The sizes of the moves should keep the solver's numbers near 1.
    """
    fitted = sparse.vstack([each.matrix for each in squares], format="csr") @ moves
    misses = np.concatenate([each.matrix @ start - each.target for each in squares])
    limited = sparse.vstack([each.matrix for each in limits], format="csr") @ moves
    lower = np.concatenate([each.lower - each.matrix @ start for each in limits])
    upper = np.concatenate([each.upper - each.matrix @ start for each in limits])
    prices = np.concatenate([np.broadcast_to(each.price, each.matrix.shape[0]) for each in limits])
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    step = Programme(
        curvature=Matrix(2 * (fitted.T @ fitted)),
        slope=2 * (fitted.T @ misses),
        limited=sparse.vstack([limited[has_lower], -limited[has_upper]], format="csr"),
        floors=np.concatenate([lower[has_lower], -upper[has_upper]]),
        prices=np.concatenate([prices[has_lower], prices[has_upper]]),
    ).cheapest()
    return start if step is None else start + moves @ step
