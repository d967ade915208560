"""A plain volatility or a term structure as a table of local volatilities, so that its vega has a place in strike."""

from typing import Any, ClassVar

import numpy as np

from greekfire.core.scenarios import TODAY
from greekfire.core.settings import Scheme
from greekfire.core.timeline import Array, StepRule
from greekfire.models.base import Lowering, VolatilityModel
from greekfire.models.implied.local_gradient import LocalGradient
from greekfire.models.local_step_density import LOCAL_STEPS
from greekfire.models.local_volatility import LocalDiffusion
from greekfire.models.surface_tables import TableGrid, moved_forwards

_LEAST_VOLATILITY = 1e-6


class TabulatedVolatility(VolatilityModel):
    """No request holds one. Its steps are exact, but those of a bucket's shift are not, and need a correction."""

    schemes: ClassVar[tuple[Scheme, ...]] = ("log_euler", "exact", "euler", "milstein")
    is_implied: ClassVar[bool] = True

    plain: Any  # the model that it stands for

    def typical(self, spot: float, expiry: float) -> float:
        return float(self.plain.typical(spot, expiry))

    def is_random(self) -> bool:
        return True

    def step_rule(self, scheme: Scheme, *, is_monitored: bool) -> StepRule:
        return LOCAL_STEPS

    def turning_points(self) -> list[Array]:
        return list(self.plain.knots())

    def shifted(self, shift: float) -> VolatilityModel:
        raise NotImplementedError

    def aged(self, years: float) -> VolatilityModel:
        raise NotImplementedError

    def lower(self, lowering: Lowering) -> LocalDiffusion:
        grid = TableGrid(lowering, lowering.reference_spot)
        values = self.plain.local_volatilities(moved_forwards(lowering, TODAY), grid.times, grid.log_spots)
        values = np.maximum(values, _LEAST_VOLATILITY)
        return LocalDiffusion.of(grid.knots(values), values, {})

    def local_gradient(self, lowering: Lowering, gradient: Array) -> LocalGradient:
        return TableGrid(lowering, lowering.reference_spot).local_gradient(self.plain, gradient)
