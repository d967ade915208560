"""Correlated normals from independent ones."""

from collections.abc import Sequence

import numpy as np

from greekfire.core.params import Lowered, real, table
from greekfire.core.reuse import reused
from greekfire.kernel.functions import total
from greekfire.kernel.graph import current
from greekfire.kernel.value import Operand, Table, Value
from greekfire.models.correlation_matrix import Quoted, full_matrix

_SINGULAR = 1e-9


class Correlation(Lowered):
    """How the assets' noises are mixed. This base class is for a single asset."""

    has_density: bool

    @property
    def log_determinant(self) -> Operand:
        return 0.0

    def correlate(self, normals: Sequence[Value]) -> list[Value]:
        return list(normals)

    def decorrelate(self, noises: Sequence[Value]) -> list[Value]:
        return list(noises)

    def scores(self, normals: Sequence[Value]) -> list[Value]:
        """The slope of minus their log density, by each of the noises that these normals make."""
        return list(normals)

    def variance_of(self, exposures: Sequence[Value]) -> Value:
        """The variance of the sum of exposure times noise."""
        return total(each * each for each in exposures)


SINGLE_ASSET = Correlation(has_density=True)


class _Factorised(Correlation):
    loadings: Table
    inverse: Table
    log_determinant_of_loadings: Value

    @property
    def log_determinant(self) -> Value:
        return self.log_determinant_of_loadings

    def correlate(self, normals: Sequence[Value]) -> list[Value]:
        return _product(self.loadings, normals)

    def decorrelate(self, noises: Sequence[Value]) -> list[Value]:
        return _product(self.inverse, noises)

    def scores(self, normals: Sequence[Value]) -> list[Value]:
        return _product(self.inverse, normals, transposed=True)

    def variance_of(self, exposures: Sequence[Value]) -> Value:
        return super().variance_of(_product(self.loadings, exposures, transposed=True))


@reused
def lower_correlation(quoted: Quoted, assets: int) -> Correlation:
    """The symmetric square root exists for perfectly correlated assets too, and is smooth in the matrix.

    It is reflected so that the first normal moves all assets together, which is the one that sampling favours.
    """
    matrix, identity = full_matrix(quoted, assets), np.eye(assets)
    values, vectors = np.linalg.eigh(matrix)
    mirror = identity[0] - 1 / np.sqrt(len(matrix))
    reflection = identity - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
    roots = np.sqrt(np.where(values > 1e-14, values, 0))
    inverse_roots = np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0)
    return _Factorised(
        has_density=bool(values.min() > _SINGULAR),
        loadings=table((vectors * roots) @ vectors.T @ reflection, market_input=True),
        inverse=table(reflection @ (vectors * inverse_roots) @ vectors.T, market_input=True),
        log_determinant_of_loadings=real(np.log(np.maximum(values, _SINGULAR)).sum() / 2, market_input=True),
    )


def _product(matrix: Table, vector: Sequence[Value], *, transposed: bool = False) -> list[Value]:
    indices = range(len(vector))
    row, column = (1, len(vector)) if transposed else (len(vector), 1)
    products, key = current.get().remembered, (matrix.id, transposed, *(each.id for each in vector))
    if key not in products:
        products[key] = [total(matrix[i * row + j * column] * vector[j] for j in indices) for i in indices]
    return list(products[key])
