"""Annotations that read one number or word as people type it, and say what to send when they cannot."""

import datetime
import math
import numbers
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, get_args

import numpy as np
from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from greekfire.core import calendar, limits, tenors
from greekfire.core.errors import quote, unknown
from greekfire.kernel.checkpoints import checkpoint

_DECIMAL = r"[+-]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][+-]?\d{1,3})?"
# Spaces are never given back: trying each way to share them out would take the square of their number.
_NUMBER = re.compile(rf"\s*+({_DECIMAL})\s*+(%?)\s*+")
_INITIALS = {"c": "call", "p": "put"}
DATE_FORMS = [{"type": "string", "format": "date"}, {"type": "string", "pattern": r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d"}]


def exact_number(value: object) -> Decimal:
    """Decimal keeps a 64-bit seed whole, and makes "7%" the very float that 0.07 is."""
    if type(value) is int:  # The usual case, spared the slow tests for abstract classes below.
        return Decimal(value)
    checkpoint()
    if isinstance(value, str) and (match := _NUMBER.fullmatch(value.replace("\N{MINUS SIGN}", "-"))):
        return Decimal(match[1]).scaleb(-2) if match[2] else Decimal(match[1])
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real | Decimal):
        raise ValueError(f"send a number, not {quote(value)}")
    return Decimal(int(value)) if isinstance(value, numbers.Integral) else Decimal(float(value))


@dataclass(frozen=True)
class Number:
    """A finite float from `low` to `high`. `hint` is added to the message when it is out of range."""

    low: float
    high: float
    hint: str = ""
    percent: bool = False

    def read(self, value: object) -> float:
        if isinstance(value, str) and "%" in value and not self.percent:
            raise ValueError(f"send the number itself, not a percentage such as {quote(value)}")
        number = value if type(value) is float else float(exact_number(value))
        if self.low <= number <= self.high:
            return number + 0.0  # Turns -0.0 into 0.0.
        if not math.isfinite(number):
            raise ValueError("send a finite number")
        raise ValueError(f"send a number from {self.low:g} to {self.high:g}, not {number:.12g}{self._aside}")

    @property
    def _aside(self) -> str:
        return f"; {self.hint}" if self.hint else ""

    def as_text(self) -> list[dict[str, Any]]:
        return [{"type": "string", "pattern": f"^{_DECIMAL}{' ?%?' if self.percent else ''}$"}]

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self.read, core_schema.float_schema())

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        plain = {"type": "number", "minimum": self.low, "maximum": self.high}
        return {"anyOf": [plain, *self.as_text()]} if handler.mode == "validation" else plain


@dataclass(frozen=True)
class Years(Number):
    """A time in years from now, which may be sent as a date or a tenor."""

    in_order: bool = False  # dates that share a year fraction stay apart, by a hair

    def read(self, value: object) -> float:
        if calendar.is_date(value):
            years = calendar.years_until(value, in_order=self.in_order)
            return self._in_range(years, str(value).strip(), "date", "valuation_date")
        if tenors.is_tenor(value):
            tenor = tenors.read_tenor(value)
            return self._in_range(calendar.years_in(tenor, in_order=self.in_order), str(tenor), "tenor", "today")
        if isinstance(value, datetime.timedelta):
            return self._in_range(calendar.years_after(value), str(value), "duration", "today")
        years = super().read(value)
        return years if abs(years) >= limits.MIN_YEARS else 0.0

    def _in_range(self, years: float, sent: str, form: str, origin: str) -> float:
        if not self.low <= years <= self.high:
            raise ValueError(
                f"{sent} is {years:.6g} years from {calendar.origin_of_times() or origin}; "
                f"send a {form} {self.low:g} to {self.high:g} years from it{self._aside}"
            )
        return years

    def as_text(self) -> list[dict[str, Any]]:
        tenor = {"type": "string", "pattern": f"^{tenors.PATTERN}$", "description": "A tenor: 10D, 5BD, 2W, 3M or 1Y."}
        overnight = {"type": "string", "pattern": f"^{tenors.OVERNIGHT}$", "description": "The next business day."}
        return [*DATE_FORMS, tenor, overnight, *super().as_text()]


@dataclass(frozen=True)
class Whole:
    """An integer from `low` to `high`, which may be written as 1e6."""

    low: int
    high: int

    def read(self, value: object) -> int:
        exact = exact_number(value)
        if not (exact.is_finite() and self.low <= exact <= self.high and exact == int(exact)):
            raise ValueError(f"send a whole number from {self.low:,} to {self.high:,}, not {quote(value)}")
        return int(exact)

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self.read, core_schema.int_schema())

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"type": "integer", "minimum": self.low, "maximum": self.high}


def spelling(value: object) -> str | None:
    """A choice in the spelling that the models use: "Worst-of" is "worst_of"."""
    return value.strip().lower().replace("-", "_").replace(" ", "_") if isinstance(value, str) else None


class AnyCase:
    """Marks a Literal whose words are accepted in any letter case."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        words = get_args(source)

        def read(value: object) -> object:
            if (word := spelling(value)) not in words:
                word = _INITIALS.get(word or "")
                if word not in words:
                    raise ValueError(unknown("choice", value, words))
            return word

        return core_schema.no_info_before_validator_function(read, handler(source))
