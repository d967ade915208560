"""A volatility that depends on time at most."""

import math

import numpy as np

from greekfire.core.curves import curve_of
from greekfire.core.shifts import Shifts
from greekfire.core.timeline import Grid
from greekfire.kernel.functions import at_least, sqrt
from greekfire.kernel.value import Value
from greekfire.models.law import Diffusing, Law, Parameters, lognormal_law
from greekfire.models.market import TermStructure


class BlackScholes:
    factors, ignores_spot, is_rough = 0, True, False

    def __init__(self, quote: float | TermStructure, grid: Grid, parameters: Parameters) -> None:
        linear, square = curve_of(quote), curve_of(quote, 2)
        variances = square.increments(grid.times)
        self._variances = parameters.table(variances)
        self._slopes = parameters.table(2 * linear.increments(grid.times))
        self._initial = parameters.number(linear.initial)
        self.is_flat = linear.is_flat
        self.typical = math.sqrt(max(variances.sum(), 0) / grid.expiry) if grid.expiry else linear.initial
        self.has_density = bool(np.all(variances > 1e-24))
        self.has_own_noise = bool(variances[-1] > 1e-24)

    def start(self, shifts: Shifts, asset: int) -> tuple[Value, ...]:
        return ()

    def law(self, step: Diffusing) -> tuple[Law, tuple[Value, ...]]:
        shift = step.shifts("volatility", step.asset)
        initial = self._initial + shift
        slope = self._slopes[step.turn] + shift * (step.length + step.elapsed)
        variance = at_least(self._variances[step.turn] + shift * slope - step.elapsed * initial * initial, 0.0)
        return lognormal_law(variance, sqrt(variance), step.noise), ()
