"""The meshes for payoffs that have the same events, and their values at the spot."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from greekfire.core.buckets import Buckets
from greekfire.core.reuse import rounded_within
from greekfire.core.scenarios import TODAY, Scenario
from greekfire.core.timeline import SAME_DATE, Array, Flags, Indices, Timeline
from greekfire.engines.adjoint import RecordedStep
from greekfire.engines.mesh import Focus, SpotAxis, distinct_times, interpolation, time_axis
from greekfire.engines.rollback import Mesh, Rollback, exercise_gain
from greekfire.models.implied.local_gradient import LocalGradient
from greekfire.models.market_model import MarketModel
from greekfire.products.grid_terms import GridTerms

_REACH = 12  # standard deviations of the log spot, since a skew's low strikes have several times the volatility
_LONGEST_REACH = 30.0
_WIDEST_FOCUS = 1.0
_ROUNDING = 0.05  # of a standard deviation
_MOST_DEVIATION = 4.0
_MOST_DRIFT = 8.0  # standard deviations
_LEAST_DEVIATION = 1e-5
_BUMP = 0.1  # of each risk factor's natural size, on the coarsest mesh
_WIDER_WITH_EXERCISE = 2  # which smooths over the boundary's jumps from node to node
_MOST_RATE_BUMP = 0.004  # Whether early exercise pays turns on the sign of the rate.
_READING_NODES = 6
_VALUES_AT_ONCE = 1 << 16
_LEAST_AT_ONCE = 16  # payoffs, since each part has the local volatility made again
_RECORDED_VALUES = 1 << 21
_SERVED_DEVIATIONS = 3.0
_SERVED_VOLATILITY_SHIFTS = (-0.5, 1.0)  # as shares of the volatility


class Spread(NamedTuple):
    """Roughly where the log spot goes until an expiry."""

    spot: float  # rounded, so that a live one leaves the meshes as they are
    volatility: float
    deviation: float
    lowest: float  # of its forwards
    highest: float

    @classmethod
    @lru_cache(256)  # A book has many trades for each expiry.
    def of(cls, model: MarketModel, expiry: float) -> "Spread":
        (asset,), times = model.assets, np.linspace(0, expiry, 17)
        spot = rounded_within(asset.spot, _ROUNDING * min(asset.typical_volatility(expiry) * math.sqrt(expiry), 0.1))
        forwards = asset._replace(spot=spot).forwards(TODAY)
        volatility = asset.volatility.to_expiry(forwards, expiry)
        net = np.maximum(forwards.gross(times) - forwards.paid(times), 0.05 * spot) * forwards.kept(times)
        path = np.log(net) - (asset.quanto_drag or 0.0) * volatility * times
        return cls(spot, volatility, volatility * math.sqrt(expiry), float(path.min()), float(path.max()))

    def objection(self) -> str | None:
        if self.deviation < max(_LEAST_DEVIATION, (self.highest - self.lowest) / _MOST_DRIFT):
            return "the spot's drift all but swamps its volatility, which a grid of spots cannot follow"
        return "the spot spreads too widely for a grid of spots" if self.deviation > _MOST_DEVIATION else None


class Grid:
    """The finite-difference meshes for payoffs with the same events.

    It follows from the market and the events alone, so a payoff's figures do not depend on the others here.
    """

    def __init__(
        self,
        model: MarketModel,
        payoffs: Sequence[GridTerms],
        scale: float,
        payment_times: Callable[[Array], Array],
        buckets: Buckets | None = None,
    ) -> None:
        """`scale` is the level that the payoffs observe, for each unit of the spot. `buckets` lie on the mesh."""
        self._model, self._payoffs, self._scale, self._payment_times = model, payoffs, scale, payment_times
        self._events = events = payoffs[0].events
        expiry, knock_out = events.expiry, events.knock_out
        watched = (knock_out.dates or knock_out.window) if knock_out else ()
        dated = distinct_times([model.dividend_dates(expiry), events.exercise_dates, watched], expiry)
        self._dates = np.append(dated, expiry)
        self._knots = distinct_times([*model.assets[0].volatility.knots(), buckets.times if buckets else ()], expiry)
        lower, upper = (level and math.log(level / scale) for level in knock_out[:2]) if knock_out else (None, None)
        self._barriers = (-math.inf if lower is None else lower), (math.inf if upper is None else upper)
        self._first_event = min([self._dates[0], *self._knots[:1]])
        self._spread = spread = Spread.of(model, expiry)
        self._axis = self._spot_axis(spread, buckets.moneyness if buckets and len(buckets.moneyness) > 1 else ())
        width = min(spread.volatility * math.sqrt(self._dates[0]), _WIDEST_FOCUS)
        typical = rounded_within(spread.volatility, 0.5)  # so that expiries share their shifted surfaces
        self.bumps = {
            "spot": min(_BUMP * width, model.assets[0].volatility.widest_spot_bump(spread.volatility)),
            "volatility": _BUMP * typical * (_WIDER_WITH_EXERCISE if events.is_exercisable else 1),
            "rate": min(_BUMP * spread.deviation / expiry / 2, _MOST_RATE_BUMP),
            "today": _BUMP * self._first_event,
        }

    def _spot_axis(self, spread: Spread, corners: Sequence[float]) -> SpotAxis:
        reach = min(_REACH * spread.deviation + spread.deviation**2 / 2, _LONGEST_REACH)
        low, high, width = spread.lowest - reach, spread.highest + reach, min(spread.deviation, _WIDEST_FOCUS)
        spot, knock_out = math.log(self._model.assets[0].spot), self._events.knock_out
        focuses = [Focus(math.log(spread.spot), width)]
        if (drift := spread.highest - spread.lowest) > width:
            focuses.append(Focus((spread.highest + spread.lowest) / 2, drift, drift / width / 2))
        # Beside a barrier that is watched on dates, the value changes over the move from one date to the next.
        gap = np.median(np.diff(self._dates, prepend=0)) / self._events.expiry if knock_out and knock_out.dates else 1
        barriers = [barrier for barrier in self._barriers if low < barrier < high]
        focuses += [Focus(barrier, width * math.sqrt(gap), 0.5) for barrier in barriers]
        axis = SpotAxis(tuple(focuses), (low, *barriers, high))
        return axis.through([spot + math.log(each) for each in corners]) if corners else axis

    def serves(self, scenario: Scenario) -> bool:
        """Whether its meshes suit a market that has moved so far."""
        spread, (low, high), move = self._spread, self._barriers, math.log1p(scenario.size("spot"))
        drift = (abs(scenario.size("rate")) + abs(scenario.size("dividend_yield"))) * self._events.expiry
        least, most = (share * spread.volatility for share in _SERVED_VOLATILITY_SHIFTS)
        is_near = abs(move) + drift <= _SERVED_DEVIATIONS * min(spread.deviation, _WIDEST_FOCUS)
        is_inside = low < math.log(self._model.assets[0].spot) + move < high
        return not scenario or (is_near and is_inside and least <= scenario.size("volatility") <= most)

    def values(self, refinements: int, scenarios: list[Scenario], *, are_bumps: bool = True) -> Array:
        """By scenario and payoff, on one mesh. One polynomial reads all bumps, so their differences are smooth."""
        (asset,), mesh = self._model.assets, self._mesh(refinements)
        # Unless the volatility moves with it, a shift of the spot only reads the same solution elsewhere.
        kinds = (
            "volatility",
            "rate",
            "dividend_yield",
            "today",
            *(["spot"] if asset.volatility.quoted_surface() else []),
        )
        solved: dict[Scenario, int] = {}
        rows = [solved.setdefault(scenario.only(*kinds), len(solved)) for scenario in scenarios]
        rollback, discounts = self._rollback(mesh, list(solved))
        spots = asset.spot * (1 + np.array([scenario.size("spot") for scenario in scenarios]))
        indices, weights = self._reading(mesh, spots, np.full_like(spots, spots[0]) if are_bumps else spots)
        at_once, found = max(_VALUES_AT_ONCE // (len(solved) * len(mesh.spots)), _LEAST_AT_ONCE), []
        for start in range(0, len(self._payoffs), at_once):
            payoffs = self._payoffs[start : start + at_once]
            solution = rollback.solve(payoffs)
            values = (solution.values[:, np.array(rows)[:, None], indices] * weights).sum(axis=-1)
            gains = np.array([exercise_gain(each, self._scale * spots) for each in payoffs]) * discounts[rows, 0]
            is_exercised = self._is_exercised(solution.is_exercised[:, rows], mesh, spots, values, gains)
            found.append(np.where(is_exercised[:, :1] if are_bumps else is_exercised, gains, values))
        return np.concatenate(found).T

    def buckets(self, refinements: int, buckets: Buckets) -> dict[str, Array]:
        """On one mesh, with a last axis for the payoffs."""
        (asset,), mesh = self._model.assets, self._mesh(refinements)
        (rollback, discounts), times, spots = self._rollback(mesh, [TODAY]), mesh.timeline.times, np.array([asset.spot])
        (indices,), (reading,) = self._reading(mesh, spots, spots)
        paid_at, found = self._payment_times(times), defaultdict(list)
        at_once = max(_RECORDED_VALUES // (len(times) * len(mesh.spots)), 1)
        for start in range(0, len(self._payoffs), at_once):
            payoffs, record = self._payoffs[start : start + at_once], list[RecordedStep]()
            solution = rollback.solve(payoffs, record)
            gains = np.array([exercise_gain(each, self._scale * spots) for each in payoffs]) * discounts[0, 0]
            values = solution.values[..., indices] @ reading
            is_exercised = self._is_exercised(solution.is_exercised, mesh, spots, values, gains)
            weights = np.zeros_like(solution.values)
            weights[..., indices] = reading * ~is_exercised[..., None]
            to_volatilities, to_growths, cash = rollback.gradient(record, weights)
            cash[0] += (gains * is_exercised)[:, 0]
            local = LocalGradient(asset.volatility, asset.forwards(TODAY), times, np.log(mesh.spots), to_volatilities)
            carry = np.diff(buckets.by_time(times) * times) @ to_growths + local.carry_buckets(buckets)
            found["rho"].append(asset.follows_rate * carry - (buckets.by_time(paid_at) * paid_at) @ cash)
            found["dividend"].append(-carry)
            if asset.volatility.is_implied and not buckets.is_whole:
                found["vega"].append(local.vega_buckets(buckets))
        return {key: np.concatenate(parts, axis=-1) for key, parts in found.items()}

    def _rollback(self, mesh: Mesh, scenarios: list[Scenario]) -> tuple[Rollback, Array]:
        """And the discount factors, by scenario and time."""
        # As today moves, the times before the first event slide with it.
        times = mesh.timeline.times
        slides = np.outer([each.size("today") for each in scenarios], np.maximum(1 - times / self._first_event, 0))
        paid_at = self._payment_times(times) + slides
        discounts = np.array([self._model.discounts(own, each) for own, each in zip(paid_at, scenarios, strict=True)])
        return Rollback(self._model.assets[0], mesh, scenarios, times + slides, discounts), discounts

    def _mesh(self, refinements: int) -> Mesh:
        logs, (low, high) = self._axis.nodes(refinements), self._barriers
        timeline = Timeline(time_axis(self._dates, self._knots, refinements), self._dates)
        inside = np.heaviside(logs - low, 0.5) * np.heaviside(high - logs, 0.5)
        return Mesh(np.exp(logs), self._scale * np.exp(logs), timeline, inside)

    def _reading(self, mesh: Mesh, spots: Array, around: Array) -> tuple[Indices, Array]:
        """For each spot, some nodes and their weights."""
        knock_out = self._events.knock_out
        is_watched = knock_out and not knock_out.dates and knock_out.window[0] <= SAME_DATE
        alive = np.flatnonzero(mesh.inside) if is_watched else np.arange(len(mesh.spots))
        indices, weights = interpolation(mesh.spots[alive], spots, _READING_NODES, around)
        return alive[indices], weights

    def _is_exercised(self, at_nodes: Flags, mesh: Mesh, spots: Array, values: Array, gains: Array) -> Flags:
        """Today, by payoff and scenario."""
        events, scenarios, above = self._events, np.arange(len(spots)), mesh.spots.searchsorted(spots)
        if not (events.american_side or min(events.exercise_dates, default=1.0) <= SAME_DATE):
            return np.zeros(values.shape, bool)
        is_surrounded = at_nodes[:, scenarios, above - 1] & at_nodes[:, scenarios, above]
        return np.asarray(((gains >= values) | is_surrounded) & (gains > 0))
