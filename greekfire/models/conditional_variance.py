"""A stochastic variance's mean given the spot, under a surface: at any time and spot, and as the market moves."""

import math
from bisect import bisect

import numpy as np
import scipy

from greekfire.core.timeline import Array, Timeline
from greekfire.models.base import Lowering
from greekfire.models.heston import Heston
from greekfire.models.implied.dupire import at_the_money_variances, gross_local_volatility
from greekfire.models.leverage import PLACES, LeverageProblem, log_moneyness_of_places, places_of
from greekfire.models.surface import Move, Surface, moved_forwards

_PATHS = 1 << 16
_STEPS = 128
_PATHS_PER_RESPONSE_PATH = 4
_BUMP = 0.05  # of the spot's standard deviation, and of the volatility
_UNEVEN = (4, 8)  # Beyond each of these dispersions of the variance, the fit takes twice the paths.
_LONG = (2, 12)  # years


class ConditionalVariance:
    """It is fitted on times of its own, so every timeline samples the same function, and contracts share it."""

    def __init__(self, surface: Surface, heston: Heston, lowering: Lowering) -> None:
        self._surface = surface
        self._heston = heston
        self._lowering = lowering
        horizon = _fit_horizon(surface.times, lowering.timeline.horizon)
        unevenness = bisect(_UNEVEN, heston.dispersion(horizon))
        steps = _STEPS << max(min(unevenness, 1), bisect(_LONG, horizon))
        self._paths = _PATHS << unevenness
        # The spot spreads by about as much in each step.
        self._timeline = timeline = Timeline(horizon * np.linspace(0, 1, steps + 1) ** 2, np.array([horizon]))
        self._variance = heston.lower(lowering._replace(timeline=timeline, scheme="qe", is_only_asset=True))
        variances = at_the_money_variances(surface, moved_forwards(lowering, Move()), timeline.times[1:])
        self._variances = np.maximum(np.append(0.0, variances), 1e-16)
        self._fits: dict[tuple[Move, int], Array] = {}
        deviation = math.sqrt(self._variances[-1])
        self._bumps = Move(
            spot=_BUMP * min(deviation, 1) * lowering.spot,
            volatility=_BUMP * min(deviation / math.sqrt(horizon), 4 * surface.value_array.min()),
            rate=1e-3 * deviation / horizon,
            today=timeline.lengths[0] / 100,
        )

    def means(self, move: Move) -> Array:
        """Of the variance itself, over each of the lowering's steps."""
        return self._heston.mean_variances(self._times_left(move))

    def ratios(self, log_spots: Array, move: Move) -> Array:
        """To `means`: a row for each of the lowering's steps, and a column for each spot."""
        times, fitted = self._times_left(move), self._timeline.times
        # A step takes the mean over its span, which evens out the fit's noise from one time to the next.
        in_time = scipy.interpolate.make_interp_spline(fitted, self._log_ratios(move), k=1).antiderivative()
        by_step = np.diff(in_time(times), axis=0) / np.diff(times)[:, None]

        middles, forwards = (times[:-1] + times[1:]) / 2, moved_forwards(self._lowering, move)
        dates = (middles + move.today)[:, None]
        log_moneyness = forwards.log_gross_strikes(dates, np.exp(log_spots)) - np.log(forwards.gross(dates))
        places = places_of(log_moneyness, np.sqrt(np.interp(middles, fitted, self._variances))[:, None])
        return np.exp(_across_places(by_step, places))

    def _times_left(self, move: Move) -> Array:
        return self._lowering.timeline.times - move.today * (1 - self._lowering.slides)

    def _log_ratios(self, move: Move) -> Array:
        """A Taylor series in the move. Its terms are differences of fits on the same paths, made only when needed."""
        log_ratios = self._fit(Move(), self._paths)
        fewer = self._paths // _PATHS_PER_RESPONSE_PATH
        spot, volatility, rate, today = np.divide(move, self._bumps)

        def change(**bumps: int) -> Array:
            bumped = Move(**{kind: sign * getattr(self._bumps, kind) for kind, sign in bumps.items()})
            return self._fit(bumped, fewer) - self._fit(Move(), fewer)

        def bend(*kinds: str) -> Array:
            return change(**dict.fromkeys(kinds, 1)) + change(**dict.fromkeys(kinds, -1))

        for kind, size in (("spot", spot), ("volatility", volatility)):
            if size:
                slope = (change(**{kind: 1}) - change(**{kind: -1})) / 2
                log_ratios = log_ratios + size * slope + size * size / 2 * bend(kind)
        if spot and volatility:
            twist = (bend("spot", "volatility") - bend("spot") - bend("volatility")) / 2
            log_ratios = log_ratios + spot * volatility * twist
        for kind, size in (("rate", rate), ("today", today)):
            if size:
                log_ratios = log_ratios + size * change(**{kind: 1})
        return log_ratios

    def _fit(self, move: Move, paths: int) -> Array:
        """At each of its times. The bias of its own steps is extrapolated away, from a fit with half as many."""
        if (move, paths) not in self._fits:
            fine, coarse = (self._fit_on(stride, move, paths) for stride in (1, 2))
            places = np.arange(len(fine))
            change = scipy.interpolate.make_interp_spline(places[::2], fine[::2] - coarse, k=1)(places)
            self._fits[move, paths] = fine + change
        return self._fits[move, paths]

    def _fit_on(self, stride: int, move: Move, paths: int) -> Array:
        timeline = Timeline(self._timeline.times[::stride], self._timeline.dates)
        deviations = np.sqrt(self._variances[:-1:stride])
        volatilities = gross_local_volatility(
            self._surface,
            moved_forwards(self._lowering, move),
            timeline.times + move.today,
            log_moneyness_of_places(deviations),
            move.volatility,
        )
        means = self._heston.mean_variances(timeline.times)
        assert self._lowering.fit_leverage is not None
        problem = LeverageProblem(timeline, self._variance, means, deviations, volatilities, paths)
        log_ratios = self._lowering.fit_leverage(problem)
        return np.concatenate([log_ratios, log_ratios[-1:]])


def _fit_horizon(quoted: tuple[float, ...], expiry: float) -> float:
    """The last quoted time, less by a power of 4 or more by a power of 2: so a book's expiries need few fits."""
    doublings = math.ceil(math.log2(expiry / quoted[-1]) - 1e-9)
    return float(quoted[-1] * 2.0 ** (doublings if doublings > 0 else doublings + doublings % 2))


def _across_places(rows: Array, places: Array) -> Array:
    """Each row's cubic spline, at that row's own places."""
    coefficients = scipy.interpolate.CubicSpline(PLACES, rows, axis=1, bc_type="clamped").c
    cells = PLACES[1:-1].searchsorted(places)
    own = coefficients[:, cells, np.arange(len(rows))[:, None]]
    return np.asarray(np.polyval(own, places - PLACES[cells]))
