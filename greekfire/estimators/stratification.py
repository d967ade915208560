"""How many draws each stratum of the Brownian end point gets."""

import numpy as np
from scipy import special

from greekfire.core.timeline import Array, Indices
from greekfire.estimators.importance import Probe

DRAWS_PER_STRATUM = 4


def optimal_counts(probe: Probe, proportional: Indices, shift: float) -> Indices:
    """Neyman's allocation: draws in proportion to each stratum's deviation, but never none."""
    strata, draws = len(proportional), int(proportional.sum())
    edges = special.ndtri(np.linspace(0, 1, strata + 1))
    density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    centres = -np.diff(density) * strata
    spreads = np.sqrt(
        np.maximum(1 - np.diff(np.nan_to_num(edges, posinf=0, neginf=0) * density) * strata - centres**2, 0)
    )
    means, squares = (each[:, 0] for each in probe(centres + shift, spreads))
    # A stratum's deviation is no finer than float32's, so rounding can't decide the allocation.
    variances = np.nan_to_num(np.maximum(squares - means**2, 1e-6 * squares), posinf=0) * np.exp(-2 * shift * centres)
    deviations = np.sqrt(variances)
    return apportion(deviations, draws) if deviations.any() else proportional


def apportion(shares: Array, total: int) -> Indices:
    """Whole numbers that add up to `total`: one each, and the rest in proportion."""
    running = np.round(np.cumsum(shares) / shares.sum() * (total - len(shares)))
    return np.asarray(1 + np.diff(running, prepend=0), np.intp)
