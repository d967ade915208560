"""The scheme, the treatment of continuous monitoring, and the grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.settings import Crossing, Scheme, Simulation
from greekfire.core.timeline import SAME_DATE, Array, Grid
from greekfire.models.market import Heston, LocalGrid, Market, Surface, curves_of
from greekfire.models.model import dividend_dates, has_jumps, is_noiseless, typical_level
from greekfire.products.payoff import Average, Extremum, Payoff
from greekfire.products.underlying import Level
from greekfire.simulation.scene import dates_of, watches_between_dates
from greekfire.simulation.walls import MOST_VARIANCE_PER_SQUARED_WIDTH


class Fineness(NamedTuple):
    """Default steps a year, within bounds."""

    per_year: int
    least: int
    most: int

    def steps(self, expiry: float) -> int:
        return min(max(math.ceil(self.per_year * expiry), self.least), self.most)


_QE = Fineness(32, 32, 512)
_FIRST_ORDER = Fineness(128, 64, 1024)
_LOCAL = Fineness(256, 192, 1024)
_SPLITTING = Fineness(64, 64, 512)
_EXERCISE = Fineness(256, 128, 1024)
_HEDGING = Fineness(0, 32, 32)  # An upper bound is the tighter, the more often its hedge is changed.
_EVE = 1e-7  # years: the last chance to exercise before a dividend


class Discretisation(NamedTuple):
    scheme: Scheme
    crossing: Crossing | None
    steps: int
    dates: list[Array]
    weak_order: float | None  # of the time-step bias; None where the grid leaves none that a probe could see

    def grid(self, expiry: float, steps: int | None = None) -> Grid:
        return Grid.of(expiry, steps or self.steps, self.dates)


def discretise(
    asked: Simulation, market: Market, expiry: float, legs: Sequence[Payoff], level: Level
) -> Discretisation:
    scheme, crossing = _scheme(asked.scheme, market), _crossing(asked.crossing, legs)
    dates = [each for leg in legs for each in dates_of(leg) if each is not None]
    if any((np.diff(each[each > SAME_DATE]) <= SAME_DATE).any() for each in dates):  # The grid would count them once.
        raise Refusal(("contract",), "some of its dates are under a millisecond apart; send distinct ones")
    dates += [np.array([leg.watch.start]) for leg in legs if isinstance(leg.watch, Average)]
    dates.append(dividend_dates(market, expiry))
    if is_always_due := any(each is None for leg in legs for each in leg.schedules):
        dates.append(dates[-1] - _EVE)
    causes = _inexactness(scheme, crossing, market, legs, level) if legs and expiry > 0 else []
    volatility = max(typical_level(asset, expiry) for asset in market.underlyings)
    narrowest = _steps_between_walls(legs, volatility**2 * expiry) if crossing == "bridge" else 1
    steps = asked.steps
    if steps is None:
        wanted = [narrowest, *(cause.steps(expiry) for cause in causes)]
        for leg in legs:
            if isinstance(leg.watch, Average) and not leg.watch.geometric:
                wanted.append(
                    min(math.ceil(max(32, 64 * volatility**2 * expiry) * expiry / (expiry - leg.watch.start)), 2048)
                )
            if leg.upper_bound:
                wanted.append((_EXERCISE if is_always_due else _HEDGING).steps(expiry))
        steps = _aligned(max(wanted), Grid.of(expiry, 1, dates)) if expiry > 0 and legs else 1
    elif steps < narrowest:
        raise Refusal(("simulation", "steps"), f"a bridge between barriers this close needs {narrowest} steps or more")
    order = None if not causes else 0.5 if crossing == "none" else 1.0
    return Discretisation(scheme, crossing, steps, dates, order)


def _scheme(asked: Scheme | str, market: Market) -> Scheme:
    quotes = [asset.volatility for asset in market.underlyings]
    valid: list[Scheme] = ["exact", "log_euler", "euler", "milstein"]
    if any(isinstance(quote, Heston) for quote in quotes):
        valid = ["qe", "log_euler", "euler"]
    elif any(isinstance(quote, LocalGrid | Surface) for quote in quotes):
        valid.remove("exact")
    for scheme in valid:
        if asked in ("auto", scheme):
            return scheme
    raise Refusal(("simulation", "scheme"), f"this volatility has no {asked} step; use {', '.join(valid)}")


def _crossing(asked: Crossing | str | None, legs: Sequence[Payoff]) -> Crossing | None:
    corridors = [leg.corridor for leg in legs if leg.corridor and leg.corridor.dates is None]
    valid: list[Crossing]
    if any(isinstance(leg.watch, Extremum) for leg in legs):
        valid, reason = (
            ["sampled", "newton", "shift", "none"],
            "a lookback needs the extremum, not a chance of crossing",
        )
    elif any(corridor.log_width is not None for corridor in corridors):
        valid, reason = ["bridge", "shift", "none"], "one extremum cannot decide between two barriers"
    elif corridors:
        valid, reason = ["bridge", "sampled", "newton", "shift", "none"], ""
    else:
        return None
    for crossing in valid:
        if asked in ("auto", None, crossing):
            return crossing
    raise Refusal(("simulation", "crossing"), f"{reason}; use {', '.join(valid)}")


def _inexactness(
    scheme: Scheme, crossing: Crossing | None, market: Market, legs: Sequence[Payoff], level: Level
) -> list[Fineness]:
    """The grid that each cause of time-step bias calls for."""
    quotes, watched = [asset.volatility for asset in market.underlyings], any(map(watches_between_dates, legs))
    has_curves = not all(curve.is_flat for curve in curves_of(market))
    causes = [_SPLITTING] if watched and (has_curves or has_jumps(market)) else []
    if is_noiseless(market):
        return causes
    if scheme == "qe":
        causes.append(_FIRST_ORDER if crossing else _QE)
    if any(isinstance(quote, LocalGrid | Surface) for quote in quotes):
        causes.append(_LOCAL)
    is_euler = scheme in ("euler", "milstein") or (scheme == "log_euler" and any(isinstance(q, Heston) for q in quotes))
    if is_euler or crossing in ("none", "shift") or (watched and level.multiple is None):
        causes.append(_FIRST_ORDER)
    return causes


def _steps_between_walls(legs: Sequence[Payoff], variance: float) -> int:
    widths = [leg.corridor.log_width for leg in legs if leg.corridor and leg.corridor.log_width is not None]
    needed = max(
        (math.ceil(variance / max(width**2, 1e-30) / MOST_VARIANCE_PER_SQUARED_WIDTH) for width in widths), default=1
    )
    if needed > limits.MAX_STEPS:
        raise Refusal(("contract", "upper"), "the barriers are so close that a hit is all but immediate; widen them")
    return max(needed, 1)


def _aligned(steps: int, dated: Grid) -> int:
    """Steps at least as fine as wanted that add no slivers between equally spaced dates."""
    if dated.lengths.max() * steps <= dated.expiry * (1 + 1e-9):
        return 1
    return math.ceil(steps / dated.count) * dated.count if np.ptp(dated.lengths) < 1e-9 else steps
