"""How one run's paths are drawn and grouped."""

from typing import NamedTuple

from greekfire.core.settings import Generator, Normals
from greekfire.core.timeline import Array, Indices


class Moments(NamedTuple):
    """By group, step and factor: what to take from each normal, and what to multiply the rest by."""

    means: Array
    scales: Array


class Design(NamedTuple):
    """Groups are independent and alike, so the spread of their means gives every error bar."""

    groups: int
    group_size: int
    seed: int
    generator: Generator
    normals: Normals
    antithetic: bool = False
    purpose: str = "estimate"
    # The bridge's anchors, as places in the timeline's times. With none, steps are drawn one after another.
    anchors: Indices | None = None
    # A weight for each step's end. The first draw then decides that weighted sum of the path, and not its end point.
    principal_direction: Array | None = None
    # Draws of the first factor's end point per stratum, and the shift of that end point.
    strata: Indices | None = None
    importance: float = 0.0
    # What a first pass over the same paths found: see `estimators/matching.py`.
    moments: Moments | None = None
    growth_corrections: Array | None = None

    @property
    def paths(self) -> int:
        return self.groups * self.group_size

    @property
    def draws(self) -> int:
        return self.groups * self.draws_per_group

    @property
    def draws_per_group(self) -> int:
        return self.group_size // 2 if self.antithetic else self.group_size
