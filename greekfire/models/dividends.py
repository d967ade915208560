"""Cash dividends."""

from typing import Annotated

from greekfire.core import limits
from greekfire.core.fields import Amount
from greekfire.core.scalars import Years
from greekfire.core.schema import Schema

_FUTURE = Years(limits.MIN_YEARS, limits.MAX_YEARS, "leave out a dividend that today's spot is already without")


class Dividend(Schema):
    """The spot drops by `amount` at `time`, though not below 0."""

    time: Annotated[float, _FUTURE]
    amount: Amount
