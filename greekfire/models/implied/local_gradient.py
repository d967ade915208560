"""From a gradient to a table of local volatilities, to derivatives along shifts of the market.

A grid of spots and a simulation both give that gradient by one adjoint sweep, and both finish here.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from greekfire.core.buckets import Buckets
from greekfire.core.timeline import Array
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.homogenise import diffused
from greekfire.models.implied.dupire import Points, most_variance
from greekfire.models.implied.gradients import pointwise_slopes
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.smile import TINY
from greekfire.models.implied.surface import SurfaceQuotes

_VOLATILITY_STEP = 1e-6
_CARRY_STEP = 1e-6


class ImpliedModel(Protocol):
    def total_variances(self, forwards: Forwards, times: Array, levels: Array, shift: float = 0.0) -> list[Array]: ...

    def local_volatilities(self, forwards: Forwards, times: Array, log_spots: Array, shift: float = 0.0) -> Array: ...

    def quoted_surface(self) -> SurfaceQuotes | None: ...


class LocalGradient(NamedTuple):
    model: ImpliedModel
    forwards: Forwards
    times: Array  # that steps start and end at
    log_spots: Array
    gradient: Array  # to the local volatility in the middle of each step: by step, spot and figure

    @property
    def middles(self) -> Array:
        return np.maximum((self.times[:-1] + self.times[1:]) / 2, 1e-6)

    def volatilities(self, forwards: Forwards | None = None) -> Array:
        return self.model.local_volatilities(forwards or self.forwards, self.middles, self.log_spots)

    def along(self, change: Array) -> Array:
        """What a change in the table does to each figure."""
        return np.asarray(change.ravel() @ self.gradient.reshape(change.size, -1))

    def carry_buckets(self, buckets: Buckets) -> Array:
        """By time and figure: what a higher forward does through the local volatility, while the quotes stay put."""
        found = np.zeros((len(buckets.times), self.gradient.shape[2]))
        if (surface := self.model.quoted_surface()) is None:
            return found
        # Cash dividends are taken out of each quote by its own forward.
        knots = np.append(self.times, surface.times if self.forwards.has_cash_dividends else [])
        unmoved = self.volatilities()
        for index, shift in with_checkpoints(enumerate(buckets.zero_rate_shifts(knots))):
            if shift.values.any():
                moved = self.volatilities(self.forwards.with_more_carry(shift, _CARRY_STEP))
                found[index] = self.along(moved - unmoved) / _CARRY_STEP
        return found

    def vega_buckets(self, buckets: Buckets, blur: Array | None = None) -> Array:
        """By time, moneyness and figure.

        A bucket's shift of the total variance is its weight times a parallel shift's. Dupire's formula is linear in
        that and its derivatives, so each derivative of the weight has one table that serves every bucket. They are
        taken as differences on the table's own grid, which gives the weights' corners their due.

        A corner's response is a spike, which few paths meet. `blur` spreads it over so many years of the spot's moves,
        by step.
        """
        points = Points.of(self.forwards, self.middles, self.log_spots)
        by_weight, by_slope, by_curvature, by_rate = self._responses(points)
        weights = buckets.by_moneyness(np.exp(self.log_spots) / self.forwards.spot)[:, None]
        slopes, curvatures = _differences(weights, points.levels)
        lengths = np.maximum(np.diff(self.times), TINY)[:, None]
        spikes = curvatures * by_curvature
        if blur is not None and len(weights) > 1:
            spikes = diffused(spikes, self.log_spots, blur[:, None] * self.volatilities() ** 2)
        tables = weights * by_weight + slopes * by_slope + spikes
        if self.forwards.has_dividends:  # Across one, the same level of the gross spot is a lower strike.
            start, end = (
                buckets.by_moneyness(self._moneyness(each, points)) for each in (self.times[:-1], self.times[1:])
            )
            tables = tables + (end - start) / lengths * by_rate
        level, rising = (each.transpose(1, 0, 2) @ self.gradient for each in (tables, weights * by_rate / lengths))
        in_time = buckets.by_time(self.times)
        return np.asarray(
            np.tensordot((in_time[:, :-1] + in_time[:, 1:]) / 2, level, 1) + np.tensordot(np.diff(in_time), rising, 1)
        )

    def _responses(self, points: Points) -> Array:
        """Of the table, to a weight and to its slope, its curvature and its rate in time."""
        terms, up, down = (
            self.model.total_variances(self.forwards, self.middles, points.levels, sign * _VOLATILITY_STEP)
            for sign in (0, 1, -1)
        )
        parallel, total = (np.array(up) - down) / (2 * _VOLATILITY_STEP), np.maximum(terms[0], TINY)
        sizes = total, np.sqrt(total), 1.0, total / self.middles[:, None]
        most = most_variance(surface) if (surface := self.model.quoted_surface()) else math.inf
        slopes = pointwise_slopes(lambda *moved: points.volatilities(moved, most), terms, sizes)
        responses = np.array(
            [
                (slopes * parallel).sum(axis=0),
                slopes[1] * parallel[0] + 2 * slopes[2] * parallel[1],
                slopes[2] * parallel[0],
                slopes[3] * parallel[0],
            ]
        )
        # The two differ only for a plain volatility with cash dividends, which is the spot's and not the gross spot's.
        return np.asarray(responses * self.volatilities() / points.volatilities(terms, most))

    def _moneyness(self, times: Array, points: Points) -> Array:
        paid, kept = self.forwards.paid(times)[:, None], self.forwards.kept(times)[:, None]
        return np.asarray((np.exp(points.levels) - paid) * kept / self.forwards.spot)


def _differences(values: Array, levels: Array) -> tuple[Array, Array]:
    """The first and second derivatives along the last axis. They are 0 at its ends."""
    gaps = np.maximum(np.diff(levels), TINY)
    rises, spans = np.diff(values) / gaps, gaps[:, :-1] + gaps[:, 1:]
    first = (rises[..., :-1] * gaps[:, 1:] + rises[..., 1:] * gaps[:, :-1]) / spans
    padding = ((0, 0), (0, 0), (1, 1))
    return np.pad(first, padding), np.pad(2 * np.diff(rises) / spans, padding)
