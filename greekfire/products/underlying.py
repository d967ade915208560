"""The one number that a contract observes as its spot."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from greekfire.core.params import Lowered, real
from greekfire.core.timeline import Array
from greekfire.kernel.functions import exp, log, maximum, minimum, select, total
from greekfire.kernel.value import Value, lift

AT_A_BARRIER = 1e-13  # A close within this share of a barrier is at it: 1.1 times 100 is not 110 in binary.


class ObservedLevel(Lowered):
    """The sum, least or greatest of weight times spot."""

    weight_params: tuple[Value, ...] | None  # None for a plain spot
    typical_size: Value
    side: int  # -1 for the least
    is_linear: bool
    is_single: bool  # a positive multiple of one spot, which so inherits that spot's law
    compares_logs: bool
    has_short: bool
    weights: Array
    today: float
    size: float

    @property
    def factors(self) -> tuple[Value, ...]:
        return self.weight_params or (lift(1.0),)

    def parts(self, spots: Sequence[Value]) -> list[Value]:
        return [factor * spot for factor, spot in zip(self.factors, spots, strict=True)]

    def _best(self, parts: Sequence[Value]) -> Value:
        return reduce(minimum if self.side < 0 else maximum, parts)

    def of(self, spots: Sequence[Value]) -> Value:
        parts = self.parts(spots)
        return total(parts) if self.is_linear else self._best(parts)

    def of_rows(self, spots: Array) -> Array:
        """On the host: the level for each row of spots."""
        return self._joined(spots * self.weights)

    def bound_of_rows(self, spots: Array, side: int) -> Array:
        """How high (side 1) or low it surely is, where a spot may be NaN: a worst-of is at most each known part."""
        return self._joined(np.where(np.isnan(spots), -side * np.inf, spots * self.weights))

    def _joined(self, parts: Array) -> Array:
        levels = parts.sum(axis=1) if self.is_linear else self.side * (self.side * parts).max(axis=1)
        return levels if self.weight_params is None else as_typed(levels)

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
        return [select(leads, part, 0.0) for leads, part in zip(self._leads(parts), parts, strict=True)]


def as_typed(numbers: Array) -> Array:
    """Products and quotients of typed numbers, less their rounding error, so that a tie on paper is a tie."""
    return np.array([float(f"{each:.14g}") for each in numbers.tolist()])


def lower_level(kind: str, weights: Sequence[float], spots: Sequence[float]) -> ObservedLevel:
    parts = [weight * spot for weight, spot in zip(weights, spots, strict=True)]
    today = min(parts) if kind == "worst_of" else max(parts) if kind == "best_of" else sum(parts)
    size = max(sum(map(abs, parts)) if kind == "basket" else abs(today), 1e-30)
    is_linear = kind in ("spot", "basket") or len(weights) == 1
    return ObservedLevel(
        weight_params=None if kind == "spot" else tuple(map(real, weights)),
        typical_size=real(size),
        side=-1 if kind == "worst_of" else 1,
        is_linear=is_linear,
        is_single=len(weights) == 1 and weights[0] > 0,
        compares_logs=not is_linear and min(weights) > 0,
        has_short=min(weights) < 0,
        weights=np.array(weights),
        today=today,
        size=size,
    )
