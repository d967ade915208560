"""A request for a netting set's exposure."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import model_validator

from greekfire.api.book.book import Book, FileRequest, book_in_json
from greekfire.api.book.request import PortfolioRequest
from greekfire.core import limits
from greekfire.core.calendar import dated_by
from greekfire.core.curves import POINTS, Times, check_one_per_time, curve_of
from greekfire.core.errors import Refusal
from greekfire.core.fields import INCREASING, Amount, Time, items
from greekfire.core.plain import plain_values
from greekfire.core.scalars import Number
from greekfire.core.schema import Schema
from greekfire.core.unions import OneOf

_Hazard = Annotated[float, Number(0, 1, 'it is a rate a year, so 300 basis points is 0.03 or "3%"', percent=True)]
_Recovery = Annotated[float, Number(0, 1, 'it is a fraction, so 40% is 0.4 or "40%"', percent=True)]
_Quantile = Annotated[float, Number(0.5, 0.9999, 'it is a fraction, so 95% is 0.95 or "95%"', percent=True)]


class Collateral(Schema):
    """We hold whatever the set's value exceeded the threshold by, a margin period before."""

    threshold: Amount = 0.0
    margin_period: Time = 0.0
    """Years, or a tenor such as 10D."""


class HazardCurve(Schema):
    """The mean hazard rate from today to each time, as a curve of zero rates is given."""

    times: Times
    values: Annotated[tuple[_Hazard, ...], POINTS]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_one_per_time(self.values, self.times, "value")
        if curve_of(self).forwards.min() < -1e-12:
            message = "each is the mean rate from today to its time, and these make the chance of survival rise"
            raise Refusal(("values",), f"{message}; send values whose products with their times never fall")
        return self


class Counterparty(Schema):
    hazard_rate: Annotated[_Hazard | HazardCurve, OneOf('a number or {"times": [...], "values": [...]}')]
    recovery: _Recovery = 0.4


class ExposureSettings(Schema):
    times: Annotated[tuple[Time, ...], items(1, limits.MAX_EXPOSURE_TIMES), INCREASING]
    """The dates of the profile. The value at one counts the payments after it."""
    quantile: _Quantile = 0.95
    """Of the potential exposure."""
    collateral: Collateral | None = None
    counterparty: Counterparty | None = None
    """With one, the answer has the `cva`, and `greeks` are its Greeks."""


class ExposureRequest(ExposureSettings, PortfolioRequest):
    """A netting set on one market."""


class FileExposureRequest(ExposureSettings, FileRequest):
    """A file of positions that make a netting set."""


class NettingRequest(NamedTuple):
    """What is asked."""

    book: Book
    settings: ExposureSettings


def netting_in_json(request: Any) -> NettingRequest:
    if not isinstance(request, Mapping):
        raise Refusal((), 'send one JSON object: a book with "trades" or a "file", and "times"')
    own = {name: value for name, value in request.items() if name in ExposureSettings.model_fields}
    rest = {name: request[name] for name in request if name not in own}
    return netting_of(book_in_json(rest, beside=ExposureSettings), own)


def netting_of(book: Book, settings: Mapping[str, Any]) -> NettingRequest:
    with dated_by(next(book.request.all_markets(), None)):
        return NettingRequest(book, ExposureSettings.model_validate(plain_values(dict(settings))))
