"""What a grid of local volatilities and an implied surface have in common."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from greekfire.core.settings import Scheme
from greekfire.core.timeline import Array, StepRule
from greekfire.models.base import Lowering, VolatilityModel
from greekfire.models.law import Diffusion
from greekfire.models.local_step_density import LOCAL_STEPS, local_step_density
from greekfire.models.local_volatility import LocalDiffusion


class LocalModel(VolatilityModel):
    """A local-volatility model.

    It has a row of `values` for each of its `times`, and is simulated as a function of time and spot.
    """

    schemes: ClassVar[tuple[Scheme, ...]] = ("log_euler", "euler", "milstein")
    is_local: ClassVar[bool] = True

    if TYPE_CHECKING:  # Each subclass declares its own fields.
        times: tuple[float, ...]
        values: tuple[tuple[float | None, ...], ...]

    @abstractmethod
    def tabulated(self, lowering: Lowering) -> LocalDiffusion: ...

    def lower(self, lowering: Lowering) -> Diffusion:
        return self.tabulated(lowering)

    def is_random(self) -> bool:
        return any(map(any, self.values))

    def step_rule(self, scheme: Scheme, *, is_monitored: bool) -> StepRule:
        return LOCAL_STEPS

    def turning_points(self) -> list[Array]:
        return [np.array(self.times)]

    def step_density(self, lowering: Lowering) -> Array:
        return local_step_density(self.tabulated(lowering), lowering)
