"""A grid of implied volatilities, as a request gives it."""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import INCREASING
from greekfire.core.scalars import Number
from greekfire.core.schema import Schema, is_absent
from greekfire.core.short_limits import ShortVolatility, check_volatility
from greekfire.models.quoted_grid import POINTS, Levels, Times, check_grid

_ROUNDING_SHARE = 0.1  # of the standard deviation to the first quoted time
_MOST_ROUNDING = 0.005
_Moneyness = Annotated[
    tuple[Annotated[float, Number(1e-6, 1e6, "it is a fraction of the spot, so 90% is 0.9", percent=True)], ...],
    POINTS,
    INCREASING,
]


class _Derived(NamedTuple):
    """What every valuation asks for many times, and would take a pass over thousands of quotes."""

    hash: int
    values: NDArray[np.float64]
    highest: float


class SurfaceQuotes(Schema):
    __slots__ = ("_derived",)  # Pydantic neither copies nor compares a slot.

    follows_spot: ClassVar[bool] = False  # Its strikes move in proportion to the spot: sticky moneyness.

    type: Literal["surface"] = "surface"
    times: Times
    strikes: Levels | None = Field(default=None, exclude_if=is_absent)
    moneyness: _Moneyness | None = Field(default=None, exclude_if=is_absent)
    """Fractions of today's spot, in place of `strikes`."""
    values: Annotated[tuple[Annotated[tuple[ShortVolatility | None, ...], POINTS], ...], POINTS]
    """Null where there is no quote."""

    @property
    def strike_array(self) -> NDArray[np.float64]:
        assert self.strikes is not None, "moneyness has no strikes until `tidy` has seen the spot"
        return np.array(self.strikes)

    def strikes_after(self, spot_ratio: float) -> NDArray[np.float64]:
        """Once the spot has moved by that factor."""
        return self.strike_array * spot_ratio if self.follows_spot else self.strike_array

    @property
    def value_array(self) -> NDArray[np.float64]:
        """A null is NaN. It is read-only."""
        return self._derive().values

    @property
    def highest(self) -> float:
        return self._derive().highest

    def __hash__(self) -> int:
        return self._derive().hash

    def _derive(self) -> _Derived:
        if (derived := getattr(self, "_derived", None)) is None:
            values = np.array(self.values, dtype=np.float64)
            values.flags.writeable = False
            derived = _Derived(hash((self.times, self.strikes, self.values)), values, float(np.nanmax(values)))
            object.__setattr__(self, "_derived", derived)
        return derived

    def spot_rounding(self) -> float:
        """The share by which the spot may be rounded, for what is fitted to these quotes."""
        narrowest = min(filter(None, self.values[0]), default=0.0) * math.sqrt(self.times[0])
        return min(_ROUNDING_SHARE * narrowest, _MOST_ROUNDING)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.strikes and self.moneyness:
            raise Refusal(("moneyness",), "the surface has strikes too; send one or the other")
        columns = self.strikes or self.moneyness
        if not columns:
            raise Refusal(("strikes",), "this field is required, unless the surface has moneyness")
        check_grid(self.values, self.times, len(columns), "strikes")
        if self.times[0] == 0:
            raise Refusal(("times", 0), "an option that expires now has no implied volatility; send times above 0")
        if all(value is None for row in self.values for value in row):
            raise Refusal(("values",), "every value is null; send at least one quote")
        for index, (time, row) in enumerate(zip(self.times, self.values, strict=True)):
            highest = max(filter(None, row), default=row[0])
            check_volatility(highest, time, ("values", index, row.index(highest)))
        return self
