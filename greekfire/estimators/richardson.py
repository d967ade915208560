"""Richardson's extrapolation to continuous time, from the same Brownian paths on timelines that halve each other."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core.statistics import estimate, widened
from greekfire.core.timeline import Array

# Bounds on the factor by which one halving shrinks the bias. Orders from 1/2 up are allowed for.
_SLOWEST_DECAY = math.sqrt(2)
_FASTEST_DECAY = 3.5
_DOUBT = 3  # standard errors: a slow decay must show through that much noise
_UNCHECKED_SHARE = 0.25  # of a correction, that is taken to be wrong where no third timeline can check it


class Corrected(NamedTuple):
    units: Array  # Their spread covers the noise and the residual together.
    residual: float  # the estimated size of the bias that is left


def extrapolate(finest: Array, changes: Sequence[Array], order: float) -> Corrected:
    """`changes` are what each halving added, the last one last. The bias is taken to fall as the step to `order`."""
    decay = 2**order
    correction = changes[-1] / (decay - 1)
    units = finest + correction
    if not np.isfinite(units).all() or not np.isfinite(changes[0]).all():
        return Corrected(units + changes[0] * 0, math.nan)
    if len(changes) == 1:
        residual = _UNCHECKED_SHARE * _clear_size(correction)
    else:
        residual = _clear_size(changes[-2] - decay * changes[-1]) / (decay - 1) / (_seen_decay(*changes[-2:]) - 1)
    return Corrected(widened(units, residual), residual)


def _seen_decay(earlier: Array, later: Array) -> float:
    """If the changes go on falling by a factor r, those to come sum to the last over r - 1. The residual is the gap
    between that and the correction, so a slow decay that the run can see makes it larger.
    """
    last = estimate(later, 0.95)
    if last.value == 0:
        return _FASTEST_DECAY
    ratio = max(float(earlier.mean()) / last.value, _SLOWEST_DECAY)
    return min(ratio * (1 + _DOUBT * last.std_error / abs(last.value)), _FASTEST_DECAY)


def _clear_size(units: Array) -> float:
    """The size of their true mean: the square of an estimate is too large by its variance."""
    seen = estimate(units, 0.95)
    size = abs(seen.value)
    return math.sqrt(size - seen.std_error) * math.sqrt(size + seen.std_error) if size > seen.std_error else 0.0
