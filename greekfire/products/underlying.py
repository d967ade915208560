"""The one number that a contract observes as its spot."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from greekfire.kernel.functions import exp, log, maximum, minimum, total, where
from greekfire.kernel.value import Value, lift, number


class Level:
    """The sum, least or greatest of weight times spot."""

    def __init__(self, kind: str, weights: Sequence[float], spots: Sequence[float]) -> None:
        self.weights, self.side = weights, -1 if kind == "worst_of" else 1
        self._weights = [number(weight) for weight in weights] if kind != "spot" else [lift(1.0)]
        parts = np.multiply(weights, spots)
        self.today = float({"worst_of": np.min, "best_of": np.max}.get(kind, np.sum)(parts))
        self.size = max(float(np.abs(parts).sum() if kind == "basket" else abs(self.today)), 1e-30)
        self.typical_size = number(self.size)
        self.is_linear = kind in ("spot", "basket") or len(weights) == 1
        # The level of a single asset is a multiple of its spot, so it inherits the spot's law.
        self.multiple = self._weights[0] if len(weights) == 1 and weights[0] > 0 else None

    def parts(self, spots: Sequence[Value]) -> list[Value]:
        return [weight * spot for weight, spot in zip(self._weights, spots, strict=True)]

    def _best(self, parts: Sequence[Value]) -> Value:
        return reduce(minimum if self.side < 0 else maximum, parts)

    def of(self, spots: Sequence[Value]) -> Value:
        parts = self.parts(spots)
        return total(parts) if self.is_linear else self._best(parts)

    @property
    def compares_logs(self) -> bool:
        return not self.is_linear and min(self.weights) > 0

    def relative(self, references: Sequence[Value], log_ratios: Sequence[Value]) -> Value:
        """If it `compares_logs`: the level over its typical size, for one exponential in place of one an asset."""
        offsets = [log(part / self.typical_size) for part in self.parts(references)]
        return exp(self._best([offset + x for offset, x in zip(offsets, log_ratios, strict=True)]))

    def _leads(self, parts: Sequence[Value]) -> list[Value]:
        """A flag for each part, set for the first of the best."""
        best, taken, flags = self._best(parts), lift(0, "flag"), []
        for part in parts:
            flags.append(part.equals(best) & ~taken)
            taken = taken | part.equals(best)
        return flags

    def exposures(self, spots: Sequence[Value]) -> list[Value]:
        """How the level moves with each log spot."""
        parts = self.parts(spots)
        if self.is_linear:
            return parts
        return [where(leads, part, 0.0) for leads, part in zip(self._leads(parts), parts, strict=True)]

    def rival_exposures(self, spots: Sequence[Value]) -> list[Value]:
        """The same for the second worst, or the second best."""
        parts, last = self.parts(spots), -self.side * np.inf
        others = [where(leads, last, part) for leads, part in zip(self._leads(parts), parts, strict=True)]
        return [where(leads, part, 0.0) for leads, part in zip(self._leads(others), parts, strict=True)]
