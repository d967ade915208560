"""A surface's local volatility, times a leverage that keeps its quotes repriced beside other sources of noise.

Those are a stochastic variance, a stochastic rate, or both.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY
from functools import cache

import numpy as np

from greekfire.core.params import array_of, table
from greekfire.core.scenarios import TODAY, RiskFactor, Scenario, Shifts
from greekfire.core.timeline import Array
from greekfire.kernel.value import Table, Value, lift
from greekfire.models.base import Lowering
from greekfire.models.conditional_variance import ConditionalVariance
from greekfire.models.heston import Heston
from greekfire.models.implied.quotes import Forwards
from greekfire.models.implied.surface import SurfaceQuotes
from greekfire.models.law import Diffusion, Law, StepStart
from greekfire.models.local_volatility import LocalDiffusion
from greekfire.models.surface_tables import Multiplier, moved_forwards

_CONSTANT = Heston(v0=1, kappa=1, theta=1, xi=0, rho=0)


class LeveragedDiffusion(Diffusion):
    """One whose table was fitted. The spot's variance is Dupire's, times a variance factor over a fitted mean."""

    table_label = "local.values"

    local: LocalDiffusion  # the spot's volatility when the factor is at its own mean
    inverse_root_means: Table  # of the factor, by step
    inverse_fitted_means: Table  # by step and knot

    _: KW_ONLY
    offsets_rate: bool  # The fit leaves room for the variance that a stochastic rate gives the spot.

    def step(self, start: StepStart) -> tuple[Law, tuple[Value, ...]]:
        return self.local.step(start)

    def to_unlevered(self, gradient: Array) -> Array:
        return np.asarray(gradient * self.leverages().ravel())

    def leverages(self) -> Array:
        """On the host: its table over Dupire's, by step and knot."""
        roots = array_of(self.inverse_root_means)
        return np.asarray(np.sqrt(array_of(self.inverse_fitted_means).reshape(len(roots), -1) / roots[:, None] ** 2))

    def table(self) -> tuple[Array, Array]:
        """On the host: the log spots of the knots, and the table with a row for each step."""
        log_spots = self.local.knots.log_spots
        return log_spots, array_of(self.local.values).reshape(-1, len(log_spots))

    def excess_variance(self, start: StepStart) -> tuple[Value, Value, Value]:
        """The knot below a path, its share of the way to the next, and its variance over Dupire's, less one."""
        place, factor = self.local.knots.place(start), start.factors[0] if start.factors else 1.0
        below, above = (self.inverse_fitted_means[place.knot + k] for k in (0, 1))
        return place.knot, place.share, factor * (below + place.share * (above - below)) - 1.0


class LeveragedVariance(LeveragedDiffusion):
    normals = 1
    variance_can_vanish = True

    variance: Diffusion

    def start(self, volatility_shift: Value) -> tuple[Value, ...]:
        return self.variance.start(lift(0.0))

    def step(self, start: StepStart) -> tuple[Law, tuple[Value, ...]]:
        volatility, _ = self.local.volatility_and_slope(start)
        # Vega moves the quotes, and so the leverage. It leaves the variance alone.
        unshifted = Shifts(((RiskFactor("volatility", start.asset).name, lift(0.0)),))
        leverage = volatility * self.inverse_root_means[start.step]
        return self.variance.step(start._replace(leverage=leverage, shifts=unshifted))


def lower_leveraged(
    surface: SurfaceQuotes,
    tabulated: Callable[[Lowering, Multiplier], LocalDiffusion],
    heston: Heston | None,
    lowering: Lowering,
) -> LeveragedDiffusion:
    conditional = ConditionalVariance(surface, heston or _CONSTANT, lowering)
    means = conditional.means(TODAY)

    def scale(forwards: Forwards, log_spots: Array, scenario: Scenario) -> Array:
        ratios = conditional.ratios(forwards, log_spots, scenario)
        return (ratios * (conditional.means(scenario) / means)[:, None]) ** -0.5

    local = tabulated(lowering, Multiplier(conditional.key, scale))

    @cache
    def inverse_fitted_means() -> Array:
        log_spots = local.knots.log_spots + np.log(lowering.reference_spot)
        return np.asarray(1 / (conditional.ratios(moved_forwards(lowering, TODAY), log_spots, TODAY) * means[:, None]))

    variances = [heston.lower(lowering)] if heston else []
    kind: Callable[..., LeveragedDiffusion] = LeveragedVariance if heston else LeveragedDiffusion
    return kind(
        local,
        table(1 / np.sqrt(means)),
        table(inverse_fitted_means),
        *variances,
        typical=lowering.reference_volatility,
        widest_spot_bump=local.widest_spot_bump,
        has_density=all(each.has_density for each in (local, *variances)),
        has_final_noise=all(each.has_final_noise for each in (local, *variances)),
        offsets_rate=lowering.short_rate is not None,
    )
