"""Richardson's extrapolation to continuous time, from the same Brownian paths on timelines that halve each other."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core.statistics import clear_of_noise, means_and_errors
from greekfire.core.timeline import Array

# Bounds on the factor by which one halving shrinks the bias. Orders from 1/2 up are allowed for.
_SLOWEST_DECAY = math.sqrt(2)
_FASTEST_DECAY = 3.5
_DOUBT = 3  # standard errors: a slow decay must show through that much noise
# A residual is noisier than the figure itself, so counting every one that shows at all would pad the error bar.
_DOUBT_OF_RESIDUAL = 1.8
_UNCHECKED_SHARE = 0.25  # of a correction, that is taken to be wrong where no third timeline can check it


class Corrected(NamedTuple):
    means: Array
    residuals: Array  # estimates of the bias that is left


@np.errstate(all="ignore")
def extrapolate(finest: Array, changes: Sequence[Array], order: float) -> Corrected:
    """Group means have a row for each figure. `changes` are what each halving added, the last one last.

    The bias is taken to fall as the step to `order`.
    """
    decay = 2**order
    correction = changes[-1] / (decay - 1)
    means = finest + correction + 0 * changes[0]  # What is not finite on any timeline must show.
    if len(changes) == 1:
        residuals = _UNCHECKED_SHARE * clear_of_noise(correction, _DOUBT_OF_RESIDUAL)
    else:
        residuals = (
            clear_of_noise(changes[-2] - decay * changes[-1], _DOUBT_OF_RESIDUAL)
            / (decay - 1)
            / (_seen_decays(*changes[-2:]) - 1)
        )
    return Corrected(means, residuals)


def _seen_decays(earlier: Array, later: Array) -> Array:
    """If the changes go on falling by a factor r, those to come sum to the last over r - 1. The residual is the gap
    between that and the correction, so a slow decay that the run can see makes it larger.
    """
    last, errors = means_and_errors(later)
    ratios = np.maximum(earlier.mean(axis=1) / last, _SLOWEST_DECAY)
    return np.where(
        last == 0, _FASTEST_DECAY, np.minimum(ratios * (1 + _DOUBT * errors / np.abs(last)), _FASTEST_DECAY)
    )
