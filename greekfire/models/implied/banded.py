"""Solves positive definite equations whose entries lie near the diagonal, in time linear in their number."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy
from scipy.sparse import csr_array, eye_array

from greekfire.core.curves import Array
from greekfire.kernel.checkpoints import with_checkpoints

_OPERATIONS_AT_ONCE = 10**8  # A few milliseconds, through which LAPACK holds Python's lock.
_DAMPING = 1e-13  # Added to the diagonal, as a share of it, so that rounding leaves no pivot negative.


def narrowing(matrix: csr_array) -> csr_array:
    """The permutation Q that brings the entries of Q.T @ matrix @ Q near the diagonal."""
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(matrix.tocsr(), symmetric_mode=True)
    return eye_array(len(order), format="csr")[np.argsort(order)]


def solver_of(matrix: csr_array) -> Callable[[Array], Array]:
    """Gives the x for which matrix @ x is a vector. It reads only the matrix's lower triangle.

    It raises LinAlgError if the matrix is not positive definite.
    """
    band = _lower_band(matrix)
    band[0] *= 1 + _DAMPING
    _factorise(band)
    return partial(scipy.linalg.cho_solve_banded, (band, True), check_finite=False)


def _lower_band(matrix: csr_array) -> Array:
    """As LAPACK takes it: a row for each diagonal."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    is_lower = rows >= matrix.indices
    columns = matrix.indices[is_lower]
    diagonals = rows[is_lower] - columns
    band = np.zeros((diagonals.max(initial=0) + 1, matrix.shape[0]), order="F")
    band[diagonals, columns] = matrix.data[is_lower]
    return band


def _factorise(band: Array) -> None:
    """Replaces it by its Cholesky factor, a stretch of columns at a time."""
    width, size = band.shape
    stride = max(_OPERATIONS_AT_ONCE // width**2, width)
    for start in with_checkpoints(range(0, size, stride)):
        stretch = band[:, start : start + stride + width]
        stretch[:] = scipy.linalg.cholesky_banded(stretch, overwrite_ab=True, lower=True, check_finite=False)
        if start + stride + width >= size:
            return
        _multiply_back(stretch[:, stride:])


def _multiply_back(corner: Array) -> None:
    """A stretch's last columns reach past it. Their factor times its transpose is what the next has to factorise."""
    rows, columns = np.tril_indices(len(corner))
    factor = np.zeros(corner.shape)
    factor[rows, columns] = corner[rows - columns, columns]
    corner[rows - columns, columns] = (factor @ factor.T)[rows, columns]
