"""What a model asks of the fit stage when it needs a leverage, and the grid that the answer comes on.

A stochastic variance v reprices a local volatility if the spot's volatility is that local one times the root of
v / E[v | spot] (Gyongy's theorem). The fit finds that mean, as a ratio to E[v], at each time and point.

A stochastic rate gives the spot some variance too. That takes 2 E[(r - f) 1(spot > K)] / density(log K) off the local
variance at K, where f is today's forward rate and paths count by their discount factors. The ratio then includes it.

A point is the log of spot over forward, counted in standard deviations and squeezed into (-1, 1). So the same few
points resolve the first day and the last year, and no path falls outside them.
"""

from typing import NamedTuple, Protocol

import numpy as np

from greekfire.core.timeline import Array, Timeline
from greekfire.kernel.functions import sqrt
from greekfire.kernel.value import Value
from greekfire.models.law import Diffusion
from greekfire.models.numeraire import Numeraire

MONEYNESS_GRID = np.linspace(-1, 1, 129)
_SQUEEZE = 4.0  # standard deviations; nearer the forward than this, points are about evenly spaced
_FARTHEST = 0.97


class LeverageProblem(NamedTuple):
    """What the particle method needs to fit a leverage. Each array has a row for each step."""

    timeline: Timeline
    variance: Diffusion  # Its first factor is the variance, and its step heeds `StepStart.leverage`.
    mean_variances: Array  # over the step
    deviations: Array  # of the log spot as the step starts: the unit of the points
    local_volatilities: Array  # at each of the points
    paths: int
    numeraire: Numeraire
    paid_shares: Array  # of the gross spot's forward: its past cash dividends, which earn no stochastic interest


class LeverageFit(Protocol):
    rough_fit: int  # 0, or the number of a rougher fit on other paths, which only serves to measure the error

    @property
    def backend_name(self) -> str:
        """Backends differ in rounding, so each has its own fits."""

    def __call__(self, problem: LeverageProblem) -> Array:
        """The log of the ratio at each point, as each step starts."""


def squeezed(log_moneyness: Array, deviations: Array) -> Array:
    return np.asarray(log_moneyness / np.hypot(log_moneyness, _SQUEEZE * deviations))


def traced_squeezed(log_moneyness: Value, deviation: Value) -> Value:
    reach = _SQUEEZE * deviation
    return log_moneyness / sqrt(log_moneyness * log_moneyness + reach * reach)


def log_moneyness_of_grid(deviations: Array) -> Array:
    """A row for each deviation. The outermost points stand for infinity, and are drawn in."""
    points = np.clip(MONEYNESS_GRID, -_FARTHEST, _FARTHEST)
    return np.outer(_SQUEEZE * deviations, points / np.sqrt(1 - points * points))
