"""An implied surface, simulated as its Dupire local volatility."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import ClassVar, Self

import numpy as np

from greekfire.core.curves import times_ahead
from greekfire.core.scenarios import TODAY, RiskFactor, Scenario
from greekfire.core.schema import revised
from greekfire.core.timeline import Array
from greekfire.models.base import ChainRule, Lowering, shifted_volatilities
from greekfire.models.homogenise import homogenised, homogenised_gradient
from greekfire.models.implied.dupire import local_volatility
from greekfire.models.implied.gradients import dupire_gradient, forward_terms
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.local_model import LocalModel
from greekfire.models.local_volatility import LocalDiffusion, Responses, check_size, lower_local

_KNOTS = 160
# The squared gap between knots halves with the step, so a bias correction removes the table's own error too.
_KNOTS_BY_HALVING = (114, 160, 226)
_SMOOTHING = 0.5  # of a step's variance: what a path has gained on average within it
_TABLES = 10  # that are in memory at once, with the responses


def moved_forwards(lowering: Lowering, scenario: Scenario) -> Forwards:
    return Forwards(lowering.spot, lowering.rate, lowering.dividend_yield, lowering.dividends, scenario)


class Surface(SurfaceQuotes, LocalModel):
    """Implied volatilities, a row per expiry, simulated as their local volatility."""

    axes: ClassVar[tuple[str, ...]] = ("times", "strikes", "moneyness")

    def typical(self, spot: float, expiry: float) -> float:
        return float(np.interp(spot, self.strike_array, self.value_array.mean(axis=0)))

    def shifted(self, shift: float) -> Self:
        return revised(self, values=shifted_volatilities(self.value_array, shift))

    def aged(self, years: float) -> Self:
        times = times_ahead(self.times, years)
        return revised(self, times=(times - years).tolist(), values=self.values[-len(times) :])

    def quoted_surface(self) -> Self:
        return self

    def with_surface(self, surface: "Surface") -> "Surface":
        return surface

    def local_volatilities(self, forwards: Forwards, times: Array, log_spots: Array, shift: float = 0.0) -> Array:
        return local_volatility(self, forwards, times, log_spots, shift)

    def widest_spot_bump(self, volatility: float) -> float:
        """A part of the narrowest smile."""
        return 0.25 * volatility * math.sqrt(self.times[0])

    def lower(self, lowering: Lowering, multiplier: Callable[[Array, Scenario], Array] | None = None) -> LocalDiffusion:
        """Greeks keep the implied volatilities fixed, so the table's response to a shift comes from rebuilding it.

        A `multiplier` of the local volatility takes log spots and a scenario, and gives a row for each step.
        """
        slides, typical = lowering.slides, lowering.reference_volatility
        times, logs, spreads = _table_axes(lowering)
        sizes = {
            "spot": 1e-2 * min(_deviation(lowering), 1),
            "volatility": 1e-3 * typical,
            "rate": 1e-4,
            "today": 1e-2 * times[0],
        }

        @cache
        def rebuilt(by: Scenario) -> Array:
            dates = times + by.size("today") * (slides[:-1] + slides[1:]) / 2
            volatilities = local_volatility(self, moved_forwards(lowering, by), dates, logs, by.size("volatility"))
            if spreads is not None:
                volatilities = homogenised(volatilities, logs, spreads)
            return volatilities * multiplier(logs, by) if multiplier else volatilities

        def taylor_term(kinds: tuple[str, ...]) -> Array:
            difference = np.zeros(())
            for signs in itertools.product((1, -1), repeat=len(kinds)):
                shifts = [(RiskFactor(kind), sign * sizes[kind]) for kind, sign in zip(kinds, signs, strict=True)]
                difference = difference + math.prod(signs) * rebuilt(Scenario.of(shifts))
            spans = [2 * sizes[kind] * (lowering.spot if kind == "spot" else 1) for kind in kinds]
            return difference / math.prod(spans) / (2 if len(set(kinds)) < len(kinds) else 1)

        terms = [*((kind,) for kind in sizes), *itertools.combinations_with_replacement(("spot", "volatility"), 2)]
        responses: Responses = {kinds: partial(taylor_term, kinds) for kinds in terms}
        diffusion = lower_local(np.exp(logs), rebuilt(TODAY), responses, lowering, is_smooth=True)
        return replace(diffusion, widest_spot_bump=self.widest_spot_bump(typical))

    def chain_rule(self, lowering: Lowering, gradient: Array) -> ChainRule | None:
        if self.value_array.min() == 0:  # A quote at the edge of its range has a derivative on one side only.
            return None
        (times, logs, spreads), forwards = _table_axes(lowering), moved_forwards(lowering, TODAY)
        gradient = np.ascontiguousarray(gradient.T).reshape(len(times), len(logs), -1)
        if spreads is not None:
            gradient = homogenised_gradient(local_volatility(self, forwards, times, logs), logs, spreads, gradient)
        to_quotes, to_forwards = dupire_gradient(self, forwards, times, logs, gradient)
        return ChainRule(
            {("values", *place): to_quotes[place] for place in np.ndindex(to_quotes.shape[:2])},
            None if forwards.has_cash_dividends else partial(forward_terms, times=times),
            to_forwards.T,
        )


def _deviation(lowering: Lowering) -> float:
    return max(lowering.reference_volatility * math.sqrt(lowering.timeline.horizon), 1e-3)


def _table_axes(lowering: Lowering) -> tuple[Array, Array, Array | None]:
    """The times and log spots of the table of local volatilities, and the variance that each row is smoothed over."""
    timeline = lowering.timeline
    knots = _KNOTS if timeline.halvings is None else _KNOTS_BY_HALVING[timeline.halvings]
    check_size(timeline, knots * _TABLES)
    offsets = min(_deviation(lowering), 3) * 0.5 * np.sinh(np.linspace(-3.5, 3.5, knots))
    spreads = _SMOOTHING * lowering.reference_volatility**2 * timeline.lengths if timeline.is_corrected else None
    return np.maximum(timeline.midpoints, 1e-6), np.log(lowering.reference_spot) + offsets, spreads


class TidySurface(Surface):
    """One that has been through `tidy`: it has strikes and no nulls.

    A copy that a ladder moves keeps this class, and so is not checked for slips of typing or repaired a second time.
    """
