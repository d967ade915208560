"""An implied surface, simulated as its Dupire local volatility."""

import math
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from greekfire.core.curves import times_ahead
from greekfire.core.schema import revised
from greekfire.core.timeline import Array
from greekfire.models.base import Lowering, shifted_volatilities
from greekfire.models.implied.dupire import local_volatility, total_variances
from greekfire.models.implied.local_gradient import LocalGradient
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.law import Diffusion
from greekfire.models.leveraged import lower_leveraged
from greekfire.models.local_model import LocalModel
from greekfire.models.local_volatility import LocalDiffusion
from greekfire.models.surface_tables import Multiplier, SurfaceTables


class Surface(SurfaceQuotes, LocalModel):
    """Implied volatilities, a row per expiry, simulated as their local volatility."""

    axes: ClassVar[tuple[str, ...]] = ("times", "strikes", "moneyness")
    is_implied: ClassVar[bool] = True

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

    def total_variances(self, forwards: Forwards, times: Array, levels: Array, shift: float = 0.0) -> list[Array]:
        return total_variances(self, forwards, shift, times, levels)

    def widest_spot_bump(self, volatility: float) -> float:
        """A part of the narrowest smile."""
        return 0.25 * volatility * math.sqrt(self.times[0])

    def lower(self, lowering: Lowering) -> Diffusion:
        if lowering.short_rate and lowering.timeline.horizon and self.is_random():
            return lower_leveraged(self, self.tabulated, None, lowering)
        return self.tabulated(lowering)

    def tabulated(self, lowering: Lowering, multiplier: Multiplier | None = None) -> LocalDiffusion:
        diffusion = SurfaceTables(self, lowering, multiplier).diffusion()
        return replace(diffusion, widest_spot_bump=self.widest_spot_bump(lowering.reference_volatility))

    def local_gradient(self, lowering: Lowering, gradient: Array) -> LocalGradient:
        return SurfaceTables(self, lowering).local_gradient(self, gradient)


class TidySurface(Surface):
    """One that has been through `tidy`: it has strikes and no nulls.

    A copy that a ladder moves keeps this class, and so is not checked for slips of typing or repaired a second time.
    """


class FollowingSurface(TidySurface):
    """One under sticky moneyness."""

    follows_spot: ClassVar[bool] = True
