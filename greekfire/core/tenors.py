"""Lengths of time as the market writes them: 10D, 5BD, 2W, 3M, 1Y, and ON for overnight."""

import re
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.core import limits
from greekfire.core.business_days import DAY, Days, business_days_after
from greekfire.core.errors import quote

PATTERN = r"([+-]?\d{1,6}) ?([Bb]?[Dd]|[WwMmYy])"
OVERNIGHT = "[Oo]/?[Nn]"

_TENOR = re.compile(rf"\s*+(?:{PATTERN}|{OVERNIGHT})\s*+", re.ASCII)
_ATTEMPT = re.compile(r"\s*+[+-]?\d[\d.]{0,9} ?(?:b?d|[wmy])[\w ]{0,12}", re.ASCII | re.IGNORECASE)
_DAYS = {"D": 1, "W": 7}
_MONTHS = {"M": 1, "Y": 12}
_MONTH = np.timedelta64(1, "M")
_BUSINESS_DAYS_A_YEAR = 252


class Tenor(NamedTuple):
    length: int
    unit: str  # D, BD, W, M or Y

    def __str__(self) -> str:
        return f"{self.length}{self.unit}"

    @property
    def years(self) -> float:
        """Its length where there is no date to count from."""
        if self.unit in _DAYS:
            return self.length * _DAYS[self.unit] / 365
        if self.unit in _MONTHS:
            return self.length * _MONTHS[self.unit] / 12
        return self.length / _BUSINESS_DAYS_A_YEAR

    def after(self, starts: Days, business_days: np.busdaycalendar, multiples: NDArray[np.int_] | int = 1) -> Days:
        """The dates that so many of it lead to, or the next business day if that is none, even in the next month."""
        lengths = self.length * np.asarray(multiples)
        if self.unit == "BD":
            # From a closed day, the first business day that is met counts as one.
            roll: Literal["backward", "forward"] = "backward" if self.length > 0 else "forward"
            return business_days_after(starts, lengths, roll, business_days)
        if self.unit in _DAYS:
            ends = starts + lengths * _DAYS[self.unit] * DAY
        else:
            months = starts.astype("datetime64[M]")
            later = months + lengths * _MONTHS[self.unit] * _MONTH
            ends = np.minimum(later + (starts - months), (later + _MONTH).astype("datetime64[D]") - DAY)
        return business_days_after(ends, 0, "forward", business_days)


def is_tenor(value: object) -> bool:
    """Whether it is meant as one, though it may be misspelt, as "1.5Y" and "3 months" are."""
    return isinstance(value, str) and bool(_TENOR.fullmatch(value) or _ATTEMPT.fullmatch(value))


def read_tenor(value: object) -> Tenor:
    match = _TENOR.fullmatch(value) if isinstance(value, str) else None
    if not match:
        raise ValueError(
            f'send a tenor as a whole number and one of D, BD, W, M or Y, such as "18M", not {quote(value)}'
        )
    tenor = Tenor(int(match[1]), match[2].upper()) if match[1] else Tenor(1, "BD")
    if abs(tenor.years) > 2 * limits.MAX_YEARS:  # Far enough out, it would leave the calendar.
        raise ValueError(f"{tenor} is {tenor.years:.6g} years; send a time within {limits.MAX_YEARS:g} years")
    return tenor
