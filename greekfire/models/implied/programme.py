"""A sparse quadratic programme: least squares within limits, solved by PIQP's interior-point method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from greekfire.core.curves import Array

Matrix = sparse.csr_array
_MOST_ITERATIONS = 50
_TOLERANCE = 0.01  # in the cost, whose terms are each about 1 where they matter
_LIMIT_TOLERANCE = 1e-4
_LEAST_REGULARISATION = 1e-8  # With less, rounding stalls the solver short of its tolerance.


class Squares(NamedTuple):
    """Costs the sum of (matrix @ x - target) ** 2."""

    matrix: Matrix
    target: Array | float = 0.0


class Limits(NamedTuple):
    """Holds matrix @ x from `lower` to `upper`. Given a `price`, each unit beyond them costs that much instead."""

    matrix: Matrix
    lower: Array | float
    upper: Array | float = np.inf
    price: Array | float | None = None


def rows_scaled(factors: ArrayLike, matrix: Matrix) -> Matrix:
    counts = np.diff(matrix.indptr)
    data = matrix.data * np.repeat(np.broadcast_to(factors, counts.shape), counts)
    return Matrix((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def minimise(start: Array, units: Array, squares: Sequence[Squares], limits: Sequence[Limits], zeros: Matrix) -> Array:
    """The cheapest x with zeros @ x = 0, or `start` if the solver finds none.

    The solver sees steps from `start`, in `units`, which keeps its numbers near 1.
    """
    scale = sparse.diags_array(units)
    fitted = sparse.vstack([each.matrix for each in squares], format="csr") @ scale
    misses = np.concatenate([each.matrix @ start - each.target for each in squares])
    limited = sparse.vstack([each.matrix for each in limits], format="csr") @ scale
    lower = np.concatenate([each.lower - each.matrix @ start for each in limits])
    upper = np.concatenate([each.upper - each.matrix @ start for each in limits])
    slacks, prices = _slacks(limits, lower, upper)
    sizes = abs(zeros) @ units
    equalities = rows_scaled(1 / sizes, zeros) @ scale

    import piqp  # Here, so that a price with nothing to repair loads no solver.

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = _TOLERANCE
    solver.settings.eps_duality_gap_abs = _TOLERANCE
    solver.settings.reg_lower_limit = solver.settings.reg_finetune_lower_limit = _LEAST_REGULARISATION
    solver.settings.eps_duality_gap_rel = 1e-5
    solver.settings.max_iter = _MOST_ITERATIONS
    count = len(prices)
    solver.setup(
        P=sparse.csc_matrix(sparse.block_diag([2 * (fitted.T @ fitted), Matrix((count, count))])),
        c=np.concatenate([2 * (fitted.T @ misses), prices]),
        A=sparse.csc_matrix(sparse.hstack([equalities, Matrix((len(sizes), count))])),
        b=-(zeros @ start) / sizes,
        G=sparse.csc_matrix(sparse.hstack([limited, slacks])),
        h_l=lower,
        h_u=upper,
        x_l=np.concatenate([np.full(len(start), -np.inf), np.zeros(count)]),
    )
    status = solver.solve()
    step = np.array(solver.result.x[: len(start)])
    is_near = status == piqp.PIQP_MAX_ITER_REACHED and solver.result.info.primal_res < _LIMIT_TOLERANCE
    return start + units * step if status == piqp.PIQP_SOLVED or is_near else start


def _slacks(limits: Sequence[Limits], lower: Array, upper: Array) -> tuple[Matrix, Array]:
    """A column for each limit that may be passed, and its price."""
    prices = np.concatenate(
        [np.broadcast_to(np.inf if each.price is None else each.price, each.matrix.shape[0]) for each in limits]
    )
    below, above = (np.flatnonzero(np.isfinite(prices) & np.isfinite(limit)) for limit in (lower, upper))
    rows = np.concatenate([below, above])
    signs = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
    return Matrix((signs, (rows, np.arange(len(rows)))), shape=(len(prices), len(rows))), prices[rows]
