"""An asset's past levels, by date."""

import datetime
from typing import Annotated, Any

import numpy as np
from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from greekfire.core import limits
from greekfire.core.business_days import Days
from greekfire.core.calendar import read_date
from greekfire.core.errors import Refusal, quote
from greekfire.core.plain import is_missing
from greekfire.core.scalars import Number
from greekfire.core.timeline import Array

_LEVEL = Number(limits.MIN_LEVEL, limits.MAX_LEVEL)


class Closes:
    """Frozen and hashable, as the market that holds it is."""

    def __init__(self, levels: dict[datetime.date, float]) -> None:
        days = sorted(levels)
        self.days: Days = np.array(days, "datetime64[D]")
        self.levels: Array = np.array([levels[day] for day in days], float)
        self._contents = self.days.tobytes() + self.levels.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Closes) and other._contents == self._contents

    def __hash__(self) -> int:
        return hash(self._contents)

    def __repr__(self) -> str:
        return repr(self.by_date())

    def by_date(self) -> dict[str, float]:
        return dict(zip(map(str, self.days), self.levels.tolist(), strict=True))

    def on(self, days: Days) -> Array:
        """NaN where there is none."""
        found = self.days.searchsorted(days)
        is_known = np.append(self.days, np.datetime64("NaT", "D"))[found] == days
        return np.where(is_known, np.append(self.levels, np.nan)[found], np.nan)


NO_CLOSES = Closes({})


def _read(sent: Any) -> Closes:
    """From anything that has items, such as a pandas Series. A null is a day with no close."""
    if isinstance(sent, Closes):
        return sent
    if not hasattr(sent, "items"):
        raise ValueError(f'send levels by date, such as {{"2026-03-13": 101.2}}, not {quote(sent)}')
    if len(sent) > limits.MAX_DATES:
        raise ValueError(f"there are {len(sent):,}; send at most {limits.MAX_DATES:,} closes")
    levels: dict[datetime.date, float] = {}
    for date, level in sent.items():
        try:
            if (day := read_date(date)) in levels:
                raise ValueError(f"{day} has two closes; send one")
            if not is_missing(level):
                levels[day] = _LEVEL.read(level)
        except ValueError as error:
            raise Refusal((str(date),), str(error)) from None
    return Closes(levels)


class _Field:
    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        written = core_schema.plain_serializer_function_ser_schema(Closes.by_date)
        return core_schema.no_info_plain_validator_function(_read, serialization=written)

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        level = {"type": "number", "minimum": _LEVEL.low, "maximum": _LEVEL.high}
        return {"type": "object", "propertyNames": {"format": "date"}, "additionalProperties": level}


ClosesForm = Annotated[Closes, _Field()]
