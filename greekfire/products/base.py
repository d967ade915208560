"""What every contract states."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import AfterValidator, ValidationInfo

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import Choice, ContractTime, Level, Option, Signed, items
from greekfire.core.payment_lag import CalendarLag, PaymentLag
from greekfire.core.scalars import Number
from greekfire.core.schedule import Count, Rolled, rough_count
from greekfire.core.schema import Schema, revised
from greekfire.core.timeline import SAME_DATE, Array
from greekfire.formulas.setting import Formula, NoFormula, Setting
from greekfire.models.market import Market
from greekfire.products.payoff import Payoff, Today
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
    is_the_underlying: ClassVar[bool] = False  # It is shares, which need no engine but the spot.
    level_terms: ClassVar[tuple[str, ...]] = ()  # fields that a plot of paths should mark

    expiry: ContractTime
    """Years from now, a date, or a tenor such as 3M."""
    underlying: Underlying | None = None
    """What the contract observes, where the market has several assets."""
    payment_lag: PaymentLag = 0.0
    """Each payment falls this long after the date that fixes it: years, or a tenor such as 2BD."""

    @abstractmethod
    def payoffs(self, today: Today) -> list[Payoff]:
        """Those whose sum is the contract."""

    @abstractmethod
    def terms_after(self, years: float, today: Today) -> Terms:
        """The fields, besides `expiry`, that differ that much later if the spot stays where it is.

        With 0 years too, whatever the contract takes from today's market is written into its terms.
        """

    def aged(self, years: float, today: Today) -> "Contract":
        """The same trade, fit to be priced on another market or on a later day."""
        if years > self.expiry + SAME_DATE:
            raise Refusal((), f"the contract has expired by then; send a shift of at most {self.expiry:g}")
        lag = self.payment_lag
        if isinstance(lag, CalendarLag):
            lag = replace(lag, elapsed=lag.elapsed + years)
        return revised(self, expiry=max(self.expiry - years, 0.0), payment_lag=lag, **self.terms_after(years, today))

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

    def levels(self, today: Today) -> dict[str, float]:
        """Its strikes and barriers, by field."""
        return {name: level for name in self.level_terms if (level := getattr(self, name)) is not None}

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
        names, spots = zip(*[(asset.name or "", asset.spot) for asset in market.quoted_assets], strict=True)
        return Today(self.level(spots), names, spots, [])
