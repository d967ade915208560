"""What keeps an interpolated surface clear of arbitrage, as linear limits on its splines' coefficients.

Dupire's calendar and butterfly factors must stay above floors at points between each pair of rows. The first is linear
but for the weights in time, and the second is linearised, so a solver meets them over a few rounds.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from greekfire.core.curves import Array
from greekfire.models.implied.dupire import butterfly_factor
from greekfire.models.implied.programme import Limits, Matrix, rows_scaled
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.smile import TINY, time_weights
from greekfire.models.implied.splines import RowSplines

# Both are above the level at which `dupire` bounds a factor.
_CALENDAR_FLOOR = 0.04
_BUTTERFLY_FLOOR = 0.035
_SHARES = np.array([0.01, 0.25, 0.5, 0.75, 0.999])  # of the time from one row to the next
# The rows that the cubic in time draws on, counted from the one that ends the interval.
_NEIGHBOURS = np.array([-2, -1, 0, 1])[:, None]
_REACH = 5.0  # standard deviations from the forward, beyond which options are worth nothing
_PRICE = 1e4  # of a factor's falling 1 below its floor, where a typical miss of a quote costs 1
_MOST_NEW_LIMITS = 3000


class Conditions:
    """`log_strikes` is the whole grid, a row per time."""

    def __init__(
        self,
        splines: RowSplines,
        times: Array,
        log_strikes: Array,
        forwards: Forwards,
    ) -> None:
        self._quoted = times
        self._grid = splines.on_grid(log_strikes)
        points = [_test_points(splines, row) for row in range(len(times))]
        self._rows = np.repeat(np.arange(len(times)), [len(each) for each in points])
        log_strikes = np.concatenate(points)
        self._neighbours = np.clip(self._rows + _NEIGHBOURS, 0, len(times) - 1)
        self._designs = [splines.at(rows, log_strikes) for rows in self._neighbours]
        lengths = np.diff(times, prepend=0)
        self._dates = times - lengths * (1 - _SHARES[:, None])
        # From here on, arrays are shaped (share, point).
        self._times = self._dates[:, self._rows]
        self._moneyness = log_strikes - np.log(forwards.gross(self._dates))[:, self._rows]
        self._carry = forwards.carry(self._dates)[:, self._rows]
        self._watched = np.zeros((2, *self._times.shape), bool)
        self.are_met = False

    def near(self, coefficients: Array, margin: float = 0.0) -> Limits:
        """The conditions that fail at these coefficients or earlier ones. It also sets `are_met`.

        `margin` raises the butterfly floor at the forward, and by less where the spot is less likely to be.
        """
        weights, rates = self._time_weights(coefficients)
        rows = np.array([[matrix @ coefficients for matrix in design] for design in self._designs])
        total, slope, curvature = np.einsum("nsp,ndp->dsp", weights, rows)
        rate = np.einsum("nsp,np->sp", rates, rows[:, 0])
        is_positive = total > TINY
        total = np.where(is_positive, total, np.maximum(np.abs(total), np.median(np.abs(total)) + TINY))
        matters = np.abs(self._moneyness) < _REACH * np.sqrt(total) + total / 2

        implied = total / self._times
        calendar = (rate + self._carry * slope) / implied
        butterfly = butterfly_factor(self._moneyness, total, slope, curvature)
        floor = _BUTTERFLY_FLOOR + margin * np.exp(-(self._moneyness**2) / (2 * total))
        ratios = np.stack([calendar / _CALENDAR_FLOOR, np.where(is_positive, butterfly / floor, np.inf)])
        ratios[:, ~matters] = np.inf
        self.are_met = bool(ratios.min() > 0.7)
        self._watch(ratios)

        in_time, in_strike = self._watched[0], self._watched[1] & is_positive
        calendars = self._linear(
            in_time, (rates - _CALENDAR_FLOOR * weights / self._times) / implied, weights * self._carry / implied
        )
        skew = 1 - self._moneyness * slope / (2 * total)
        by_total = (skew * self._moneyness * slope + slope * slope / 4) / (total * total)
        by_slope = -skew * self._moneyness / total - slope / 2 * (1 / total + 0.25)
        butterflies = self._linear(in_strike, weights * by_total, weights * by_slope, weights / 2)
        floors = (floor - butterfly)[in_strike] + butterflies @ coefficients
        lower = np.concatenate([np.zeros(calendars.shape[0]), floors])
        return Limits(sparse.vstack([calendars, butterflies], format="csr"), lower, price=_PRICE)

    def _watch(self, ratios: Array) -> None:
        """Each point adds its worst time, if that is near a floor. The solver's cost grows with the limits."""
        fresh = np.where(self._watched, np.inf, ratios)
        is_new = (fresh == fresh.min(axis=1, keepdims=True)) & (fresh < 1.5)
        if is_new.sum() > _MOST_NEW_LIMITS:
            is_new &= fresh <= np.partition(fresh[is_new], _MOST_NEW_LIMITS)[_MOST_NEW_LIMITS]
        self._watched |= is_new

    def _time_weights(self, coefficients: Array) -> list[Array]:
        """On each neighbouring row, for the total variance and for its rate: shaped (neighbour, share, point)."""
        count = len(self._quoted)
        variances = (self._grid @ coefficients).reshape(count, -1)
        exists = self._neighbours == self._rows + _NEIGHBOURS
        found = []
        for matrix in time_weights(self._quoted, variances, self._dates.ravel()):
            by_row = matrix.reshape(len(_SHARES), count, count)
            found.append(np.array([by_row[:, self._rows, rows] for rows in self._neighbours]) * exists[:, None, :])
        return found

    def _linear(self, chosen: NDArray[np.bool_], *factors: Array) -> Matrix:
        """At the chosen points, the neighbouring rows' values, slopes and curvatures times their factors, summed."""
        _, points = np.nonzero(chosen)
        terms = [
            rows_scaled(factor[neighbour][chosen], matrix[points])
            for neighbour, design in enumerate(self._designs)
            for factor, matrix in zip(factors, design, strict=False)
        ]
        return sum(terms[1:], terms[0])


def _test_points(splines: RowSplines, row: int) -> Array:
    """The knots of this row and the one before, and the points midway."""
    knots = splines.knots[row]
    earlier = splines.knots[max(row - 1, 0)]
    knots = np.union1d(knots, np.clip(earlier, knots[0], knots[-1]))
    return np.union1d(knots, (knots[1:] + knots[:-1]) / 2)
