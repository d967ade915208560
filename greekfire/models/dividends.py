"""Discrete dividends, in cash or in proportion to the spot."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from greekfire.core import calendar, limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import Amount
from greekfire.core.scalars import Number, Years
from greekfire.core.schema import Schema, is_absent


@dataclass(frozen=True)
class _ExDate(Years):
    def read(self, value: object) -> float:
        """Under 30/360 and bus/252 tomorrow may be no time away, yet its dividend is still to come."""
        years, dating = super().read(value), calendar.current_calendar()
        is_later = dating and calendar.is_date(value) and calendar.read_date(value) > dating.today
        return max(years, limits.MIN_YEARS) if is_later else years


class Dividend(Schema):
    """At `time` the spot drops by `amount`, though not below 0, or by a `fraction` of itself."""

    time: Annotated[float, _ExDate(-limits.MAX_YEARS, limits.MAX_YEARS, "times are years from now", in_order=True)]
    """The ex-date. One today or earlier is ignored, as the spot is already without it."""
    amount: Amount | None = Field(None, exclude_if=is_absent)
    fraction: Annotated[float, Number(0, 0.999, '2% is 0.02 or "2%"', percent=True)] | None = Field(
        None, exclude_if=is_absent
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.amount is None and self.fraction is None:
            raise Refusal(("amount",), "this field is required, unless the dividend is a fraction of the spot")
        if self.amount is not None and self.fraction is not None:
            raise Refusal(("fraction",), "send amount or fraction; for both, send two dividends with the same time")
        return self


def still_to_come(dividends: tuple[Dividend, ...]) -> tuple[Dividend, ...]:
    return dividends and tuple(each for each in dividends if each.time > 0)
