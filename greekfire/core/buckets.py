"""Buckets of risk by time and strike."""

from dataclasses import dataclass

import numpy as np

from greekfire.core.curves import Array, Curve

WHOLE = "whole "  # Before a key: the sum of its buckets, where that has an error of its own.


@dataclass(frozen=True)
class Buckets:
    """A bucket's weight is 1 at its own place, falls linearly to 0 at its neighbours', and stays 1 beyond the ends.

    So the weights add up to 1 everywhere. Each method gives them along a new first axis.
    """

    times: tuple[float, ...] = (1.0,)
    moneyness: tuple[float, ...] = (1.0,)  # strikes over today's spot

    @property
    def is_whole(self) -> bool:
        return len(self.times) == len(self.moneyness) == 1

    def by_time(self, times: Array) -> Array:
        return _tents(self.times, times)

    def by_moneyness(self, moneyness: Array) -> Array:
        return _tents(self.moneyness, moneyness)

    def zero_rate_shifts(self, times: Array) -> list[Curve]:
        """For each time bucket, a curve whose zero rates to these times are its weights."""
        knots = np.unique(times[times > 0]) if (times > 0).any() else np.ones(1)
        return [Curve(knots, weights) for weights in self.by_time(knots)]


def _tents(places: tuple[float, ...], points: Array) -> Array:
    return np.array([np.interp(points, places, row) for row in np.eye(len(places))])


def shifted_curve(curve: Curve, shift: Curve, size: float) -> Curve:
    """Their forwards add up at every time."""
    starts = np.union1d(curve.starts, shift.starts)
    knots = np.append(starts[1:], starts[-1] + 1)
    return Curve(knots, (curve.integral(knots) + size * shift.integral(knots)) / knots)
