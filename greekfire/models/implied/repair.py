"""The surface nearest to a grid of quotes that is smooth and clear of arbitrage, with no quote moved beyond a limit."""

import numpy as np

from greekfire.core.curves import Array
from greekfire.core.short_limits import volatility_ceilings
from greekfire.kernel.checkpoints import checkpoint
from greekfire.models.implied.conditions import Conditions
from greekfire.models.implied.holes import filled
from greekfire.models.implied.programme import Limits, Squares, minimise, rows_scaled
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.smile import Smiles
from greekfire.models.implied.splines import RowSplines

_UNIT = 1e-3  # The move in a volatility that costs 1.
_HOLE_WEIGHT = 0.03  # A null's move counts for this much of a quote's.
# In standard deviations of the spot. Ripples shorter than 2 pi times this are noise, and longer ones are kept.
_SMOOTHING_LENGTH = 0.11
_CLOSE = 0.35  # standard deviations between strikes
# In the spot's density, as shares of its peak. Quotes with many digits, such as a fit's, may mean a slight ripple.
_ROUNDING_RIPPLE = 0.01
_ANY_RIPPLE = 0.1
# Where the density is near 0 the local volatility has a spike, which no affordable grid of steps resolves.
_MARGIN = 0.35
_MOST_ROUNDS = 8


class Repair:
    """Finds the nearest surface that is free of arbitrage.

    `quotes` has a row for each time, and NaN where there is none. The rest are positive.
    """

    def __init__(self, times: Array, strikes: Array, quotes: Array, forwards: Forwards) -> None:
        self.filled = filled(times, strikes, quotes)
        self._width = len(strikes)
        # A spline needs two knots, and a lone strike stands for a flat smile.
        copies = 2 if self._width == 1 else 1
        self._strikes = np.append(strikes, 2 * strikes + forwards.paid(times).max()) if self._width == 1 else strikes
        self._volatilities = np.tile(self.filled, copies)
        self._is_quoted = np.tile(np.isfinite(quotes), copies)
        self._times = times[:, None]
        self._forwards = forwards
        self._log_strikes = forwards.log_gross_strikes(self._times, self._strikes)
        self._variances = self._gross_variances(self._volatilities)
        # The gaps between strikes, in standard deviations.
        self._gaps = np.diff(self._log_strikes) / np.sqrt((self._variances[:, 1:] + self._variances[:, :-1]) / 2)

    def has_ripples(self) -> bool:
        """Whether the spot's density zigzags from strike to strike, as it does when close quotes are rounded."""
        quotes = self._volatilities[self._is_quoted]
        least = _ROUNDING_RIPPLE if np.abs(quotes - quotes.round(5)).max() < 1e-12 else _ANY_RIPPLE
        is_close = np.maximum(self._gaps[:, 1:], self._gaps[:, :-1]) < _CLOSE
        knots, spans = self._log_strikes, np.diff(self._log_strikes)
        curvatures = Smiles(knots, self._variances).curvatures.reshape(knots.shape)
        bends = np.diff(np.diff(curvatures / 2) / spans) / (1 / spans[:, 1:] + 1 / spans[:, :-1])
        moneyness = knots - np.log(self._forwards.gross(self._times))
        ripples = bends * is_close * np.exp(-(moneyness**2) / (2 * self._variances))[:, 1:-1]
        # A smooth smile may turn twice in a row, around its peak, but not three times.
        turns = ripples[:, 1:] * ripples[:, :-1] < -(least**2)
        return bool((turns[:, 2:] & turns[:, 1:-1] & turns[:, :-2]).any())

    def within(self, move: float) -> Array:
        """The volatilities, with no quote moved by more than `move`. If that is too little, some arbitrage remains."""
        splines = RowSplines(self._log_strikes)
        conditions = Conditions(splines, self._times[:, 0], self._log_strikes, self._forwards, _MARGIN)
        room = np.where(self._is_quoted, move, self._volatilities)
        lowest = np.maximum(self._volatilities - room, self._volatilities / 4)
        highest = np.minimum(self._volatilities + room, volatility_ceilings(self._volatilities, self._times))

        units = (2 * _UNIT * self._variances / np.maximum(self._volatilities, _UNIT)).ravel()
        in_units = rows_scaled(1 / units, splines.at_knots.value)
        weights = np.where(self._is_quoted, 1, _HOLE_WEIGHT).ravel()
        misses = Squares(rows_scaled(weights, in_units), weights * self._variances.ravel() / units)
        band = Limits(in_units, *(self._gross_variances(each).ravel() / units for each in (lowest, highest)))
        squares = [misses, self._roughness(splines, units)]

        coefficients = splines.through(self._variances)
        moves = splines.natural_moves(units)
        # Smoothing alone takes out most faults, and leaves few conditions to watch.
        coefficients = minimise(coefficients, moves, squares, [band])
        for _ in range(_MOST_ROUNDS):
            checkpoint()
            no_arbitrage, are_met = conditions.near(coefficients)
            if are_met:
                break
            before = coefficients
            coefficients = minimise(coefficients, moves, squares, [band, no_arbitrage])
            if np.abs(in_units @ (coefficients - before)).max() < 1e-2 * move / _UNIT:
                break

        variances = np.maximum(splines.at_knots.value @ coefficients, 0).reshape(self._variances.shape)
        volatilities = self._forwards.net_volatilities(self._times, self._strikes, np.sqrt(variances / self._times))
        return np.asarray(np.fmax(np.fmin(volatilities, highest), lowest)[:, : self._width])

    def _gross_variances(self, volatilities: Array) -> Array:
        return self._forwards.gross_volatilities(self._times, self._strikes, volatilities) ** 2 * self._times

    def _roughness(self, splines: RowSplines, units: Array) -> Squares:
        """The third derivative, in the measure of the moves: so this is a smoothing spline of a fixed length."""
        left = np.arange(self._variances.size).reshape(self._variances.shape)[:, :-1].ravel()
        curvatures = splines.at_knots.curvature
        gaps = np.maximum(self._gaps.ravel(), 1e-3)
        weights = _SMOOTHING_LENGTH**3 * self._variances.ravel()[left] / (units[left] * gaps)
        return Squares(rows_scaled(weights, curvatures[left + 1] - curvatures[left]))
