"""A figure with its error in parts, so that sums and differences of figures carry the right error."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from greekfire.core.estimates import Estimate
from greekfire.core.schema import trusted
from greekfire.core.timeline import Array

NO_GROUPS = np.zeros(0)
MOST_GROUPS = 256  # Beyond it, group n joins group n mod 256. That keeps them independent, and their memory small.


@lru_cache(256)
def student(freedom: float, confidence: float) -> float:
    """How many errors a two-sided interval reaches to either side."""
    return float(special.stdtrit(freedom, 0.5 + confidence / 2))


class Figure(NamedTuple):
    """A price or a Greek. Its noise and its biases add in squares."""

    value: float
    noise: float = 0.0  # the standard error of sampling
    # How far each group's mean lies from the value. It is empty if nothing is known of how the noise is shared.
    deviations: Array = NO_GROUPS
    biases: Mapping[str, float] = MappingProxyType({})  # estimates, with their signs, by cause
    groups: float = math.inf
    rests_on_few: bool = False  # A few paths make up most of its variance, so its noise is uncertain.

    @property
    def error(self) -> float:
        return math.hypot(self.noise, *self.biases.values())

    def with_biases(self, **biases: float) -> "Figure":
        return Figure(*self[:3], {**self.biases, **biases}, *self[4:])  # `_replace` is slow for so hot a path.

    def fields(self, confidence: float) -> dict[str, Any]:
        """Those of its Estimate."""
        error = self.error
        reach = student(self.groups - 1, confidence) * error
        return {"value": self.value + 0.0, "std_error": error, "ci": (self.value - reach, self.value + reach)}

    def estimate(self, confidence: float) -> Estimate:
        return trusted(Estimate, **self.fields(confidence))


Figures = dict[str, Figure]  # named as in an answer: `price`, `delta`, `delta.NAME`


class FigureSum:
    """A weighted sum of figures.

    Trades on one seed draw the same random numbers for their n-th group of paths, and different groups are
    independent. So each figure's noise splits into a part for each group, and the parts add across trades: a hedge
    cancels noise just as it cancels value. Biases of one cause add with their signs.
    """

    def __init__(self) -> None:
        self._terms: list[float] = []
        self._parts = np.zeros(MOST_GROUPS)
        self._unsplit = 0.0  # Noise whose correlation is unknown is added as if that were 1.
        self._biases: defaultdict[str, float] = defaultdict(float)
        self._groups = math.inf

    def add(self, weight: float, figure: Figure) -> None:
        self._terms.append(weight * figure.value)
        for cause, bias in figure.biases.items():
            self._biases[cause] += weight * bias
        if not figure.noise:
            return
        self._groups = min(self._groups, figure.groups, MOST_GROUPS)
        parts = figure.deviations
        if size := math.hypot(*parts.tolist()):
            self._parts[: len(parts)] += weight * figure.noise * (parts / size)
        else:
            self._unsplit += abs(weight) * figure.noise

    def total(self) -> Figure:
        noise = math.hypot(*self._parts.tolist()) + self._unsplit
        return Figure(math.fsum(self._terms), noise, biases=dict(self._biases), groups=self._groups)
