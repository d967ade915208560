"""What a model says about one time step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

from greekfire.core.shifts import Shifts
from greekfire.kernel.value import Operand, Table, Value, number


class Law(NamedTuple):
    """Given everything else, the log spot moves by `growth + deviation * noise`, where `noise` is standard normal.

    A bridge needs more than that conditional law: `variance` and `drift` describe the whole diffusion.
    """

    growth: Value
    deviation: Value
    noise: Value
    variance: Value
    drift: Value
    slope: Operand = 0.0  # of the log volatility against the log spot, for Milstein's term
    log_jump: Value | None = None  # a jump, and then a dividend, come as the step ends
    dividend: Value | None = None
    jump_shocks: tuple[Value, ...] = ()  # numbers of mean zero that tell of the step's jumps


class Diffusing(NamedTuple):
    """What a volatility model may use for one asset's step."""

    turn: Value  # the step's index
    length: Value
    elapsed: Value  # the part of the step that has passed because today moved forward
    spot: Value
    log_spot: Value  # relative to the reference spot
    hidden: tuple[Value, ...]
    noise: Value  # the step of the spot's Brownian motion, as a standard normal
    own_normals: Sequence[Value]
    shifts: Shifts
    asset: int


class Volatility(Protocol):
    factors: int  # how many normals of its own it takes a step
    typical: float  # a rough level, for choosing grids and widths
    is_flat: bool  # the same at all times and spots
    ignores_spot: bool
    has_density: bool  # the conditional deviation is never zero
    has_own_noise: bool  # it is not zero in the last step
    is_rough: bool  # the conditional deviation can come close to zero

    def start(self, shifts: Shifts, asset: int) -> tuple[Value, ...]:
        """The hidden state, such as a variance."""
        ...

    def law(self, step: Diffusing) -> tuple[Law, tuple[Value, ...]]:
        """The step's law with no carry, and the hidden state after it."""
        ...


class Parameters:
    """The kernel arguments that follow from the market's numbers: what sensitivities are first taken to."""

    def __init__(self) -> None:
        self.numbers: list[Value] = []
        self.tables: list[Table] = []

    def number(self, value: float) -> Value:
        self.numbers.append(number(value))
        return self.numbers[-1]

    def table(self, values: ArrayLike | Callable[[], ArrayLike]) -> Table:
        self.tables.append(Table(values))
        return self.tables[-1]


def lognormal_law(variance: Value, deviation: Value, noise: Value, slope: Operand = 0.0) -> Law:
    return Law(-0.5 * variance, deviation, noise, variance, -0.5 * variance, slope)
