"""What makes a correlation matrix valid, the nearest one that is, and where one goes wrong."""

import bisect
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from greekfire.core.errors import Refusal

Array = NDArray[np.float64]
Quoted = float | tuple[tuple[float, ...], ...]
LARGEST_MOVE = 0.02  # of an entry, in a repair
_ROUNDING = 1e-10
_MOST_PROJECTIONS = 400
_LEEWAY = 1e-5  # beyond the largest move, for where it is only just enough


def full_matrix(correlation: Quoted, size: int) -> Array:
    matrix = np.full((size, size), correlation, dtype=np.float64)
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return matrix


@lru_cache(64)
def repaired_correlation(correlation: Quoted, names: tuple[str, ...]) -> tuple[Quoted, str | None]:
    """The nearest valid correlation, and a warning if it is not the one given. One too far from valid is refused."""
    if not isinstance(correlation, tuple):
        return _repaired_number(correlation, len(names))
    _check_shape(correlation, len(names))
    given = np.array(correlation)
    symmetric = full_matrix(correlation, len(names))
    if np.abs(symmetric - given).max() <= _ROUNDING and np.linalg.eigvalsh(symmetric)[0] >= -_ROUNDING:
        return correlation, None
    nearest = _nearest(given)
    if nearest is None:
        raise _contradiction(given, names)
    row, column = divmod(int(np.abs(nearest - given).argmax()), len(names))
    return tuple(map(tuple, nearest.tolist())), (
        f"the correlation matrix is not valid, so the nearest that is was used; the largest move is from "
        f"{given[row, column]:.6g} to {nearest[row, column]:.6g}, between {names[row]!r} and {names[column]!r}"
    )


def _repaired_number(correlation: float, size: int) -> tuple[float, str | None]:
    least = -1 / max(size - 1, 1)
    if correlation >= least - _ROUNDING / size:
        return correlation, None
    fault = f"{size} assets cannot all be so opposed"
    if correlation < least - LARGEST_MOVE - _ROUNDING:
        raise Refusal(("correlation",), f"{fault}; send at least {least:.6g}")
    return least, f"{fault}, so their correlation was raised from {correlation:.6g} to {least:.6g}"


def _nearest(given: Array) -> Array | None:
    """The valid matrix nearest in least squares, of those within the largest move. None if there is none.

    Dykstra's method projects in turn onto the positive semi-definite matrices and onto the box of allowed entries.
    """
    lower = np.maximum(given, given.T) - LARGEST_MOVE
    upper = np.maximum(np.minimum(given, given.T) + LARGEST_MOVE, lower)
    np.fill_diagonal(lower, 1.0)
    np.fill_diagonal(upper, 1.0)
    boxed = (given + given.T) / 2
    negative = np.zeros_like(given)
    clipped = np.zeros_like(given)
    for _ in range(_MOST_PROJECTIONS):
        corrected = boxed + negative
        negative = _negative_part(corrected)
        definite = corrected - negative
        boxed = np.clip(definite + clipped, lower, upper)
        clipped += definite - boxed
        if np.abs(definite - boxed).max() < _ROUNDING / 100:
            break
        # Its product with a valid matrix is never positive, so here it proves that the box holds none.
        if np.minimum(negative * lower, negative * upper).sum() > _ROUNDING:
            return None
    else:
        boxed = _least_negative(boxed, lower, upper)
    definite = boxed - _negative_part(boxed)
    scales = np.sqrt(np.diag(definite))
    nearest = np.clip((definite + definite.T) / 2 / np.outer(scales, scales), -1, 1)
    np.fill_diagonal(nearest, 1.0)
    return nearest if np.abs(nearest - given).max() <= LARGEST_MOVE + _LEEWAY else None


def _negative_part(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return np.asarray((vectors * np.minimum(values, 0)) @ vectors.T)


def _least_negative(start: Array, lower: Array, upper: Array) -> Array:
    """Projections crawl where the box holds few valid matrices. This finds one near to where they stopped."""

    def cost_and_gradient(entries: Array) -> tuple[float, Array]:
        negative = _negative_part(entries.reshape(start.shape)).ravel()
        return float(negative @ negative / 2), negative

    bounds = list(zip(lower.ravel(), upper.ravel(), strict=True))
    found = scipy.optimize.fmin_l_bfgs_b(
        cost_and_gradient, start.ravel(), bounds=bounds, factr=0, pgtol=1e-9, maxiter=_MOST_PROJECTIONS
    )
    return found[0].reshape(start.shape)


def _contradiction(given: Array, names: Sequence[str]) -> Refusal:
    """Blames the first asset that the ones before it cannot be joined with."""
    count = bisect.bisect_left(range(len(names)), True, lo=2, key=lambda size: _nearest(given[:size, :size]) is None)
    least_eigenvalue = np.linalg.eigvalsh(given[:count, :count])[0]
    return Refusal(
        ("correlation", count - 1),
        f"the matrix is not positive semi-definite, nor within {LARGEST_MOVE:g} of one that is: the correlations of "
        f"{names[count - 1]!r} contradict those among the assets before it (eigenvalue {least_eigenvalue:.3g}); "
        "move them toward 0",
    )


def _check_shape(rows: tuple[tuple[float, ...], ...], size: int) -> None:
    if len(rows) != size:
        raise Refusal(("correlation",), f"there are {len(rows)} rows; send one for each of the {size} assets")
    for i, row in enumerate(rows):
        if len(row) != size:
            raise Refusal(("correlation", i), f"this row has {len(row)} values; send one for each of the {size} assets")
        if abs(row[i] - 1) > LARGEST_MOVE + _ROUNDING:
            raise Refusal(("correlation", i, i), "an asset's correlation with itself is 1; send 1 on the diagonal")
        for j in range(i):
            if abs(row[j] - rows[j][i]) > 2 * LARGEST_MOVE + _ROUNDING:
                raise Refusal(
                    ("correlation", i, j),
                    f"this is {row[j]:g} but [{j}][{i}] is {rows[j][i]:g}; send a symmetric matrix",
                )
