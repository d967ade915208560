"""What keeps an interpolated surface clear of arbitrage, as linear limits on its splines' coefficients.

Dupire's calendar and butterfly factors must stay above floors at points between each pair of rows, and each row must
leave some chance beyond its ends. The limits are tangents to these conditions, so a solver meets them in a few rounds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from greekfire.core.black import mills_ratio
from greekfire.core.curves import Array
from greekfire.models.implied.dupire import butterfly_factor
from greekfire.models.implied.programme import Limits, Matrix, rows_scaled
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.smile import NEIGHBOURS, TINY, forward_levels, time_weights
from greekfire.models.implied.splines import RowSplines

# Each is met once it is nearly reached, which is still above the level at which `dupire` bounds a factor.
_CALENDAR_FLOOR = 0.04
_BUTTERFLY_FLOOR = 0.035
_TAIL_FLOOR = 0.02
_NEARLY = 0.7
_WORTH_WATCHING = 1.5  # times a floor
_REACH = 5.0  # standard deviations from the forward, beyond which options are worth nothing
_PRICE = 1e4  # of falling 1 below a floor, where a typical miss of a quote costs 1
_MOST_NEW_LIMITS = 3000  # in a round, for each hundred rows
_SHARES = np.array([0.01, 0.25, 0.5, 0.75, 0.999])  # of the time from one row to the next
_NEIGHBOURS = NEIGHBOURS[:, None]

Mask = NDArray[np.bool_]


class Tangents(NamedTuple):
    limits: Limits
    are_met: bool


class Conditions:
    """The no-arbitrage conditions of a surface's fit.

    `log_strikes` is the whole grid of the gross spot, with a row for each time.

    `margin` raises the butterfly floor at the forward, and by less where the spot is less likely to be.
    """

    def __init__(
        self, splines: RowSplines, times: Array, log_strikes: Array, forwards: Forwards, margin: float = 0.0
    ) -> None:
        self._quoted = times
        self._margin = margin
        self._grid = splines.on_grid(log_strikes)
        self._tails = _Tails(splines, times, log_strikes, forwards)
        by_row = [_test_points(splines, row) for row in range(len(times))]
        points = np.concatenate(by_row)
        self._rows = np.repeat(np.arange(len(times)), [len(each) for each in by_row])
        self._neighbours = np.clip(self._rows + _NEIGHBOURS, 0, len(times) - 1)
        self._designs = [splines.at(rows, points) for rows in self._neighbours]
        lengths = np.diff(times, prepend=0)
        signs = (_NEIGHBOURS == 0) * 1.0 - (_NEIGHBOURS == -1) * (self._rows > 0)
        self._chords = (signs / lengths[self._rows])[:, None, :]
        self._dates = times - lengths * (1 - _SHARES[:, None])
        # From here on, arrays are shaped (share, point).
        self._times = self._dates[:, self._rows]
        self._moneyness = points - np.log(forwards.gross(self._dates))[:, self._rows]
        self._carry = forwards.carry(self._dates)[:, self._rows]
        self._watched = np.zeros((2, *self._times.shape), bool)

    def near(self, coefficients: Array) -> Tangents:
        """The conditions that fail, or nearly, at these coefficients or at those of an earlier call."""
        weights, rates = self._time_weights(coefficients)
        rows = np.array([[matrix @ coefficients for matrix in design] for design in self._designs])
        total, slope, curvature = np.einsum("nsp,ndp->dsp", weights, rows)
        # At a row, the cubic's rate lies between those of the chords on either side, so it is enough to hold theirs.
        rates[:, [0, -1]] = self._chords
        rate = np.einsum("nsp,np->sp", rates, rows[:, 0])
        # Where a spline has swung below 0, only the calendar condition has a meaning. It will lift the spline.
        is_positive = total > TINY
        total = np.where(is_positive, total, np.maximum(np.abs(total), np.median(np.abs(total)) + TINY))

        implied = total / self._times
        calendar = (rate + self._carry * slope) / implied
        butterfly = butterfly_factor(self._moneyness, total, slope, curvature)
        floor = _BUTTERFLY_FLOOR + self._margin * np.exp(-(self._moneyness**2) / (2 * total))
        ratios = np.stack([calendar / _CALENDAR_FLOOR, np.where(is_positive, butterfly / floor, np.inf)])
        ratios[:, ~_is_in_reach(self._moneyness, total)] = np.inf
        in_time, in_strike = self._watch(ratios)
        in_strike = in_strike & is_positive

        # The weights adapt to the rows so that the cubic's rate follows its chord's, and hardly its neighbours'.
        by_total = (self._chords - _CALENDAR_FLOOR * weights / self._times) / implied
        calendars = self._linear(in_time, by_total, weights * self._carry / implied)
        skew = 1 - self._moneyness * slope / (2 * total)
        by_total = (skew * self._moneyness * slope + slope * slope / 4) / (total * total)
        by_slope = -skew * self._moneyness / total - slope / 2 * (1 / total + 0.25)
        butterflies = self._linear(in_strike, weights * by_total, weights * by_slope, weights / 2)
        tails, tail_chances = self._tails.near(coefficients)

        lower = [
            (_CALENDAR_FLOOR - calendar)[in_time] + calendars @ coefficients,
            (floor - butterfly)[in_strike] + butterflies @ coefficients,
            _TAIL_FLOOR - tail_chances + tails @ coefficients,
        ]
        matrix = sparse.vstack([calendars, butterflies, tails], format="csr")
        are_met = min(ratios.min(), tail_chances.min(initial=1) / _TAIL_FLOOR) > _NEARLY
        return Tangents(Limits(matrix, np.concatenate(lower), price=_PRICE), bool(are_met))

    def _watch(self, ratios: Array) -> Mask:
        """Each point adds only its worst time, since the solver's cost grows with the limits."""
        fresh = np.where(self._watched, np.inf, ratios)
        is_new = (fresh == fresh.min(axis=1, keepdims=True)) & (fresh < _WORTH_WATCHING)
        most = int(_MOST_NEW_LIMITS * max(len(self._quoted) / 100, 1))
        if is_new.sum() > most:
            is_new &= fresh <= np.partition(fresh[is_new], most)[most]
        self._watched |= is_new
        return self._watched

    def _time_weights(self, coefficients: Array) -> list[Array]:
        """On each neighbouring row, for the total variance and for its rate: shaped (neighbour, share, point)."""
        variances = (self._grid @ coefficients).reshape(len(self._quoted), -1)
        _, *weights = time_weights(self._quoted, forward_levels(self._quoted, variances), self._dates.ravel())
        return [each.reshape(-1, *self._dates.shape)[:, :, self._rows] for each in weights]

    def _linear(self, chosen: Mask, *factors: Array) -> Matrix:
        """At the chosen points, the neighbouring rows' values, slopes and curvatures times their factors, summed."""
        _, points = np.nonzero(chosen)
        terms = [
            rows_scaled(factor[neighbour][chosen], matrix[points])
            for neighbour, design in enumerate(self._designs)
            for factor, matrix in zip(factors, design, strict=False)
        ]
        return sum(terms[1:], terms[0])


class _Tails:
    """The conditions on a smile's wings.

    Calls must still fall at the last strike. Puts must fall fast enough at the first to be worthless at strike 0.
    """

    def __init__(self, splines: RowSplines, times: Array, log_strikes: Array, forwards: Forwards) -> None:
        rows = np.tile(np.arange(len(times)), 2)
        ends = log_strikes[:, [0, -1]].T.ravel()
        self._design = splines.at(rows, ends)
        self._sides = np.repeat([-1.0, 1.0], len(times))
        self._moneyness = ends - np.log(forwards.gross(times))[rows]
        self._gross_over_net = 1 / np.maximum(1 - forwards.paid(times)[rows] * np.exp(-ends), 1e-6)

    def near(self, coefficients: Array) -> tuple[Matrix, Array]:
        """For the ends in reach, the gradient and the value of the spare chance, over the normal density there."""
        total = np.maximum(self._design.value @ coefficients, TINY)
        slope = self._design.slope @ coefficients
        chances = self._spare_chances(total, slope)
        step = 1e-6 * total
        with np.errstate(invalid="ignore"):
            by_total = (self._spare_chances(total + step, slope) - chances) / step
        by_slope = -self._sides / (2 * np.sqrt(total))
        chosen = np.flatnonzero(_is_in_reach(self._moneyness, total) & (chances < 1))
        by_values = rows_scaled(by_total[chosen], self._design.value[chosen])
        return by_values + rows_scaled(by_slope[chosen], self._design.slope[chosen]), chances[chosen]

    def _spare_chances(self, total: Array, slope: Array) -> Array:
        deviation = np.sqrt(total)
        d2 = -self._moneyness / deviation - deviation / 2
        with np.errstate(over="ignore", invalid="ignore"):
            beyond = mills_ratio(self._sides * d2) - self._sides * slope / (2 * deviation)
            put_over_strike = self._gross_over_net * (mills_ratio(-d2) - mills_ratio(-d2 - deviation))
            return np.asarray(np.where(self._sides < 0, beyond - put_over_strike, beyond))


def _is_in_reach(moneyness: Array, total: Array) -> Mask:
    return np.asarray(np.abs(moneyness) < _REACH * np.sqrt(total) + total / 2)


def _test_points(splines: RowSplines, row: int) -> Array:
    """The knots of this row and the one before, and the points midway."""
    knots = splines.knots[row]
    earlier = splines.knots[max(row - 1, 0)]
    knots = np.union1d(knots, np.clip(earlier, knots[0], knots[-1]))
    return np.union1d(knots, (knots[1:] + knots[:-1]) / 2)
