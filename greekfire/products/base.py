"""What every contract states."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, ModelWrapValidatorHandler, ValidationInfo, model_validator

from greekfire.core import limits
from greekfire.core.calendar import current_calendar, dated_on, read_date
from greekfire.core.day_counts import Calendar
from greekfire.core.errors import Refusal
from greekfire.core.fields import Choice, ContractTime, Date, Level, Option, Signed, items
from greekfire.core.payment_lag import CalendarLag, PaymentLag
from greekfire.core.scalars import Number
from greekfire.core.schedule import Count, Rolled, rough_count
from greekfire.core.schema import Schema, is_absent
from greekfire.core.timeline import Array
from greekfire.formulas.setting import Formula, NoFormula, Setting
from greekfire.models.market import Market
from greekfire.products.history import History
from greekfire.products.payoff import Payment, Payoff, Today
from greekfire.products.underlying import ObservedLevel, lower_level

Examples = list[dict[str, object]]
Terms = dict[str, Any]


class Underlying(Schema):
    """The sum, least or greatest of weight times spot, which the contract observes as its spot."""

    type: Choice[Literal["basket", "worst_of", "best_of"]]
    weights: Annotated[tuple[Signed, ...], items(1, limits.MAX_ASSETS)] | None = None
    """One per asset; 1 unless given."""
    initial_levels: Annotated[tuple[Level, ...], items(1, limits.MAX_ASSETS)] | None = None
    """Each spot is first divided by its own."""


def _at_least(least: float) -> AfterValidator:
    """Unless the contract's underlying can be negative."""

    def check(level: float, info: ValidationInfo) -> float:
        underlying = (info.data or {}).get("underlying")
        if level < least and not (underlying and min(underlying.weights or [0]) < 0):
            raise ValueError(
                f"send a number from {least:g} to {limits.MAX_LEVEL:g}, not {level:.12g}; "
                "it may be negative only on an underlying with a negative weight"
            )
        return level

    return AfterValidator(check)


Strike = Annotated[float, Number(-limits.MAX_LEVEL, limits.MAX_LEVEL), _at_least(0)]
PastLevel = Annotated[float, Number(-limits.MAX_LEVEL, limits.MAX_LEVEL), _at_least(limits.MIN_LEVEL)]


class Opposite(NamedTuple):
    """For put-call parity: a contract less `sign` times this one is linear in the spots."""

    contract: "Contract"
    sign: int


class VanillaTerms(NamedTuple):
    option: Option
    strike: float | None


class OrdinaryLevels(NamedTuple):
    """The underlying ends below `low` on many paths, and above `high` on as many."""

    low: float
    high: float

    def reach(self, option: Option, strike: float) -> bool:
        return strike <= self.high if option == "call" else strike >= self.low


class ExerciseTerms(NamedTuple):
    """When a right can be due, and who has one."""

    dates: Array | None  # in order and distinct, or None for any time
    by_holder: bool = True
    by_issuer: bool = False
    vanilla: tuple[float, float] | None = None  # (sign, strike), if all that it pays is sign * (level - strike)


class Contract(Schema):
    # Terms for a spot of 100 and a year to expiry, in each form that changes which methods apply.
    examples: ClassVar[Examples]
    needs_underlying: ClassVar[bool] = True
    suits_a_grid: ClassVar[bool] = False  # Each of its payoffs has `grid_terms`, so finite differences can value it.
    pays_on_final_level: ClassVar[bool] = False  # It is one payoff with `grid_terms`, and has no event before expiry.
    may_be_negative: ClassVar[bool] = False  # Its formula's price may.
    is_the_underlying: ClassVar[bool] = False  # It is shares, which need no engine but the spot.
    level_terms: ClassVar[tuple[str, ...]] = ()  # fields that a plot of paths should mark
    coupon_terms: ClassVar[tuple[str, ...]] = ()  # fields that are small fractions of a notional

    expiry: ContractTime
    """Years from now, a date, or a tenor such as 3M."""
    underlying: Underlying | None = None
    """What the contract observes, where the market has several assets."""
    payment_lag: PaymentLag = 0.0
    """Each payment falls this long after the date that fixes it: years, or a tenor such as 2BD."""
    trade_date: Date | None = Field(default=None, exclude_if=is_absent)
    """The day on which it was struck. Its times then count from that day, and its past is read from `closes`."""

    @abstractmethod
    def payoffs(self, today: Today) -> list[Payoff]:
        """Those whose sum is the contract."""

    @model_validator(mode="wrap")
    @classmethod
    def _count_from_trade_date(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not (isinstance(data, Mapping) and data.get("trade_date") is not None):
            return handler(data)
        with dated_on(first_day_of(data["trade_date"], current_calendar()), "trade_date"):
            return handler(data)

    def restated(self, history: History) -> Terms | None:
        """The fields, besides `expiry`, in which it can say where its past has left it.

        Every contract ages without this. One that states them keeps its formula, its grid and its controls as it does.
        """
        return None

    def term_struck_today(self) -> str | None:
        """What it takes from the spot on its first day, if anything."""
        return None

    @property
    def has_ended(self) -> bool:
        """If so, it is worth what it is `owed`."""
        return False

    @property
    def owed(self) -> tuple[Payment, ...]:
        """What its past has fixed, and is still to be paid."""
        return ()

    def date_count(self) -> int:
        """About how many dates and listed terms it has, found without making any date."""
        return sum(
            rough_count(each, self.expiry) for each in vars(self).values() if type(each) in (Count, Rolled, tuple)
        )

    def pays_late(self) -> bool:
        """Whether `payment_times` may differ from the fixing times."""
        return bool(self.payment_lag)

    def payment_times(self, fixing_times: Array) -> Array:
        """When it pays what is fixed at each time: rebates, exercise, and cash flows that name no time of their own."""
        lag = self.payment_lag
        return lag.payment_times(fixing_times) if isinstance(lag, CalendarLag) else fixing_times + lag

    def formula(self, setting: Setting) -> Formula:
        """The contract's closed form, lowered. It raises NoFormula where there is none."""
        raise NoFormula

    def exercise_terms(self) -> ExerciseTerms | None:
        """A contract whose payoff has a right of exercise must state them."""
        return None

    def simplified(self, market: Market) -> "Contract":
        """A contract of exactly the same worth in this market, that is easier to simulate."""
        return self

    def opposite(self) -> Opposite | None:
        return None

    def geometric_twin(self) -> "Contract | None":
        """For a control: the same on a geometric average."""
        return None

    def vanilla_terms(self) -> VanillaTerms:
        """Those of the European that is most like it."""
        return VanillaTerms("call", None)

    def pays_on_ordinary_paths(self, levels: OrdinaryLevels | None) -> bool:
        """If it is sure to, no pilot need look for a far tail. The levels are None where the model does not tell."""
        return False

    def pays_fixed_cash(self) -> bool:
        return False

    def levels(self, today: Today, since: float = 0.0) -> dict[str, float]:
        """Its strikes and barriers, by field. Of one that varies, the first to apply `since` that time."""
        return {name: level for name in self.level_terms if (level := getattr(self, name)) is not None}

    def jumps_at(self, term: str) -> bool:
        """Whether what it pays jumps at that one of its `levels`, and does not merely bend."""
        return not term.endswith("strike")

    def initial_levels(self, spots: Sequence[float]) -> Sequence[float]:
        """What each spot is divided by."""
        return (self.underlying and self.underlying.initial_levels) or [1.0] * len(spots)

    def level(self, spots: Sequence[float]) -> ObservedLevel:
        if self.underlying is None:
            return lower_level("spot" if len(spots) == 1 else "basket", [1.0] * len(spots), spots)
        weights = self.underlying.weights or [1.0] * len(spots)
        scales = [weight / initial for weight, initial in zip(weights, self.initial_levels(spots), strict=True)]
        return lower_level(self.underlying.type, scales, spots)

    def today(self, market: Market) -> Today:
        if self.trade_date is not None:
            raise TypeError("a contract with a trade_date counts its times from then; age it before it is valued")
        return self.on(*zip(*[(asset.name or "", asset.spot) for asset in market.quoted_assets], strict=True))

    def on(self, names: Sequence[str], spots: Sequence[float]) -> Today:
        return Today(self.level(spots), tuple(names), tuple(spots), [])


def first_day_of(trade_date: object, now: Calendar | None) -> Calendar:
    """The calendar that a trade's own times count on."""
    try:
        day = read_date(trade_date)
    except ValueError as error:
        raise Refusal(("trade_date",), str(error)) from None
    if now is None:
        raise Refusal(("trade_date",), "it needs market.valuation_date (YYYY-MM-DD) in the same request")
    if day > now.today:
        raise Refusal(("trade_date",), f"{day} is after valuation_date ({now.today}); send that day or an earlier one")
    if (now.today - day).days > 366 * limits.MAX_YEARS:
        raise Refusal(("trade_date",), f"send a day within {limits.MAX_YEARS:g} years of valuation_date")
    return now._replace(today=day)
