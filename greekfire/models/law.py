"""What a model says, in a trace, about one time step."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

from greekfire.core.params import Lowered
from greekfire.core.scenarios import Shifts
from greekfire.core.timeline import Array
from greekfire.kernel.value import Operand, Value, lift


class Law(NamedTuple):
    """The law of one step.

    Given everything else, the log spot moves by `growth + deviation * noise`, where `noise` is standard normal.

    A bridge needs more than that conditional law: `variance` and `drift` describe the whole diffusion.
    """

    growth: Value
    deviation: Value
    noise: Value
    variance: Value
    drift: Value
    slope: Operand = 0.0  # of the log volatility against the log spot, for Milstein's term
    variance_slope: Value | None = None  # how the step's variance moves with the log spot, for a barrier's bridge
    log_martingale: Operand = 0.0  # the log of a factor of mean one, where the diffusion `has_martingale`
    log_jump: Value | None = None  # a jump, and then a dividend, come as the step ends
    dividend: Value | None = None
    jump_shocks: tuple[Value, ...] = ()  # numbers of mean zero that tell of the step's jumps
    variance_shock: Value | None = None  # where the variance is random: its move, less the mean of that
    noise_loading: Operand = 1.0  # of `noise` on the spot's Brownian motion


class StepStart(NamedTuple):
    """What a diffusion may use for one asset's step."""

    step: Value
    length: Value
    elapsed: Value  # the part of the step that has passed because today moved forward
    spot: Value
    log_spot: Value  # relative to the reference spot
    factors: tuple[Value, ...]
    noise: Value  # the step of the spot's Brownian motion, as a standard normal
    own_normals: Sequence[Value]
    shifts: Shifts
    asset: int
    leverage: Operand = 1.0  # multiplies the volatility of a stochastic variance
    follows_rate: bool = True  # the asset grows at the market's rate, which rho moves

    def shift(self, kind: str) -> Value:
        """What a Greek adds to this asset's "spot" or "volatility", to the "rate" or to "today"."""
        return lift(0.0) if kind == "rate" and not self.follows_rate else self.shifts(kind, self.asset)


class Diffusion(Lowered):
    """A volatility model lowered onto a timeline. The defaults claim nothing that an estimator could rely on."""

    normals: ClassVar[int] = 0  # how many of its own it takes a step
    ignores_spot: ClassVar[bool] = False  # the law of the log spot's step is the same wherever the spot is
    variance_can_vanish: ClassVar[bool] = False  # the conditional deviation can come close to zero
    table_label: ClassVar[str] = "values"  # of its table of local volatilities by step and knot, if it has one

    _: KW_ONLY
    typical: float  # an approximate volatility, for choosing bumps and widths
    widest_spot_bump: float = math.inf  # relative: beyond it, what the model makes of a moved spot is not to be trusted
    has_density: bool = False  # the conditional deviation is never zero
    has_own_noise: bool = False  # the same, though among several assets the laws alone do not give their density
    has_final_noise: bool = False  # it is not zero in the last step
    has_martingale: bool = False  # its laws give one, as a control for the price
    is_flat: bool = False  # the volatility is the same at all times and spots

    def start(self, volatility_shift: Value) -> tuple[Value, ...]:
        """Its own factors today, such as a variance."""
        return ()

    def step(self, start: StepStart) -> tuple[Law, tuple[Value, ...]]:
        """The step's law with no carry, and its factors after the step."""
        raise NotImplementedError

    def to_unlevered(self, gradient: Array) -> Array:
        """From a gradient to its table, to one to the local volatility without the leverage that the table holds."""
        return gradient


def lognormal_law(variance: Value, deviation: Value, noise: Value, slope: Operand = 0.0) -> Law:
    return Law(-0.5 * variance, deviation, noise, variance, -0.5 * variance, slope)
