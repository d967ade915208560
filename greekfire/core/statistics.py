"""Estimates and error bars from the means of independent groups of paths."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from greekfire.core.estimates import Estimate
from greekfire.core.timeline import Array

# A control whose mean is this many errors from its known value is rounding noise, or has tails too heavy to help.
_IMPLAUSIBLE = 6
_LEAST_FREEDOM = 6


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


def estimate(units: Array, confidence: float, rounding: float = 0.0) -> Estimate:
    """`rounding` is an error that all the units share. Units that are exactly equal are taken to be exact."""
    count = len(units)
    value, deviations = _centre(units)
    error = _length(deviations) / math.sqrt(count * (count - 1))
    error = error and math.hypot(error, rounding)
    reach = _student(count - 1, confidence) * error
    return Estimate(value=value + 0.0, std_error=error, ci=(value - reach, value + reach))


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


def effective_groups(units: Array) -> float:
    """How many groups the error bar really rests on: a third of them if their means are normal."""
    deviations = _centre(units)[1]
    if not (length := _length(deviations)) > 0:
        return len(units)
    shares = (deviations / length) ** 2
    return 1 / float(shares @ shares)
