"""A surface's local volatility on a timeline, and how it responds to each shift that a Greek makes.

Greeks keep the implied volatilities fixed, so a response comes from making the table again in shifted markets. A live
spot would have all that done again for every request. So the tables are made at two spots near it and kept, and are
interpolated between those. The two follow from the request alone.
"""

import hashlib
import itertools
import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import fields
from functools import partial
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from greekfire.core.params import real
from greekfire.core.reuse import forgetters, rounded_within
from greekfire.core.scenarios import RiskFactor, Scenario
from greekfire.core.timeline import Array
from greekfire.kernel.checkpoints import checkpoint
from greekfire.kernel.functions import log
from greekfire.kernel.value import Value
from greekfire.models.base import Lowering
from greekfire.models.homogenise import homogenised, homogenised_gradient
from greekfire.models.implied.dupire import local_volatility
from greekfire.models.implied.local_gradient import ImpliedModel, LocalGradient
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.law import StepStart
from greekfire.models.local_volatility import LocalDiffusion, SmoothKnots, check_size

_KNOTS = 160
# The squared gap between knots halves with the step, so a bias correction removes the table's own error too.
_KNOTS_BY_HALVING = (114, 160, 226)
_SMOOTHING = 0.5  # of a step's variance: what a path has gained on average within it
_TABLES = 10  # that are in memory at once, with the responses
_FIRST_ORDER = ("spot", "volatility", "rate", "today")
_TERMS = [*((kind,) for kind in _FIRST_ORDER), *itertools.combinations_with_replacement(_FIRST_ORDER[:2], 2)]
_REMEMBERED_BYTES = 128 << 20

_remembered: LRUCache[Hashable, Array] = LRUCache(_REMEMBERED_BYTES, getsizeof=lambda table: table.nbytes)
_lock = threading.Lock()  # never held while a table is made
forgetters.append(_remembered.clear)


class Multiplier(NamedTuple):
    """Of the local volatility."""

    key: Hashable  # all that it depends on, besides the surface and the lowering
    at: Callable[[Forwards, Array, Scenario], Array]  # from log spots, a row for each step


def moved_forwards(lowering: Lowering, scenario: Scenario) -> Forwards:
    return Forwards(lowering.spot, lowering.rate, lowering.dividend_yield, lowering.dividends, scenario)


def digest_of(surface: SurfaceQuotes, forwards: Forwards, *others: Array) -> bytes:
    numbers = [np.array(surface.times), surface.strike_array, surface.value_array, *forwards.numbers(), *others]
    numbers.append(np.array(surface.follows_spot))
    return b"".join(hashlib.sha256(each.tobytes()).digest() for each in numbers)


class TableGrid:
    """The times and spots of a table of local volatilities on a timeline."""

    def __init__(self, lowering: Lowering, centre: float) -> None:
        timeline, typical = lowering.timeline, lowering.reference_volatility
        knots = _KNOTS if timeline.halvings is None else _KNOTS_BY_HALVING[timeline.halvings]
        check_size(timeline, knots * _TABLES)
        self._lowering, self.centre = lowering, centre
        self.width = min(max(typical * math.sqrt(timeline.horizon), 1e-3), 3)
        self.times = np.maximum(timeline.midpoints, 1e-6)
        self.log_spots = math.log(centre) + SmoothKnots.offsets(self.width, knots)
        self.spreads = _SMOOTHING * typical**2 * timeline.lengths if timeline.is_corrected else None

    def knots(self, values: Array) -> SmoothKnots:
        return SmoothKnots.of(math.log(self.centre / self._lowering.reference_spot), self.width, values)

    def local_gradient(self, model: ImpliedModel, gradient: Array) -> LocalGradient:
        """From a gradient to the table as it is smoothed, with a row for each figure."""
        gradient = np.ascontiguousarray(gradient.T).reshape(len(self.times), len(self.log_spots), -1)
        forwards = moved_forwards(self._lowering, Scenario())
        local = LocalGradient(model, forwards, self._lowering.timeline.times, self.log_spots, gradient)
        if self.spreads is None:
            return local
        unsmoothed = homogenised_gradient(local.volatilities(), self.log_spots, self.spreads, gradient)
        return local._replace(gradient=unsmoothed)


class _FollowingDiffusion(LocalDiffusion):
    """Its knots move in proportion to today's spot, so a shift of that only scales the paths."""

    spot: Value

    def volatility_and_slope(self, start: StepStart) -> tuple[Value, Value]:
        move = log(1.0 + start.shift("spot") / self.spot)
        return super().volatility_and_slope(start._replace(log_spot=start.log_spot - move))


class SurfaceTables(TableGrid):
    def __init__(self, surface: SurfaceQuotes, lowering: Lowering, multiplier: Multiplier | None = None) -> None:
        super().__init__(lowering, rounded_within(lowering.reference_spot, surface.spot_rounding()))
        self._surface, self._multiplier = surface, multiplier
        self._bumps = {
            "spot": 1e-2 * min(self.width, 1),
            "volatility": 1e-3 * lowering.reference_volatility,
            "rate": 1e-4,
            "today": 1e-2 * self.times[0],
        }

    def diffusion(self) -> LocalDiffusion:
        lowering, centre = self._lowering, self.centre
        at_centre = moved_forwards(lowering._replace(spot=centre), Scenario())
        digest = digest_of(self._surface, at_centre, lowering.timeline.times, lowering.slides)
        key = (
            digest,
            lowering.reference_volatility,
            lowering.timeline.halvings,
            self._multiplier and self._multiplier.key,
        )
        gap = math.copysign(self._surface.spot_rounding() * centre / 2, lowering.spot - centre)

        def term(kinds: tuple[str, ...]) -> Array:
            if abs(lowering.spot - centre) > 1.01 * abs(gap):  # as when a sensitivity bumps the spot
                return self._kept(key, lowering.spot, kinds)
            own = self._kept(key, centre, kinds)
            if lowering.spot == centre:
                return own
            return own + (lowering.spot - centre) / gap * (self._kept(key, centre + gap, kinds) - own)

        values = term(())
        diffusion = LocalDiffusion.of(self.knots(values), values, {kinds: partial(term, kinds) for kinds in _TERMS})
        if not self._surface.follows_spot:
            return diffusion
        own = {field.name: getattr(diffusion, field.name) for field in fields(diffusion)}
        return _FollowingDiffusion(**own, spot=real(lowering.spot))

    def _kept(self, key: Hashable, spot: float, kinds: tuple[str, ...]) -> Array:
        with _lock:
            table = _remembered.get((key, spot, kinds))
        if table is None:
            table = self._taylor_term(key, spot, kinds) if kinds else self._table(spot, Scenario())
            if table.nbytes < _REMEMBERED_BYTES // _TABLES:
                with _lock:
                    _remembered[key, spot, kinds] = table
        return table

    def _taylor_term(self, key: Hashable, spot: float, kinds: tuple[str, ...]) -> Array:
        difference = np.zeros(())
        for signs in itertools.product((1, -1), repeat=len(kinds)):
            by = Scenario.of(
                (RiskFactor(kind), sign * self._bumps[kind]) for kind, sign in zip(kinds, signs, strict=True)
            )
            difference = difference + math.prod(signs) * (self._table(spot, by) if by else self._kept(key, spot, ()))
        spans = [2 * self._bumps[kind] * (spot if kind == "spot" else 1) for kind in kinds]
        return difference / math.prod(spans) / (2 if len(set(kinds)) < len(kinds) else 1)

    def _table(self, spot: float, by: Scenario) -> Array:
        checkpoint()
        lowering = self._lowering._replace(spot=spot)
        dates = self.times + by.size("today") * (lowering.slides[:-1] + lowering.slides[1:]) / 2
        forwards = moved_forwards(lowering, by)
        log_spots = self.log_spots + self._surface.follows_spot * math.log(forwards.spot_ratio)
        volatilities = local_volatility(self._surface, forwards, dates, log_spots, by.size("volatility"))
        if self.spreads is not None:
            volatilities = homogenised(volatilities, log_spots, self.spreads)
        if self._multiplier:
            volatilities = volatilities * self._multiplier.at(forwards, log_spots, by)
        return volatilities
