"""Estimates and error bars from the means of independent groups of paths."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from greekfire.core.estimates import Estimate
from greekfire.core.timeline import Array

# A control whose mean is this many errors from its known value is rounding noise, or has tails too heavy to help.
_IMPLAUSIBLE = 6
_LEAST_FREEDOM = 6
_TINIEST = 5e-324


@lru_cache(256)
def _student(freedom: int, confidence: float) -> float:
    return float(special.stdtrit(freedom, 0.5 + confidence / 2))


def _centre(units: Array) -> tuple[float, Array]:
    """Measured from the first unit, so that equal units have exactly their value as mean, and no spread."""
    offsets = units - units[0]
    mean = float(offsets.sum()) / len(units)
    return float(units[0]) + mean, offsets - mean


def _length(vector: Array) -> float:
    """The Euclidean norm, for numbers whose squares would underflow too."""
    largest = float(np.abs(vector).max())
    return largest * math.sqrt(float((scaled := vector / largest) @ scaled)) if largest > 0 else largest


class Summary(NamedTuple):
    """Of one figure's units. Those that are exactly equal are taken to be exact."""

    mean: float
    std_error: float
    groups: int
    effective_groups: float  # how many the error bar really rests on: a third of them if their means are normal

    @property
    def rests_on_few(self) -> bool:
        return self.effective_groups < min(10, 1 + self.groups / 50)

    def figures(self, confidence: float, rounding: float = 0.0) -> dict[str, Any]:
        """An Estimate's fields. `rounding` is an error that all the units share."""
        error = self.std_error and math.hypot(self.std_error, rounding)
        if self.rests_on_few:  # For a count of rare hits, this comes close to Poisson's exact upper limit.
            error *= max(_student(max(round(self.effective_groups), 2), 0.95) / _student(self.groups - 1, 0.95), 1)
        reach = _student(self.groups - 1, confidence) * error
        return {"value": self.mean + 0.0, "std_error": error, "ci": (self.mean - reach, self.mean + reach)}

    def estimate(self, confidence: float, rounding: float = 0.0) -> Estimate:
        return Estimate(**self.figures(confidence, rounding))


def summarise(figures: Mapping[str, Array]) -> dict[str, Summary]:
    """All at once, since NumPy's overhead is most of the cost."""
    units = np.array(list(figures.values()))
    groups = units.shape[1]
    offsets = units - units[:, :1]
    centres = offsets.sum(axis=1, keepdims=True) / groups
    deviations = offsets - centres
    largest = np.abs(deviations).max(axis=1, keepdims=True)
    squares = (deviations / np.maximum(largest, _TINIEST)) ** 2  # Scaled, since the squares themselves may underflow.
    moments = ((units[:, :1] + centres)[:, 0], largest[:, 0], squares.sum(axis=1), (squares * squares).sum(axis=1))
    return {
        name: Summary(
            mean, scale * math.sqrt(second / (groups * (groups - 1))), groups, second**2 / fourth if fourth else groups
        )
        for name, mean, scale, second, fourth in zip(figures, *(each.tolist() for each in moments), strict=True)
    }


def estimate(units: Array, confidence: float, rounding: float = 0.0) -> Estimate:
    return summarise({"": units})[""].estimate(confidence, rounding)


def widened(units: Array, error: float) -> Array:
    """The same mean, with a spread whose error bar also counts an error that all the units share."""
    mean, deviations = _centre(units)
    own = _length(deviations) / math.sqrt(len(units) * (len(units) - 1))
    return mean + deviations * (math.hypot(own, error) / own) if own > 0 else units


def most_controls(units: int) -> int:
    """How many coefficients so many units can fit, and still give a true error bar."""
    return max(units - 1 - _LEAST_FREEDOM, 0)


def controlled(units: Array, controls: Sequence[Array]) -> Array:
    """Units less their regression on controls whose true means are zero.

    Their spread is widened to pay for estimating the coefficients, so that it gives the error of the intercept.
    """
    count, columns, offsets = len(units), [], []
    for control in controls[: most_controls(count)]:
        offset, deviations = _centre(control)
        length = _length(deviations)
        if length > 0 and abs(offset) * count <= _IMPLAUSIBLE * length:
            columns.append(deviations / length)
            offsets.append(offset / length)
    if not columns:
        return units
    mean, deviations = _centre(units)
    design = np.array(columns)
    inverse = np.linalg.pinv(design @ design.T, rcond=1e-10, hermitian=True) if columns[1:] else np.ones((1, 1))
    slopes = inverse @ (design @ deviations)
    leverage = 1 + count * float(offsets @ inverse @ offsets)
    widening = math.sqrt(leverage * (count - 1) / (count - 1 - len(columns)))
    return np.asarray(mean - slopes @ offsets + widening * (deviations - slopes @ design))
