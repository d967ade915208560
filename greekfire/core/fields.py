"""The annotated types that the models' fields are made of."""

import datetime
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints, WithJsonSchema

from greekfire.core import limits
from greekfire.core.calendar import read_date, read_date_and_time
from greekfire.core.errors import Refusal
from greekfire.core.scalars import DATE_FORMS, AnyCase, Number, Years

T = TypeVar("T")
PERCENT_HINT = 'it is a fraction, so 20% is 0.2 or "20%"'


def items(least: int, most: int) -> Any:
    """Bounds a list's length, and stops at its first faulty item."""
    return Field(min_length=least, max_length=most, fail_fast=True)


def increasing(values: Sequence[float]) -> Sequence[float]:
    for index, (earlier, later) in enumerate(pairwise(values), 1):
        if later <= earlier:
            raise Refusal((index,), f"{later:.10g} follows {earlier:.10g}; send them in increasing order, each once")
    return values


def _printable(name: str) -> str:
    if any(unicodedata.category(letter) in ("Cc", "Zl", "Zp") for letter in name):
        raise ValueError("send a name with no line breaks or control characters")
    return name


INCREASING = AfterValidator(increasing)

Choice = Annotated[T, AnyCase()]
Option = Choice[Literal["call", "put"]]

Level = Annotated[float, Number(limits.MIN_LEVEL, limits.MAX_LEVEL)]
"""A spot or a barrier: above zero."""
Amount = Annotated[float, Number(0, limits.MAX_LEVEL)]
"""A strike or a payment: zero or more."""
Signed = Annotated[float, Number(-limits.MAX_LEVEL, limits.MAX_LEVEL, percent=True)]
Fraction = Annotated[float, Number(0, 10, PERCENT_HINT, percent=True)]
Rate = Annotated[float, Number(-limits.MAX_RATE, limits.MAX_RATE, PERCENT_HINT, percent=True)]
Volatility = Annotated[float, Number(0, limits.MAX_VOLATILITY, PERCENT_HINT, percent=True)]
Correlation = Annotated[float, Number(-1, 1, PERCENT_HINT, percent=True)]

Time = Annotated[float, Years(0, limits.MAX_YEARS, "times are years from now")]
SignedTime = Annotated[float, Years(-limits.MAX_YEARS, limits.MAX_YEARS, "times are years from now")]
ContractTime = Annotated[float, Years(0, limits.MAX_YEARS, "times are years from now", in_order=True)]
"""One from which the calendar can find its date again, even if other dates share its year fraction."""
SignedContractTime = Annotated[
    float, Years(-limits.MAX_YEARS, limits.MAX_YEARS, "times are years from now", in_order=True)
]
Date = Annotated[datetime.date, BeforeValidator(read_date)]
DateAndTime = Annotated[
    datetime.datetime | datetime.date, BeforeValidator(read_date_and_time), WithJsonSchema({"anyOf": DATE_FORMS})
]

Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=limits.MAX_NAME_LENGTH),
    AfterValidator(_printable),
]
