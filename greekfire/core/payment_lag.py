"""How long after the date that fixes it a payment falls."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from greekfire.core import limits
from greekfire.core.business_days import DAY
from greekfire.core.calendar import current_calendar, is_date
from greekfire.core.day_counts import Calendar
from greekfire.core.scalars import Years
from greekfire.core.schedule import distinct
from greekfire.core.tenors import Tenor, is_tenor, read_tenor
from greekfire.core.timeline import SAME_DATE, Array

_YEARS = Years(0, limits.MAX_YEARS, 'it is in years, so two days is "2D" or "2BD"')


@dataclass(frozen=True)
class CalendarLag:
    """A tenor that is counted on the calendar from each fixing date, and so is not always as long."""

    tenor: Tenor
    calendar: Calendar
    elapsed: float = 0.0  # how far a ladder has moved today past the calendar's

    def payment_times(self, fixing_times: Array) -> Array:
        """Each is a time from which the calendar can find its date again."""
        calendar, days = self.calendar, self.calendar.days_of(fixing_times + self.elapsed)
        return fixing_times + (calendar.ordered_years(calendar.after(days, self.tenor)) - calendar.ordered_years(days))

    def changes(self, until: float) -> Array:
        """The times that end a run of fixing dates with the same lag."""
        first, last = self.calendar.days_of(np.array([0.0, until]) + self.elapsed)
        times = distinct(self.calendar.years(np.arange(first, last + DAY, DAY)) - self.elapsed)
        lags = self.payment_times(times) - times
        ends = times[:-1][np.abs(np.diff(lags)) > SAME_DATE]
        return np.asarray(ends[ends > SAME_DATE])


def _read(value: object) -> float | CalendarLag:
    if isinstance(value, CalendarLag):
        return value
    if is_date(value):
        raise ValueError('it is a length of time, not a date; send years, or a tenor such as "2BD"')
    years = _YEARS.read(value)
    if is_tenor(value) and (tenor := read_tenor(value)).length and (calendar := current_calendar()):
        if tenor.length < 0:
            raise ValueError(f"a payment cannot come before its fixing; send a tenor of 0 or more, not {tenor}")
        return CalendarLag(tenor, calendar)
    return years


def _written(lag: float | CalendarLag) -> float | str:
    return str(lag.tenor) if isinstance(lag, CalendarLag) else lag


class _Field:
    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        written = core_schema.plain_serializer_function_ser_schema(_written)
        return core_schema.no_info_plain_validator_function(_read, serialization=written)

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        as_text = [each for each in _YEARS.as_text() if "pattern" in each]
        return {"anyOf": [{"type": "number", "minimum": _YEARS.low, "maximum": _YEARS.high}, *as_text]}


PaymentLag = Annotated[float | CalendarLag, _Field()]
