"""Moments of one-step estimators under `MARKET`, by quadrature over the normal that drives the final spot."""

import numpy as np
from scipy import stats

SPOT, STRIKE, VOLATILITY, DISCOUNT = 100, 105, 0.25, np.exp(-0.05)
DRIFT = 0.05 - 0.02 - VOLATILITY**2 / 2
# Cells end at the strike, so that the midpoint rule is of second order on payoffs that jump there.
Z = (np.log(STRIKE / SPOT) - DRIFT) / VOLATILITY + (np.arange(-50_000, 50_000) + 0.5) / 5000
MASSES = stats.norm.pdf(Z) / 5000


def final_spot(z=Z, spot=SPOT):
    return spot * np.exp(DRIFT + VOLATILITY * z)


def call(z=Z, spot=SPOT):
    return DISCOUNT * np.maximum(final_spot(z, spot) - STRIKE, 0)


def mean(values):
    return float(MASSES @ values)


def deviation(values):
    return mean((values - mean(values)) ** 2) ** 0.5


def deviation_per_path(answer, greek=None):
    return (answer.greeks[greek] if greek else answer.price).std_error * answer.simulation.paths**0.5
