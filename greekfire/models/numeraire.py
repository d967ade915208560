"""The bank account that a path is discounted by, as it departs from today's curve."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

from greekfire.core.params import Lowered
from greekfire.kernel.functions import exp
from greekfire.kernel.value import Operand, Value, lift
from greekfire.models.law import Law

RateState = tuple[Value, ...]  # Its first number, if it has any, is the short rate less today's forward rate.


class RateStep(NamedTuple):
    state: RateState  # after the step
    interest: Operand = 0.0  # earned over the step, beyond the curve's
    noise: Operand = 0.0  # the step of the rate's Brownian motion, as a standard normal


class Numeraire(Lowered):
    """This base class is today's curve itself: it has no state, and adds nothing to a kernel."""

    normals: ClassVar[int] = 0  # how many it takes a step

    _: KW_ONLY
    typical: float = 0.0  # roughly the volatility that it gives a spot, for choosing bumps and widths
    leaves_noise: bool = True  # Once its step is known, every spot still has some of its own.

    def start(self) -> RateState:
        return ()

    def step(self, state: RateState, length: Value, normals: Sequence[Value]) -> RateStep:
        return RateStep(state)

    def earned(self, state: RateState) -> Operand:
        """The path's interest so far, beyond the curve's."""
        return 0.0

    def promised(self, state: RateState, tenor: Operand) -> Operand:
        """The interest on the path's zero-coupon bond of that tenor, beyond the curve's."""
        return 0.0

    def off_curve(self, state: RateState, tenor: Operand) -> Value:
        """The path's discount factor to that much later, over the curve's. Its mean is one."""
        return exp(-(lift(self.earned(state)) + self.promised(state, tenor)))

    def given(self, step: RateStep, asset: int, law: Law) -> Law:
        """The law of an asset's diffusion once the rate's step is known."""
        return law

    def whole_noise(self, asset: int, noise: Value, normals: Sequence[Value]) -> Value:
        """A standard normal that moves with the spot, from the one that its diffusion is given and the numeraire's."""
        return noise


CURVE = Numeraire()
