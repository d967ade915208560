"""Correlated normals from independent ones."""

from collections.abc import Sequence

import numpy as np

from greekfire.core.timeline import Array
from greekfire.kernel.functions import total
from greekfire.kernel.value import Table, Value, lift
from greekfire.models.law import Parameters

_SINGULAR = 1e-9


class Correlation:
    """The symmetric square root exists for perfectly correlated assets too, and is smooth in the matrix.

    It is turned so that the first normal moves all assets together, which is the one that sampling favours.
    """

    def __init__(self, matrix: Array, parameters: Parameters) -> None:
        self._count = count = len(matrix)
        self.has_density, self.log_determinant = True, lift(0.0)
        if count == 1:
            return
        values, vectors = np.linalg.eigh(matrix)
        self.has_density = bool(values.min() > _SINGULAR)
        mirror = np.eye(count)[0] - 1 / np.sqrt(count)
        turn = np.eye(count) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
        loadings = (vectors * np.sqrt(np.where(values > 1e-14, values, 0))) @ vectors.T @ turn
        self._loadings, self._inverse = parameters.table(loadings), parameters.table(np.linalg.pinv(loadings))
        self.log_determinant = parameters.number(np.log(np.maximum(values, _SINGULAR)).sum() / 2)

    def _times(self, entries: Table, vector: Sequence[Value], strides: tuple[int, int]) -> list[Value]:
        places = range(self._count)
        return [total(entries[i * strides[0] + j * strides[1]] * vector[j] for j in places) for i in places]

    def correlate(self, normals: Sequence[Value]) -> list[Value]:
        return list(normals) if self._count == 1 else self._times(self._loadings, normals, (self._count, 1))

    def decorrelate(self, noises: Sequence[Value]) -> list[Value]:
        return list(noises) if self._count == 1 else self._times(self._inverse, noises, (self._count, 1))

    def variance_of(self, exposures: Sequence[Value]) -> Value:
        """The variance of the sum of exposure times noise."""
        loads = list(exposures) if self._count == 1 else self._times(self._loadings, exposures, (1, self._count))
        return total(load * load for load in loads)
