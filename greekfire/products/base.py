"""What every contract has."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

from greekfire.core import limits
from greekfire.core.fields import Choice, Level, Signed, Time, items
from greekfire.core.schema import Schema
from greekfire.formulas.setting import Formula, NoFormula, Setting
from greekfire.models.market import Market
from greekfire.products.payoff import Payoff, Today
from greekfire.products.underlying import Level as ObservedLevel

Examples = list[dict[str, object]]


class Underlying(Schema):
    """The sum, least or greatest of weight times spot, which the contract observes as its spot."""

    type: Choice[Literal["basket", "worst_of", "best_of"]]
    weights: Annotated[tuple[Signed, ...], items(1, limits.MAX_ASSETS)] | None = None
    """One per asset; 1 unless given."""
    initial_levels: Annotated[tuple[Level, ...], items(1, limits.MAX_ASSETS)] | None = None
    """Each spot is first divided by its own."""


class Contract(Schema):
    # Terms for a spot of 100 and a year to expiry, in each form that changes which methods apply.
    examples: ClassVar[Examples]
    needs_underlying: ClassVar[bool] = True
    has_upper_bound: ClassVar[bool] = False

    expiry: Time
    """Years from now, a date, or a tenor such as 3M."""
    underlying: Underlying | None = None
    """What the contract observes, where the market has several assets."""

    def formula(self, setting: Setting) -> Formula:
        """The contract's closed form, lowered. It raises NoFormula where there is none."""
        raise NoFormula

    def legs(self, today: Today) -> list[Payoff]:
        """The payoffs whose sum is the contract. Called while tracing."""
        raise NotImplementedError

    def simplified(self, market: Market) -> "Contract":
        """A contract of exactly the same worth in this market, that is easier to simulate."""
        return self

    def opposite(self) -> "tuple[Contract, int] | None":
        """For put-call parity: a contract and a sign, such that this less that times the sign is linear in spots."""
        return None

    def initial_levels(self, spots: Sequence[float]) -> Sequence[float]:
        """What each spot is divided by."""
        return (self.underlying and self.underlying.initial_levels) or [1.0] * len(spots)

    def level(self, spots: Sequence[float]) -> ObservedLevel:
        if self.underlying is None:
            return ObservedLevel("spot" if len(spots) == 1 else "basket", [1.0] * len(spots), spots)
        weights = self.underlying.weights or [1.0] * len(spots)
        scales = [weight / initial for weight, initial in zip(weights, self.initial_levels(spots), strict=True)]
        return ObservedLevel(self.underlying.type, scales, spots)
