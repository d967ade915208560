"""What a product asks of the path, and pays. It never sees a model, a generator or a Greek."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from greekfire.core.curves import Curve
from greekfire.core.estimates import Notice
from greekfire.core.observation import Cashflow, Expiry, Observation, Outcome, State
from greekfire.core.params import Lowered, real, table
from greekfire.core.primitives import Real
from greekfire.core.timeline import SAME_DATE, Array, Flags, Timeline
from greekfire.kernel.value import Table, Value
from greekfire.products.grid_terms import GridTerms
from greekfire.products.underlying import ObservedLevel

EVERY_STEP = None  # as a schedule: whatever times the timeline has
ByDate: TypeAlias = Value | Table  # one number, or one for each date of a payoff's first schedule


def by_date(values: Array) -> ByDate:
    """A single number wherever that will do, so that the kernel can work on it once, ahead of its loop."""
    return real(values[0]) if (values == values[0]).all() else table(values)


def on_date(term: ByDate, number: Value) -> Value:
    return term[number] if isinstance(term, Table) else term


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

    def as_a_spot(self, level: float, asset: int) -> float:
        """Where this asset stands when the underlying is at that level. A basket's assets are taken to move in step."""
        if self.level.is_linear:
            return level / self.spot * self.spots[asset]
        return level / float(self.level.weights[asset])

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code=code, message=message))


class Barriers(NamedTuple):
    """The payoff ends when the level touches one on any of the dates, or at any time if there are none."""

    lower: Value | None
    upper: ByDate | None
    dates: Array | None
    rebate: ByDate | None = None  # paid at the hit
    window: Array | None = None  # with no dates: the times that it is watched between, from 0 up to expiry


class Extremum(NamedTuple):
    """The highest (side 1) or lowest (side -1) of `start` and the whole path. The payoff must be linear in it."""

    side: int
    start: Value


class Record(NamedTuple):
    """The highest (side 1) or lowest (side -1) that the level, or one asset's spot, has been."""

    side: int
    asset: int | None = None


class Average(NamedTuple):
    """The integral over time of the level, or of its logarithm, from `start` on."""

    is_geometric: bool
    start: float
    has_begun: bool


class Payment(NamedTuple):
    time: float
    amount: float


def present_values(payments: Sequence[Payment], discounting: Curve) -> Array:
    times, amounts = np.reshape(payments, (-1, 2)).T
    return np.asarray(amounts * np.exp(-discounting.integral(times)))


@dataclass(frozen=True, eq=False)
class OwnDates:
    """A running contract's dates from today on: in its own times, which count from its start, and in years from now."""

    own: Array
    ahead: Array
    elapsed: float

    def to_come(self, own_times: Array) -> Array:
        """In years from now, those of its dates that have not passed."""
        return np.asarray(self.ahead[self.own.searchsorted(own_times[own_times >= self.own[0]])])

    def own_times(self, times: Array) -> Array:
        """Each date gets back its very number, since a script may compare `time` with it."""
        nearest = self.ahead.searchsorted(times - SAME_DATE).clip(0, len(self.own) - 1)
        return np.where(np.abs(self.ahead[nearest] - times) <= SAME_DATE, self.own[nearest], times + self.elapsed)


class Past(Lowered):
    """Where a payoff resumes. The ledger applies it, so the payoff still sees the times and dates of its term sheet."""

    state: State
    state_before_today: State | None  # if today's observation is in `state`, which leaves only today's rights
    integral: Value | None  # of its average
    dates_passed: tuple[Value, ...]  # of each schedule
    years: Value
    dates: OwnDates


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
    knock_in: Value | None = None  # a continuous lower barrier that ends nothing: see `Observation.untouched`
    extremum: Extremum | None = None
    average: Average | None = None
    # The first of its state are these. They are kept up to date before each `observe`, which may start them afresh.
    records: tuple[Record, ...] = ()
    # What ageing adds.
    past: Past | None = None
    owed: Array | None = None  # a row for each Payment that is fixed already

    @property
    def is_monitored(self) -> bool:
        """Whether anything looks at the path between the timeline's times."""
        return bool(self.extremum or self.records or self.average or self.continuous_barrier)

    @property
    def reads_rates(self) -> bool:
        """Whether it calls `Observation.zero_rate`."""
        return False

    @property
    def stops_itself(self) -> bool:
        """If so, the last of its state is 1 until it does, and then 0."""
        return False

    @property
    def continuous_barrier(self) -> Barriers | None:
        if self.knock_in is not None:
            return Barriers(self.knock_in, None, None)
        return self.barrier if self.barrier and self.barrier.dates is None else None

    @property
    def dates(self) -> list[Array]:
        """Those that a timeline must have."""
        dated = [*self.schedules, *((self.barrier.dates, self.barrier.window) if self.barrier else ())]
        return [each for each in dated if each is not None]

    def start(self) -> State:
        return ()

    def observe(self, state: State, observation: Observation) -> Outcome:
        """It is also called on steps where nothing is due, and must then neither pay nor change its state."""
        return Outcome(state)

    def settle(self, state: State, expiry: Expiry) -> tuple[Cashflow, ...]:
        """What is fixed at expiry, after the last `observe`."""
        return ()

    def resumed(self, **fields: Any) -> Self:
        """With these fields as they stand on a later day."""
        return replace(self, **fields)

    def grid_terms(self, expiry: float) -> GridTerms:
        """On the host: the same in plain numbers. See `Contract.suits_a_grid`."""
        raise NotImplementedError

    def principal_direction(self, timeline: Timeline) -> Array | None:
        """Weights on the steps' ends, if that sum of the path decides the payoff better than its end point does."""
        return None


class Redeemable(Payoff):
    """A note. Its barrier or its issuer may end it on the dates of its first schedule; else it repays at expiry."""

    may_be_called: Flags  # on each of those dates

    def resumed(self, **fields: Any) -> Self:
        passed = len(self.may_be_called) - len(fields["schedules"][0])
        return replace(self, **fields, may_be_called=self.may_be_called[passed:])

    def chance_of_loss(self, state: State, expiry: Expiry) -> Real:
        """That it repays less than its notional, given that it has reached expiry."""
        raise NotImplementedError
