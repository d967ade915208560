"""A quantile of the exposure at each time, from histograms that the kernel fills.

Bins are even in the logarithm. A pilot fills wide ones, and the run's own then cover only the quantile's surroundings.
The first bin is for no exposure, and the second and the last are for all that lies below and above the range.
"""

from typing import NamedTuple

import numpy as np

from greekfire.core.params import Lowered, count, real, table
from greekfire.core.timeline import Array
from greekfire.kernel.functions import at_least, at_most, log, select, to_integer
from greekfire.kernel.value import Table, Value

SUMS_PER_BIN = 3  # the paths' weight, their exposure and their residual
_WIDE_RANGE, _WIDE_BINS, _NARROW_BINS = (-25.0, 45.0), 768, 256
_WIDEST_NARROW_RANGE = 7.0
_PILOT_DOUBT = 5.0  # standard errors


class Histograms(Lowered):
    lows: Table
    inverse_widths: Table
    bins: Value
    last: Value

    def bin_of(self, time: Value, exposure: Value) -> Value:
        position = (log(at_least(exposure, 1e-30)) - self.lows[time]) * self.inverse_widths[time] + 2.0
        return to_integer(select(exposure > 0.0, at_most(at_least(position, 1.5), self.last), 0.5))


class Quantile(NamedTuple):
    by_group: Array  # Their mean is the quantile, and their spread gives its error.
    blur: float  # what the width of a bin may hide


class Bins(NamedTuple):
    """On the host: for each time, the logarithms of the ends of its range."""

    lows: Array
    highs: Array
    size: int

    @classmethod
    def wide(cls, times: int) -> "Bins":
        return cls(np.full(times, _WIDE_RANGE[0]), np.full(times, _WIDE_RANGE[1]), _WIDE_BINS)

    @classmethod
    def none(cls, times: int) -> "Bins":
        return cls.wide(times)._replace(size=4)

    def lower(self) -> Histograms:
        inverse_widths = (self.size - 3) / (self.highs - self.lows)
        return Histograms(table(self.lows), table(inverse_widths), count(self.size), real(self.size - 0.5))

    def narrowed(self, weights: Array, level: float, paths: int) -> "Bins":
        """Given a pilot's weights, by time and bin."""
        reach = _window(level) + _PILOT_DOUBT * np.sqrt(level * (1 - level) / paths)
        shares, widths = weights.cumsum(axis=1) / weights.sum(axis=1)[:, None], self._widths()
        first, last = ((shares < min(each, 1 - 1e-12)).sum(axis=1) for each in (level - reach, level + reach))
        # Where the pilot saw no exposure there, the run may yet see a little, of any size that the pilot saw at all.
        largest = (shares < 1 - 1e-12).sum(axis=1)
        highs = self.lows + np.where(last > 0, last, largest) * widths + (level + reach >= 1)
        lows = np.maximum(self.lows + (first - 3) * widths, highs - _WIDEST_NARROW_RANGE)
        return Bins(np.where(largest > 0, lows, self.lows), np.where(largest > 0, highs, self.highs), _NARROW_BINS)

    def quantile(self, time: int, sums: Array, level: float) -> Quantile:
        """`sums` are by group, bin and kind. Each group's weights add up to 1."""
        weights, (pooled, exposures, _) = sums[:, :, 0], sums.mean(axis=0).T
        tops, safe = pooled.cumsum(), np.maximum(pooled, 1e-300)
        means = exposures / safe
        # A bin that holds far more than its neighbours holds one exact value, such as the threshold.
        beside = np.convolve(np.append(0, pooled[1:]), [1, 0, 1], "same")
        evenness = np.minimum(beside / safe, 1.0)
        spans = means * self._widths()[time] * evenness

        def place(share: Array) -> tuple[Array, Array, Array]:
            index = tops.searchsorted(share.clip(1e-300, tops[-1]))
            within = 1 - (tops[index] - share.clip(0, tops[-1])) / safe[index]
            return index, within, means[index] + (within - 0.5) * spans[index]

        (index,), (within,), (value,) = place(np.array([level]))
        # Each group's own share below the quantile, brought to the scale of the whole run's noise, and back.
        shares, scale = weights[:, :index].sum(axis=1) + within * weights[:, index], np.sqrt(len(sums))
        deviations = scale * (place(level + (level - shares) / scale)[2] - value)
        # The mean residual of the paths around the quantile is what the regression missed there.
        ramp = ((np.append(0, tops) - level) / _window(level)).clip(-1, 1)
        near = np.diff(ramp - ramp * np.abs(ramp) / 2)
        missed = sums[:, :, 2] @ (near / safe) if index else 0.0
        edges = {1: self.lows[time], self.size - 1: self.highs[time]}
        blur = abs(value - np.exp(edges[index])) if index in edges else spans[index] * (1 - evenness[index]) / 4
        return Quantile(value + deviations - deviations.mean() + missed, float(blur))

    def _widths(self) -> Array:
        return (self.highs - self.lows) / (self.size - 3)


def _window(level: float) -> float:
    return min(level, 1 - level) / 2
