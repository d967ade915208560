"""A request for a book's risk."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from greekfire.analytics.revaluation import BookScenario
from greekfire.api.analysis.ladder import SpotShift, VolatilityShift
from greekfire.api.book.book import Book, BookFile, FileRequest, book_in_json
from greekfire.api.book.request import PortfolioRequest
from greekfire.api.files.positions.file_reader import Sent, read_file
from greekfire.api.flat import split_list
from greekfire.api.reading import looks_like_json, read_json
from greekfire.core import limits
from greekfire.core.buckets import Buckets
from greekfire.core.calendar import dated_by
from greekfire.core.errors import Refusal
from greekfire.core.fields import INCREASING, Choice, Name, Time, items
from greekfire.core.plain import plain_values
from greekfire.core.scalars import Number
from greekfire.core.schema import Schema
from greekfire.core.unions import OneOf
from greekfire.models.market import Market

_BY_NAME = OneOf("a number, or an object that has one for each name")
_RateShift = Annotated[float, Number(-1, 1, 'it is a fraction, so 25 basis points is 0.0025 or "0.25%"', percent=True)]
_CorrelationShift = Annotated[float, Number(-2, 2, 'it is a fraction, so 10 points is 0.1 or "10%"', percent=True)]
_Moneyness = Annotated[float, Number(0.001, 20, 'it is a fraction of the spot, so 90% is 0.9 or "90%"', percent=True)]
_Confidence = Annotated[float, Number(0.5, 0.99999, 'it is a confidence, so 99% is 0.99 or "99%"', percent=True)]


class BucketAxes(Schema):
    """Where the buckets lie."""

    times: Annotated[tuple[Time, ...], items(1, limits.MAX_BUCKET_TIMES), INCREASING]
    moneyness: Annotated[tuple[_Moneyness, ...], items(1, limits.MAX_BUCKET_STRIKES), INCREASING] = (1.0,)
    """Strikes over today's spot, for vega."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if (count := len(self.times) * len(self.moneyness)) > limits.MAX_BUCKETS:
            raise Refusal((), f"these make {count:,} buckets; send at most {limits.MAX_BUCKETS:,}")
        return self


class NamedScenario(Schema):
    """Shifts of the markets. Each is one number for all, or an object with one for each name that moves."""

    name: Name
    spot: Annotated[SpotShift | dict[Name, SpotShift], _BY_NAME] = 0.0
    """Relative: -0.2 is 20% down."""
    volatility: Annotated[VolatilityShift | dict[Name, VolatilityShift], _BY_NAME] = 0.0
    rate: Annotated[_RateShift | dict[Name, _RateShift], _BY_NAME] = 0.0
    dividend_yield: Annotated[_RateShift | dict[Name, _RateShift], _BY_NAME] = 0.0
    correlation: Annotated[_CorrelationShift | dict[Name, _CorrelationShift], _BY_NAME] = 0.0
    days: Annotated[float, Number(0, 365 * limits.MAX_YEARS, "they are calendar days from today")] = 0.0

    def for_book(self) -> BookScenario:
        return BookScenario({kind: shift for kind, shift in self if shift and kind not in ("name", "days")}, self.days)


class History(Schema):
    """Daily closes. Each day's relative moves are a scenario."""

    file: BookFile


class RiskSettings(Schema):
    group_by: Name | None = None
    """A key of the trades' tags, or a column of a file."""
    smile: Choice[Literal["sticky_strike", "sticky_moneyness"]] = "sticky_strike"
    """Under sticky_moneyness a surface's strikes move in proportion to the spot, in delta, gamma and scenarios."""
    buckets: BucketAxes | None = None
    scenarios: Annotated[tuple[NamedScenario, ...], items(0, limits.MAX_SCENARIOS)] = ()
    history: History | None = None
    value_at_risk: _Confidence | None = None
    previous: Annotated[
        tuple[Market, ...],
        Field(max_length=limits.MAX_MARKETS, fail_fast=True),
        BeforeValidator(lambda sent: [sent] if isinstance(sent, Mapping | Market) else sent),
    ] = ()
    """The markets of an earlier day."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.history and self.scenarios:
            raise Refusal(("history",), "its days take the place of scenarios; send one or the other")
        if self.value_at_risk and not (self.history or self.scenarios):
            raise Refusal(("value_at_risk",), "it is a quantile of the changes in scenarios; send scenarios or history")
        return self

    @property
    def bucket_weights(self) -> Buckets:
        return Buckets(self.buckets.times, self.buckets.moneyness) if self.buckets else Buckets()


class RiskRequest(RiskSettings, PortfolioRequest):
    """A book, and what to report of its risk. `simulation.engine` defaults to auto."""


class FileRiskRequest(RiskSettings, FileRequest):
    """A file of positions, and what to report of its risk."""


class Report(NamedTuple):
    """What is asked."""

    book: Book
    settings: RiskSettings


QUERY_OPTIONS = ("group_by", "smile", "bucket_times", "bucket_moneyness")


def read_report(body: bytes, options: Mapping[str, str], charset: str | None = None) -> Report:
    """JSON, or a file of positions with its `options`."""
    if looks_like_json(body):
        if options:
            raise Refusal((next(iter(options)),), "options apply to a book in CSV or .xlsx; JSON holds its own fields")
        return report_in_json(read_json(body))
    own = settings_in({name: options[name] for name in QUERY_OPTIONS if name in options})
    sent = Sent.read({name: value for name, value in options.items() if name not in QUERY_OPTIONS}, {})
    return report_on(Book(*read_file(body, sent._replace(tag=tag_in(own)), charset)), own)


def settings_in(options: Mapping[str, str]) -> dict[str, Any]:
    """The fields that options in text stand for."""
    lists = {name: split_list(f"[{text.strip('[]')}]") for name, text in options.items()}
    axes = {name.removeprefix("bucket_"): lists[name] for name in options if name.startswith("bucket_")}
    plain = {name: text for name, text in options.items() if not name.startswith("bucket_")}
    return plain | ({"buckets": axes} if axes else {})


def report_in_json(request: Any) -> Report:
    if not isinstance(request, Mapping):
        raise Refusal((), 'send one JSON object: a book with "trades" or a "file"')
    own = {name: value for name, value in request.items() if name in RiskSettings.model_fields}
    rest = {name: request[name] for name in request if name not in own}
    return report_on(book_in_json(rest, tag_in(own), beside=RiskSettings), own)


def tag_in(settings: Mapping[str, Any]) -> str | None:
    """The column that a file's reader must keep."""
    return name.strip() if isinstance(name := settings.get("group_by"), str) else None


def report_on(book: Book, settings: Mapping[str, Any]) -> Report:
    with dated_by(next(book.request.all_markets(), None)):
        return Report(book, RiskSettings.model_validate(plain_values(dict(settings))))
