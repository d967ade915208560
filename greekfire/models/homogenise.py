"""A local volatility as a whole step meets it.

A path spends time at each spot in proportion to 1 / variance. So across ripples narrower than a step's move it has
their harmonic mean variance, while an Euler step, which reads one point, has their arithmetic mean. That gap closes
only slowly as steps shrink. Smoothing 1 / variance over a step's move leaves a bias of the first order instead.
"""

import numpy as np
from scipy.linalg import solve_banded

from greekfire.core.timeline import Array

_LEAST_VOLATILITY = 1e-8


def homogenised(volatilities: Array, log_spots: Array, spreads: Array) -> Array:
    """Each row is smoothed by a kernel whose variance is its entry in `spreads`: one implicit step of diffusion."""
    gaps = np.diff(log_spots)
    widths = (np.append(0, gaps) + np.append(gaps, 0)) / 2
    to_left = (spreads[:, None] / 2 * np.append(0, 1 / gaps) / widths).ravel()
    to_right = (spreads[:, None] / 2 * np.append(1 / gaps, 0) / widths).ravel()
    bands = [np.roll(-to_right, 1), 1 + to_left + to_right, np.roll(-to_left, -1)]  # The rows do not touch.
    slowness = solve_banded((1, 1), bands, np.maximum(volatilities, _LEAST_VOLATILITY).ravel() ** -2)
    return np.asarray(slowness**-0.5).reshape(volatilities.shape)
