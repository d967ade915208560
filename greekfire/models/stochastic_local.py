"""Stochastic-local volatility: Heston's variance, times a leverage of time and spot that makes it reprice a surface."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.scalars import Number
from greekfire.core.schema import revised
from greekfire.core.settings import Scheme
from greekfire.core.timeline import Array, StepRule
from greekfire.models.base import Lowering, VolatilityModel
from greekfire.models.heston import Heston
from greekfire.models.implied.local_gradient import LocalGradient
from greekfire.models.implied.quotes import Forwards
from greekfire.models.law import Diffusion
from greekfire.models.leveraged import LeveragedVariance, lower_leveraged
from greekfire.models.surface import Surface

Mixing = Annotated[float, Number(0, 1, "it is the share of xi that is kept, so 80% is 0.8", percent=True)]
# Beyond these, the variance is all but 0 over a range of spots, and the leverage is too steep there to fit closely.
MOST_RELIABLE_RHO = 0.85
_MOST_RELIABLE_DISPERSION = 2.0  # times the volatility
_MILD_DISPERSION = 0.5
_NEAR_ZERO = 1e-3  # of the variance's mean


class StochasticLocal(VolatilityModel):
    """Heston's variance, with a leverage that makes it reprice a surface."""

    schemes: ClassVar[tuple[Scheme, ...]] = Heston.schemes
    surface_location: ClassVar[tuple[str, ...]] = ("surface",)
    is_implied: ClassVar[bool] = True

    type: Literal["stochastic_local"] = "stochastic_local"
    surface: Surface
    heston: Heston
    mixing: Mixing = 1.0
    """Multiplies `heston.xi`. At 0 this is the surface's local volatility."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("v0", "kappa", "theta") if self._variance.xi else ():
            if getattr(self.heston, name) == 0:
                raise Refusal(("heston", name), "no leverage moves a spot whose variance stays at 0; send more than 0")
        return self

    @property
    def _variance(self) -> Heston:
        return self.heston.model_copy(update={"xi": self.heston.xi * self.mixing})

    def typical(self, spot: float, expiry: float) -> float:
        return self.surface.typical(spot, expiry)

    def is_random(self) -> bool:
        return self.surface.is_random()

    def is_fitted(self) -> bool:
        return bool(self._variance.xi) and self.is_random()

    def own_share(self) -> float:
        return self.heston.own_share() if self.is_fitted() else 1.0

    def step_rule(self, scheme: Scheme, *, is_monitored: bool) -> StepRule:
        return self.surface.step_rule(scheme, is_monitored=is_monitored)

    def turning_points(self) -> list[Array]:
        return self.surface.turning_points()

    def step_density(self, lowering: Lowering) -> Array:
        return np.maximum(self.surface.step_density(lowering), self._variance.step_density(lowering))

    def shifted(self, shift: float) -> Self:
        return revised(self, surface=self.surface.shifted(shift))

    def aged(self, years: float) -> Self:
        return revised(self, surface=self.surface.aged(years))

    def quoted_surface(self) -> Surface:
        return self.surface

    def with_surface(self, surface: Surface) -> Self:
        return self.model_copy(update={"surface": surface})

    def doubt(self, spot: float, expiry: float) -> Notice | None:
        dispersion = self._variance.dispersion(expiry)
        is_stuck = dispersion > _MILD_DISPERSION and self._variance.chance_below(_NEAR_ZERO, expiry) > 0.5
        if is_stuck or dispersion * self.typical(spot, expiry) > _MOST_RELIABLE_DISPERSION:
            cause = "the variance is near 0 on most paths, since xi is large beside kappa and theta"
        elif abs(self.heston.rho) > MOST_RELIABLE_RHO and dispersion > _MILD_DISPERSION:
            cause = f"rho is beyond ±{MOST_RELIABLE_RHO:g}, so the spot all but decides the variance"
        else:
            return None
        message = f"{cause}. The leverage may then miss the quotes by over 0.1 points of volatility; lower mixing"
        return Notice(code="leverage_uncertain", message=message)

    def lower(self, lowering: Lowering) -> Diffusion:
        if not (self.is_fitted() and lowering.timeline.horizon):
            return self.surface.lower(lowering)
        return lower_leveraged(self.surface, self.surface.tabulated, self._variance, lowering)

    def lower_around(self, lowered: Diffusion, lowering: Lowering) -> Diffusion:
        if not isinstance(lowered, LeveragedVariance):
            return lowered
        return replace(lowered, variance=self._variance.lower(lowering))

    def local_gradient(self, lowering: Lowering, gradient: Array) -> LocalGradient:
        return self.surface.local_gradient(lowering, gradient)

    def total_variances(self, forwards: Forwards, times: Array, levels: Array, shift: float = 0.0) -> list[Array]:
        return self.surface.total_variances(forwards, times, levels, shift)
