"""A grid of implied volatilities, as a request gives it."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Volatility
from greekfire.core.schema import Schema
from greekfire.models.quoted_grid import POINTS, Levels, Times, check_grid


class Surface(Schema):
    """Implied volatilities, a row per expiry, simulated as their local volatility."""

    type: Literal["surface"] = "surface"
    times: Times
    strikes: Levels
    values: Annotated[tuple[Annotated[tuple[Volatility, ...], POINTS], ...], POINTS]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_grid(self.values, self.times, len(self.strikes), "strikes")
        if self.times[0] == 0:
            raise Refusal(("times", 0), "an option that expires now has no implied volatility; send times above 0")
        return self
