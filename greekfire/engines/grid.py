"""The meshes for payoffs that have the same events, and their values at the spot."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from greekfire.core.reuse import rounded_within
from greekfire.core.scenarios import TODAY, Scenario
from greekfire.core.timeline import SAME_DATE, Array, Timeline
from greekfire.engines.mesh import Focus, SpotAxis, distinct_times, interpolation, time_axis
from greekfire.engines.rollback import Mesh, Rollback, Solution, exercise_gain
from greekfire.models.market_model import MarketModel
from greekfire.products.grid_terms import GridTerms

_REACH = 12  # standard deviations of the log spot, since a skew's low strikes have several times the volatility
_LONGEST_REACH = 30.0
_WIDEST_FOCUS = 1.0
_MOST_DEVIATION = 4.0
_MOST_DRIFT = 8.0  # standard deviations
_LEAST_DEVIATION = 1e-5
_BUMP = 0.1  # of each risk factor's natural size, on the coarsest mesh
_WIDER_WITH_EXERCISE = 2  # which smooths over the boundary's jumps from node to node
_MOST_RATE_BUMP = 0.004  # Whether early exercise pays turns on the sign of the rate.
_READING_NODES = 6
_VALUES_AT_ONCE = 1 << 16


class Spread(NamedTuple):
    """Roughly where the log spot goes until an expiry."""

    volatility: float
    deviation: float
    lowest: float  # of its forwards
    highest: float

    @classmethod
    @lru_cache(256)  # A book has many trades for each expiry.
    def of(cls, model: MarketModel, expiry: float) -> "Spread":
        (asset,), times = model.assets, np.linspace(0, expiry, 17)
        forwards = asset.forwards(TODAY)
        volatility = asset.volatility.to_expiry(forwards, expiry)
        net = np.maximum(forwards.gross(times) - forwards.paid(times), 0.05 * asset.spot) * forwards.kept(times)
        path = np.log(net) - (asset.quanto_drag or 0.0) * volatility * times
        return cls(volatility, volatility * math.sqrt(expiry), float(path.min()), float(path.max()))

    def objection(self) -> str | None:
        if self.deviation < max(_LEAST_DEVIATION, (self.highest - self.lowest) / _MOST_DRIFT):
            return "the spot's drift all but swamps its volatility, which a grid of spots cannot follow"
        return "the spot spreads too widely for a grid of spots" if self.deviation > _MOST_DEVIATION else None


class Grid:
    """The finite-difference meshes for payoffs with the same events.

    It follows from the market and the events alone, so a payoff's figures do not depend on the others here.
    """

    def __init__(
        self, model: MarketModel, payoffs: Sequence[GridTerms], scale: float, payment_times: Callable[[Array], Array]
    ) -> None:
        """`scale` is the level that the payoffs observe, for each unit of the spot."""
        self._model, self._payoffs, self._scale, self._payment_times = model, payoffs, scale, payment_times
        self._events = events = payoffs[0].events
        expiry, knock_out = events.expiry, events.knock_out
        watched = (knock_out.dates or knock_out.window) if knock_out else ()
        dated = distinct_times([model.dividend_dates(expiry), events.exercise_dates, watched], expiry)
        self._dates = np.append(dated, expiry)
        self._knots = distinct_times(model.assets[0].volatility.knots(), expiry)
        lower, upper = (level and math.log(level / scale) for level in knock_out[:2]) if knock_out else (None, None)
        self._barriers = (-math.inf if lower is None else lower), (math.inf if upper is None else upper)
        self._first_event = min([self._dates[0], *self._knots[:1]])
        spread = Spread.of(model, expiry)
        self._axis = self._spot_axis(spread)
        width = min(spread.volatility * math.sqrt(self._dates[0]), _WIDEST_FOCUS)
        typical = rounded_within(spread.volatility, 0.5)  # so that expiries share their shifted surfaces
        self.bumps = {
            "spot": min(_BUMP * width, model.assets[0].volatility.widest_spot_bump(spread.volatility)),
            "volatility": _BUMP * typical * (_WIDER_WITH_EXERCISE if events.is_exercisable else 1),
            "rate": min(_BUMP * spread.deviation / expiry / 2, _MOST_RATE_BUMP),
            "today": _BUMP * self._first_event,
        }

    def _spot_axis(self, spread: Spread) -> SpotAxis:
        reach = min(_REACH * spread.deviation + spread.deviation**2 / 2, _LONGEST_REACH)
        low, high, width = spread.lowest - reach, spread.highest + reach, min(spread.deviation, _WIDEST_FOCUS)
        spot, knock_out = math.log(self._model.assets[0].spot), self._events.knock_out
        focuses = [Focus(spot, width)]
        if (drift := spread.highest - spread.lowest) > width:
            focuses.append(Focus((spread.highest + spread.lowest) / 2, drift, drift / width / 2))
        # Beside a barrier that is watched on dates, the value changes over the move from one date to the next.
        gap = np.median(np.diff(self._dates, prepend=0)) / self._events.expiry if knock_out and knock_out.dates else 1
        barriers = [barrier for barrier in self._barriers if low < barrier < high]
        focuses += [Focus(barrier, width * math.sqrt(gap), 0.5) for barrier in barriers]
        return SpotAxis(tuple(focuses), (low, *barriers, high))

    def values(self, refinements: int, scenarios: list[Scenario]) -> Array:
        """By scenario and payoff, on one mesh."""
        model, (asset,), mesh = self._model, self._model.assets, self._mesh(refinements)
        # Unless the volatility moves with it, a shift of the spot only reads the same solution elsewhere.
        kinds = ("volatility", "rate", "today", *(("spot",) if asset.volatility.quoted_surface() else ()))
        solved = list(dict.fromkeys(scenario.only(*kinds) for scenario in scenarios))
        rows = [solved.index(scenario.only(*kinds)) for scenario in scenarios]
        # As today moves, the times before the first event slide with it.
        times = mesh.timeline.times
        slides = np.outer([each.size("today") for each in solved], np.maximum(1 - times / self._first_event, 0))
        paid_at = self._payment_times(times) + slides
        discounts = np.array([model.discounts(own, each) for own, each in zip(paid_at, solved, strict=True)])
        rollback = Rollback(asset, mesh, solved, times + slides, discounts)
        spots = asset.spot * (1 + np.array([scenario.size("spot") for scenario in scenarios]))
        at_once, found = max(_VALUES_AT_ONCE // (len(solved) * len(mesh.spots)), 1), []
        for start in range(0, len(self._payoffs), at_once):
            payoffs = self._payoffs[start : start + at_once]
            values, is_exercised = rollback.solve(payoffs)
            solution = Solution(values[:, rows], is_exercised[:, rows])
            gains = np.array([exercise_gain(each, self._scale * spots) for each in payoffs]) * discounts[rows, 0]
            found.append(self._at_spots(solution, mesh, spots, gains))
        return np.concatenate(found).T

    def _mesh(self, refinements: int) -> Mesh:
        logs, (low, high) = self._axis.nodes(refinements), self._barriers
        timeline = Timeline(time_axis(self._dates, self._knots, refinements), self._dates)
        inside = np.heaviside(logs - low, 0.5) * np.heaviside(high - logs, 0.5)
        return Mesh(np.exp(logs), self._scale * np.exp(logs), timeline, inside)

    def _at_spots(self, solution: Solution, mesh: Mesh, spots: Array, gains: Array) -> Array:
        """By payoff and scenario. One polynomial serves every scenario, so that their differences are smooth."""
        events, knock_out = self._events, self._events.knock_out
        is_watched = knock_out and not knock_out.dates and knock_out.window[0] <= SAME_DATE
        alive = np.flatnonzero(mesh.inside) if is_watched else np.arange(len(mesh.spots))
        indices, weights = interpolation(mesh.spots[alive], spots, _READING_NODES, np.full_like(spots, spots[0]))
        values = (solution.values[..., alive[indices[0]]] * weights).sum(axis=-1)
        if not (events.american_side or min(events.exercise_dates, default=1.0) <= SAME_DATE):
            return np.asarray(values)
        above = mesh.spots.searchsorted(spots[0])
        is_exercised = (gains[:, 0] >= values[:, 0]) | solution.is_exercised[:, 0, above - 1 : above + 1].all(axis=1)
        return np.where((is_exercised & (gains[:, 0] > 0))[:, None], gains, values)
