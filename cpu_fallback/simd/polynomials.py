"""Near-minimax polynomials, fitted to NumPy's and SciPy's functions when first needed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from greekfire.kernel.lazy import cached_property

from .ir import Value

Reals = NDArray[np.float64]
_NODES = 512  # far more than any degree, so that the function's rounding errors average out
_LONGEST_CHAIN = 10


@dataclass(frozen=True)
class Fit:
    """A polynomial close to `function` between `low` and `high`, with a degree for each precision."""

    function: Callable[[Reals], Reals]
    low: float
    high: float
    double_degree: int
    float_degree: int

    @cached_property
    def _coefficients(self) -> dict[str, list[float]]:
        angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
        values = self.function((self.high + self.low) / 2 + (self.high - self.low) / 2 * np.cos(angles))
        mean = values.mean()
        spectrum = np.fft.rfft(np.concatenate([values, values[::-1]]) - mean)[: self.double_degree + 1]
        terms = (spectrum * np.exp(-0.5j * np.pi * np.arange(len(spectrum)) / _NODES)).real / _NODES
        terms[0] = mean + terms[0] / 2
        series = Chebyshev(terms, [self.low, self.high])
        return {
            element: list(map(float, series.cutdeg(degree).convert(kind=Polynomial).coef))
            for element, degree in (("double", self.double_degree), ("float", self.float_degree))
        }

    def __call__(self, x: Value) -> Value:
        coefficients = self._coefficients[x.element]
        if len(coefficients) <= _LONGEST_CHAIN:
            return _horner(x, coefficients)
        square = x * x  # two chains of half the length keep the multipliers busy
        return _horner(square, coefficients[1::2]) * x + _horner(square, coefficients[::2])


def _horner(x: Value, coefficients: Sequence[float]) -> Value:
    total = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total
