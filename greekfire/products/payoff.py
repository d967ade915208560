"""What a contract tells the engine, and what it sees of a path. It never sees a model, a generator or a Greek."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from greekfire.core.estimates import Notice
from greekfire.core.timeline import Array, Grid
from greekfire.kernel.value import Operand, Value, lift
from greekfire.products.primitives import Real

State = tuple[Value, ...]
EVERY_STEP = None  # as a schedule: whatever dates the grid has


@dataclass
class Today:
    """Where the contract stands now. Terms that default to these numbers stay fixed under every Greek."""

    level: float
    names: tuple[str, ...]
    notices: list[Notice] = field(default_factory=list)
    policy: Any = None  # for early exercise: an `exercise.policy.Policy`, once the grid is known

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code=code, message=message))


class Outlook(NamedTuple):
    """For an exercise rule: what else is known of the market, and numbers of mean zero from the step just taken."""

    features: tuple[Value, ...] = ()
    shocks: tuple[Value, ...] = ()
    jump_shocks: tuple[Value, ...] = ()


class Date(NamedTuple):
    """A date of the grid. `due` has a flag for each of the payoff's schedules."""

    level: Real
    sampled_level: Value  # the same as a plain number, for a payoff that scales or does not use the primitives
    log_level: Value
    spots: tuple[Value, ...]
    time: Value
    due: tuple[Value, ...]
    turn: Value  # the count of steps so far
    discount: Value
    outlook: Outlook  # empty unless the payoff `sees_live_spot`


class Expiry(NamedTuple):
    level: Real
    watched: Value  # the payoff's Extremum or Average
    scale: Real  # see `Payoff.scales`
    discount: Value


class Corridor(NamedTuple):
    """The payoff ends when the level touches a wall on one of the dates, or at any time if there are none."""

    lower: Value | None
    upper: Value | None
    dates: Array | None
    paid_at_hit: Value | None = None
    log_width: float | None = None  # between two walls


class Extremum(NamedTuple):
    """The highest (side 1) or lowest (side -1) of `start` and the whole path. The payoff must be linear in it."""

    side: int
    start: Value


class Average(NamedTuple):
    """The integral over time of the level, or of its logarithm, from `start` on."""

    geometric: bool
    start: float


class Payoff:
    """A starting state, an update at each date, and what is paid. A subclass makes its numbers when it is made."""

    schedules: tuple[Array | None, ...] = ()
    corridor: Corridor | None = None
    watch: Extremum | Average | None = None
    # Whether `observe` and `settle` accept a Piecewise level, and make every jump and kink from the primitives.
    uses_primitives = True
    # Whether, instead, `observe` sees levels up to an unknown factor, which `settle` then applies as `Expiry.scale`.
    scales = False
    # Whether an observation today sees a spot that moves with delta, rather than one already fixed.
    sees_live_spot = False
    # A payoff whose mean is at least this one's true price, where this one's is at most that.
    upper_bound: "Payoff | None" = None

    def start(self) -> State:
        return ()

    def observe(self, state: State, date: Date) -> tuple[State, Real | float]:
        """The next state, and what is paid on this date. It is called on every date of the grid."""
        return state, 0.0

    def settle(self, state: State, expiry: Expiry) -> Real:
        """What is paid at expiry, after the last `observe`."""
        return lift(0.0)

    def aim(self, grid: Grid) -> Array | None:
        """Weights on the steps' ends, if that sum of the path decides the payoff better than its end point does."""
        return None


class AtExpiry(Payoff):
    """A function of the final level, paid unless the path has left the corridor."""

    def __init__(self, pays: Callable[[Real], Real | Operand], corridor: Corridor | None = None) -> None:
        self._pays, self.corridor = pays, corridor

    def settle(self, state: State, expiry: Expiry) -> Real:
        return expiry.level * 0.0 + self._pays(expiry.level)
