"""The bank account that a path is discounted by, as it departs from today's curve."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from greekfire.core.params import Lowered
from greekfire.kernel.value import Operand, Value
from greekfire.models.law import Law

RateState = tuple[Value, ...]  # Its first number, if it has any, is the short rate less today's forward rate.


class RateStep(NamedTuple):
    state: RateState  # after the step
    interest: Operand = 0.0  # earned over the step, beyond the curve's
    noise: Operand = 0.0  # the step of the rate's Brownian motion, as a standard normal


class Numeraire(Lowered):
    """This base class is today's curve itself: it has no state, and adds nothing to a kernel."""

    normals: ClassVar[int] = 0  # how many it takes a step

    def start(self) -> RateState:
        return ()

    def step(self, state: RateState, length: Value, normals: Sequence[Value]) -> RateStep:
        return RateStep(state)

    def excess_interest(self, state: RateState, tenor: Operand) -> Operand:
        """What the path has earned beyond the curve, and what its bond of that tenor will."""
        return 0.0

    def given(self, step: RateStep, asset: int, law: Law) -> Law:
        """The law of an asset's diffusion once the rate's step is known."""
        return law


CURVE = Numeraire()
