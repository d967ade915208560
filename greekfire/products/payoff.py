"""What a product asks of the path, and pays. It never sees a model, a generator or a Greek."""

from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

from greekfire.core.estimates import Notice
from greekfire.core.observation import Cashflow, Expiry, Observation, Outcome, State
from greekfire.core.params import Lowered
from greekfire.core.timeline import Array, Timeline
from greekfire.kernel.value import Value
from greekfire.products.underlying import ObservedLevel

EVERY_STEP = None  # as a schedule: whatever times the timeline has


class Today(NamedTuple):
    """Where the contract stands now. Terms that default to these numbers stay fixed under every Greek."""

    level: ObservedLevel
    names: tuple[str, ...]
    spots: tuple[float, ...]
    notices: list[Notice]

    @property
    def spot(self) -> float:
        """What the contract observes as its spot."""
        return self.level.today

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code=code, message=message))


class Barriers(NamedTuple):
    """The payoff ends when the level touches one on any of the dates, or at any time if there are none."""

    lower: Value | None
    upper: Value | None
    dates: Array | None
    rebate: Value | None = None  # paid at the hit


class Extremum(NamedTuple):
    """The highest (side 1) or lowest (side -1) of `start` and the whole path. The payoff must be linear in it."""

    side: int
    start: Value


class Average(NamedTuple):
    """The integral over time of the level, or of its logarithm, from `start` on."""

    is_geometric: bool
    start: float
    has_begun: bool


class Payoff(Lowered):
    """A starting state, an update at each date, and what is paid."""

    # Whether `observe` and `settle` accept a Piecewise level, and make every jump and kink from the primitives.
    uses_primitives: ClassVar[bool] = True
    # Whether, instead, `observe` sees levels up to an unknown factor, which `settle` then applies as `Expiry.scale`.
    scales: ClassVar[bool] = False

    _: KW_ONLY
    schedules: tuple[Array | None, ...] = ()
    # What is watched for it between its dates.
    barrier: Barriers | None = None
    extremum: Extremum | None = None
    average: Average | None = None

    @property
    def is_monitored(self) -> bool:
        """Whether anything looks at the path between the timeline's times."""
        return bool(self.extremum or self.average or (self.barrier and self.barrier.dates is None))

    @property
    def dates(self) -> list[Array]:
        """Those that a timeline must have."""
        dated = [*self.schedules, self.barrier.dates if self.barrier else None]
        return [each for each in dated if each is not None]

    def start(self) -> State:
        return ()

    def observe(self, state: State, observation: Observation) -> Outcome:
        """It is also called on steps where nothing is due, and must then neither pay nor change its state."""
        return Outcome(state)

    def settle(self, state: State, expiry: Expiry) -> tuple[Cashflow, ...]:
        """What is fixed at expiry, after the last `observe`."""
        return ()

    def principal_direction(self, timeline: Timeline) -> Array | None:
        """Weights on the steps' ends, if that sum of the path decides the payoff better than its end point does."""
        return None
