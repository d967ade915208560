"""A market on a later day. Today moves forward, while the spots and every date stay put."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from greekfire.core import limits
from greekfire.core.curves import ZeroCurve, forward_quotes
from greekfire.core.elapsed import Elapsed
from greekfire.core.schema import Schema, revised
from greekfire.models.base import VolatilityModel
from greekfire.models.dividends import Dividend
from greekfire.models.quanto import ExchangeRateQuanto, Quanto

Part = TypeVar("Part", bound=Schema)


def aged_market(part: Part, elapsed: Elapsed) -> Part:
    """A market, or a part of one, in which whatever counts time has aged."""
    return part.model_copy(update=dict(_aged_fields(part, elapsed)))


def _aged_fields(part: Schema, elapsed: Elapsed) -> Iterator[tuple[str, Any]]:
    for name, value in part:
        if isinstance(value, ZeroCurve):
            times, values = forward_quotes(value, elapsed.years)
            yield name, revised(value, times=times.tolist(), values=values.tolist())
        elif isinstance(value, VolatilityModel):
            yield name, value.aged(elapsed.years)
        elif isinstance(value, Quanto | ExchangeRateQuanto):
            yield name, aged_market(value, elapsed)
        elif name == "assets" and value:
            yield name, tuple(aged_market(asset, elapsed) for asset in value)
        elif name == "dividends" and value:
            yield name, _still_to_come(value, elapsed)


def _still_to_come(dividends: tuple[Dividend, ...], elapsed: Elapsed) -> tuple[Dividend, ...]:
    times = np.array([paid.time for paid in dividends])
    ahead = elapsed.ahead(times)
    remains = ahead > limits.MIN_YEARS
    if elapsed.now:  # Under 30/360 and bus/252, tomorrow may be no time away.
        remains |= (times > 0) & (elapsed.days_of(times) > np.datetime64(elapsed.now.today))
    return tuple(
        paid.model_copy(update={"time": max(time, limits.MIN_YEARS)})
        for paid, time, is_kept in zip(dividends, ahead.tolist(), remains, strict=True)
        if is_kept
    )
