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
    """Each row is smoothed by a kernel whose variance is its entry in `spreads`."""
    slowness = np.maximum(volatilities, _LEAST_VOLATILITY) ** -2
    return np.asarray(diffused(slowness, log_spots, spreads[:, None]) ** -0.5)


def diffused(tables: Array, log_spots: Array, spreads: Array) -> Array:
    """One implicit step of diffusion along the spots. The last two axes are by step and spot, as `spreads` are."""
    to_left, to_right = _couplings(log_spots, spreads)
    bands = [np.roll(-to_right, 1), 1 + to_left + to_right, np.roll(-to_left, -1)]  # The rows do not touch.
    return np.asarray(solve_banded((1, 1), bands, tables.reshape(-1, len(to_left)).T)).T.reshape(tables.shape)


def homogenised_gradient(volatilities: Array, log_spots: Array, spreads: Array, gradient: Array) -> Array:
    """From some figures' gradient to the smoothed table, with the figures last, to that to the `volatilities`."""
    to_left, to_right = _couplings(log_spots, spreads[:, None])
    to_slowness = gradient * homogenised(volatilities, log_spots, spreads)[..., None] ** 3
    transposed = [-to_left, 1 + to_left + to_right, -to_right]
    solved = solve_banded((1, 1), transposed, to_slowness.reshape(volatilities.size, -1), check_finite=False)
    return np.asarray(solved.reshape(gradient.shape) * np.maximum(volatilities, _LEAST_VOLATILITY)[..., None] ** -3)


def _couplings(log_spots: Array, spreads: Array) -> tuple[Array, Array]:
    gaps = np.diff(log_spots)
    widths = (np.append(0, gaps) + np.append(gaps, 0)) / 2
    edges = np.append(0, 1 / gaps), np.append(1 / gaps, 0)
    # What passes an edge leaves one node and reaches the next, so a spike keeps its area however the spread varies.
    spreads = np.broadcast_to(spreads, (len(spreads), len(log_spots)))
    to_left, to_right = (
        (spreads + np.roll(spreads, side, axis=1)) / 4 * each / widths
        for side, each in zip((1, -1), edges, strict=True)
    )
    return to_left.ravel(), to_right.ravel()
