"""How one run's paths are drawn and grouped."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from greekfire.core.settings import Generator, Normals


@dataclass(frozen=True)
class Design:
    """Groups are independent and alike, so the spread of their means gives every error bar."""

    groups: int
    group_size: int
    seed: int
    generator: Generator
    normals: Normals
    antithetic: bool = False
    purpose: str = "estimate"
    # The bridge's anchors, as places in the grid's times. With none, steps are drawn one after another.
    anchors: NDArray[np.intp] | None = None
    # A weight for each step's end. The first draw then decides that weighted sum of the path, and not its end point.
    aim: NDArray[np.float64] | None = None
    # Draws of the first factor's end point per stratum, and the shift of that end point.
    strata: NDArray[np.intp] | None = None
    importance: float = 0.0
    # What a first pass over the same paths found, by group and step: see `variance/matching.py`.
    matched: dict[str, NDArray[np.float64]] = field(default_factory=dict)

    @property
    def paths(self) -> int:
        return self.groups * self.group_size

    @property
    def draws(self) -> int:
        return self.groups * self.draws_per_group

    @property
    def draws_per_group(self) -> int:
        return self.group_size // 2 if self.antithetic else self.group_size
