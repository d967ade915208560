"""A stochastic variance's mean given the spot, under a surface: at any time and spot, and as the market moves."""

from collections.abc import Hashable

import numpy as np
import scipy

from greekfire.core.scenarios import Scenario
from greekfire.core.timeline import Array
from greekfire.models.base import Lowering
from greekfire.models.heston import Heston
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.leverage import MONEYNESS_GRID, squeezed
from greekfire.models.leverage_fits import LeverageFits


class ConditionalVariance:
    """The fits, sampled on a lowering's timeline."""

    def __init__(self, surface: SurfaceQuotes, heston: Heston, lowering: Lowering) -> None:
        self._heston = heston
        self._lowering = lowering
        self._fits = LeverageFits(surface, heston, lowering)

    @property
    def key(self) -> Hashable:
        return self._fits.key

    def means(self, scenario: Scenario) -> Array:
        """Of the variance itself, over each of the lowering's steps."""
        return self._heston.mean_variances(self._dates(scenario) - scenario.size("today"))

    def ratios(self, forwards: Forwards, log_spots: Array, scenario: Scenario) -> Array:
        """To `means`: a row for each of the lowering's steps, and a column for each spot."""
        fits, dates = self._fits, self._dates(scenario)
        times = fits.unmoved(dates, scenario.size("today"))

        def by_step(rows: Array) -> Array:
            """The mean over each step, which evens out the fit's noise from one time to the next."""
            integral = scipy.interpolate.make_interp_spline(fits.times, rows, k=1).antiderivative()
            return np.asarray(np.diff(integral(times), axis=0) / np.diff(times)[:, None])

        middles = (dates[:-1, None] + dates[1:, None]) / 2
        log_moneyness = forwards.log_gross_strikes(middles, np.exp(log_spots)) - np.log(forwards.gross(middles))
        points = squeezed(log_moneyness, np.sqrt(by_step(fits.total_variances[:, None])))
        return np.exp(_across_moneyness(by_step(fits.log_ratios(scenario)), points))

    def _dates(self, scenario: Scenario) -> Array:
        return self._lowering.timeline.times + scenario.size("today") * self._lowering.slides


def _across_moneyness(rows: Array, points: Array) -> Array:
    """Each row's cubic spline, at that row's own points."""
    coefficients = scipy.interpolate.CubicSpline(MONEYNESS_GRID, rows, axis=1, bc_type="clamped").c
    cells = MONEYNESS_GRID[1:-1].searchsorted(points)
    own = coefficients[:, cells, np.arange(len(rows))[:, None]]
    return np.asarray(np.polyval(own, points - MONEYNESS_GRID[cells]))
