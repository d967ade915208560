"""A stochastic variance's mean given the spot, under a surface: at any time and spot, and as the market moves."""

import numpy as np
import scipy

from greekfire.core.timeline import Array
from greekfire.models.base import Lowering
from greekfire.models.heston import Heston
from greekfire.models.leverage import PLACES, places_of
from greekfire.models.leverage_fits import LeverageFits
from greekfire.models.surface import Move, Surface, moved_forwards


class ConditionalVariance:
    """The fits, sampled on a lowering's timeline."""

    def __init__(self, surface: Surface, heston: Heston, lowering: Lowering) -> None:
        self._heston = heston
        self._lowering = lowering
        self._fits = LeverageFits(surface, heston, lowering)

    def means(self, move: Move) -> Array:
        """Of the variance itself, over each of the lowering's steps."""
        return self._heston.mean_variances(self._times_left(move))

    def ratios(self, log_spots: Array, move: Move) -> Array:
        """To `means`: a row for each of the lowering's steps, and a column for each spot."""
        times, fitted = self._times_left(move), self._fits.times
        # A step takes the mean over its span, which evens out the fit's noise from one time to the next.
        in_time = scipy.interpolate.make_interp_spline(fitted, self._fits.log_ratios(move), k=1).antiderivative()
        by_step = np.diff(in_time(times), axis=0) / np.diff(times)[:, None]

        middles, forwards = (times[:-1] + times[1:]) / 2, moved_forwards(self._lowering, move)
        dates = (middles + move.today)[:, None]
        log_moneyness = forwards.log_gross_strikes(dates, np.exp(log_spots)) - np.log(forwards.gross(dates))
        places = places_of(log_moneyness, np.sqrt(np.interp(middles, fitted, self._fits.total_variances))[:, None])
        return np.exp(_across_places(by_step, places))

    def _times_left(self, move: Move) -> Array:
        return self._lowering.timeline.times - move.today * (1 - self._lowering.slides)


def _across_places(rows: Array, places: Array) -> Array:
    """Each row's cubic spline, at that row's own places."""
    coefficients = scipy.interpolate.CubicSpline(PLACES, rows, axis=1, bc_type="clamped").c
    cells = PLACES[1:-1].searchsorted(places)
    own = coefficients[:, cells, np.arange(len(rows))[:, None]]
    return np.asarray(np.polyval(own, places - PLACES[cells]))
