"""What makes a correlation matrix valid, and where one goes wrong."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from greekfire.core.errors import Refusal

Quoted = float | tuple[tuple[float, ...], ...]
_ROUNDING = 1e-10


def full_matrix(correlation: Quoted, size: int) -> NDArray[np.float64]:
    matrix = np.full((size, size), correlation, dtype=np.float64)
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return matrix


def check_correlation(correlation: Quoted, names: Sequence[str]) -> None:
    size = len(names)
    if not isinstance(correlation, tuple):
        if size > 1 and correlation < -1 / (size - 1) - _ROUNDING / size:
            least = f"{-1 / (size - 1):.6g}"
            raise Refusal(("correlation",), f"{size} assets cannot all be so opposed; send at least {least}")
        return
    _check_shape(correlation, size)
    matrix = full_matrix(correlation, size)
    if np.linalg.eigvalsh(matrix)[0] >= -_ROUNDING:
        return
    for count in range(2, size + 1):
        if (least_eigenvalue := np.linalg.eigvalsh(matrix[:count, :count])[0]) < -_ROUNDING:
            raise Refusal(
                ("correlation", count - 1),
                f"the matrix is not positive semi-definite: the correlations of {names[count - 1]!r} contradict those "
                f"among the assets before it (eigenvalue {least_eigenvalue:.3g}); move them toward 0",
            )


def _check_shape(rows: tuple[tuple[float, ...], ...], size: int) -> None:
    if len(rows) != size:
        raise Refusal(("correlation",), f"there are {len(rows)} rows; send one for each of the {size} assets")
    for i, row in enumerate(rows):
        if len(row) != size:
            raise Refusal(("correlation", i), f"this row has {len(row)} values; send one for each of the {size} assets")
        if abs(row[i] - 1) > _ROUNDING:
            raise Refusal(("correlation", i, i), "an asset's correlation with itself is 1; send 1 on the diagonal")
        for j in range(i):
            if abs(row[j] - rows[j][i]) > _ROUNDING:
                raise Refusal(
                    ("correlation", i, j),
                    f"this is {row[j]:g} but [{j}][{i}] is {rows[j][i]:g}; send a symmetric matrix",
                )
