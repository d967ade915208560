"""An implied surface, simulated as its Dupire local volatility."""

import math
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from greekfire.core.curves import times_ahead
from greekfire.core.scenarios import TODAY
from greekfire.core.schema import revised
from greekfire.core.timeline import Array
from greekfire.models.base import ChainRule, Lowering, shifted_volatilities
from greekfire.models.homogenise import homogenised_gradient
from greekfire.models.implied.dupire import local_volatility
from greekfire.models.implied.gradients import dupire_gradient, forward_terms
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.local_model import LocalModel
from greekfire.models.local_volatility import LocalDiffusion
from greekfire.models.surface_tables import Multiplier, SurfaceTables, moved_forwards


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

    def lower(self, lowering: Lowering, multiplier: Multiplier | None = None) -> LocalDiffusion:
        diffusion = SurfaceTables(self, lowering, multiplier).diffusion()
        return replace(diffusion, widest_spot_bump=self.widest_spot_bump(lowering.reference_volatility))

    def chain_rule(self, lowering: Lowering, gradient: Array) -> ChainRule | None:
        if self.value_array.min() == 0:  # A quote at the edge of its range has a derivative on one side only.
            return None
        tables, forwards = SurfaceTables(self, lowering), moved_forwards(lowering, TODAY)
        times, logs, spreads = tables.times, tables.log_spots, tables.spreads
        gradient = np.ascontiguousarray(gradient.T).reshape(len(times), len(logs), -1)
        if spreads is not None:
            gradient = homogenised_gradient(local_volatility(self, forwards, times, logs), logs, spreads, gradient)
        to_quotes, to_forwards = dupire_gradient(self, forwards, times, logs, gradient)
        return ChainRule(
            {("values", *place): to_quotes[place] for place in np.ndindex(to_quotes.shape[:2])},
            None if forwards.has_cash_dividends else partial(forward_terms, times=times),
            to_forwards.T,
        )


class TidySurface(Surface):
    """One that has been through `tidy`: it has strikes and no nulls.

    A copy that a ladder moves keeps this class, and so is not checked for slips of typing or repaired a second time.
    """
