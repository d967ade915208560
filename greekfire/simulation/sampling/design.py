"""How one run's paths are drawn and grouped."""

from typing import NamedTuple

import numpy as np

from greekfire.core.settings import Generator, Normals
from greekfire.core.timeline import Array, Indices, Timeline


class Moments(NamedTuple):
    """The correction that moment matching makes.

    By group, step and factor: what to take from each normal, and what to multiply the rest by.
    """

    means: Array
    scales: Array


class DriftMixture(NamedTuple):
    """Drifts that steer paths to a far tail, in deviations: see `steering.py`."""

    edges: Array  # the times between periods
    drifts: Array  # by component, period and factor
    is_by_path: bool = False  # as in a pilot

    def loadings(self, timeline: Timeline) -> Array:
        """By step and period: what a step's normal counts for in the period's."""
        is_within = self.edges.searchsorted(timeline.midpoints)[:, None] == np.arange(len(self.edges) + 1)
        lengths = is_within * timeline.lengths[:, None]
        return np.asarray(np.sqrt(lengths / np.maximum(lengths.sum(axis=0), 1e-300)))


class Design(NamedTuple):
    """How a run's paths are drawn.

    Groups are independent and alike, so the spread of their means gives every error bar.
    """

    groups: int
    group_size: int
    seed: int
    generator: Generator
    normals: Normals
    antithetic: bool = False
    purpose: str = "estimate"
    # The bridge's anchors, as indices in the timeline's times. With none, steps are drawn one after another.
    anchors: Indices | None = None
    # A weight for each step's end. The first draw then decides that weighted sum of the path, and not its end point.
    principal_direction: Array | None = None
    # Draws of the first factor's end point per stratum, and the shift of that end point.
    strata: Indices | None = None
    importance: float = 0.0
    mixture: DriftMixture | None = None  # in place of that shift, where it cannot find the payoff
    # What a first pass over the same paths found: see `estimators/matching.py`.
    moments: Moments | None = None
    growth_corrections: Array | None = None

    @property
    def remoteness(self) -> float:
        """How many deviations away importance sampling sends the paths: 0 if there is none."""
        if self.mixture is None:
            return abs(self.importance)
        return float(np.median(np.sqrt((self.mixture.drifts**2).sum(axis=(1, 2)))))

    @property
    def paths(self) -> int:
        return self.groups * self.group_size

    @property
    def draws(self) -> int:
        return self.groups * self.draws_per_group

    @property
    def draws_per_group(self) -> int:
        return self.group_size // 2 if self.antithetic else self.group_size
