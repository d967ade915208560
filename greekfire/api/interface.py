"""The functions that Python users call."""

import base64
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from greekfire.api import calibration, solving
from greekfire.api.analysis import ladder as lone_ladder
from greekfire.api.analysis.ladder import LadderAnswer, LadderRequest
from greekfire.api.answer import PriceAnswer
from greekfire.api.arguments import File, as_file, content_of_file, is_table, merged
from greekfire.api.book import pricing
from greekfire.api.book.answer import PortfolioAnswer
from greekfire.api.book.book import Book, book_in_json
from greekfire.api.book.ladder import BookLadderAnswer, BookShifts, book_ladder, is_book, ladder_of
from greekfire.api.book.request import BookSettings, PortfolioRequest
from greekfire.api.calibration import CalibrationAnswer, CalibrationRequest
from greekfire.api.exposure.answer import ExposureAnswer
from greekfire.api.exposure.report import exposure_report
from greekfire.api.exposure.request import ExposureSettings, netting_of
from greekfire.api.files.chains.chain import read_chain, read_json_request
from greekfire.api.files.positions.file_reader import Sent, read_file
from greekfire.api.files.positions.frames import read_frame
from greekfire.api.pricing import price as price_request
from greekfire.api.reading import looks_like_json, read_json
from greekfire.api.request import PriceRequest
from greekfire.api.risk.answer import RiskAnswer
from greekfire.api.risk.report import risk_report
from greekfire.api.risk.request import RiskSettings, report_on, tag_in
from greekfire.api.solving import SolveAnswer
from greekfire.core.errors import detail, refusal_of
from greekfire.core.plain import is_pandas, plain_values
from greekfire.core.schema import Schema

Request = TypeVar("Request", bound=BaseModel)

_FIELDS_WITH_UNITS = {"contract", "market", "markets", "trades"}


def price(request: PriceRequest | Mapping[str, Any] | None = None, /, **fields: Any) -> PriceAnswer:
    """Prices one contract. The request is the body of POST /v1/price; keywords supply or replace its fields.

        price(contract={"type": "european", "option": "call", "strike": 100, "expiry": 1},
              market={"spot": 100, "volatility": 0.2}, greeks=["delta"])

    Bad input raises `Refusal`, a ValueError that names the field.
    """
    return price_request(_validated(PriceRequest, request, fields))


def price_portfolio(
    request: PortfolioRequest | Mapping[str, Any] | File | None = None, /, **fields: Any
) -> PortfolioAnswer:
    """Prices a book, given as to POST /v1/portfolio. A bad trade gets an `error` and does not fail the others.

    `trades` may also be a pandas DataFrame, or the path or bytes of a file in CSV or .xlsx. Further keywords then
    fill the rows that lack them:

        price_portfolio(trades="positions.csv", markets=[spx.market, aapl.market], multiplier=100, greeks="all")
    """
    book = _book(request, fields)
    return book.located(pricing.price_portfolio(book.request))


def risk(request: PortfolioRequest | Mapping[str, Any] | File | None = None, /, **fields: Any) -> RiskAnswer:
    """A book's risk: the book as for `price_portfolio`, and the further fields of POST /v1/risk.

        report = risk("positions.csv", markets=[spx.market], multiplier=100, buckets={"times": ["1M", "1Y"]},
                      history="closes.csv", value_at_risk=0.99)

    `history` may be a path, bytes or a DataFrame of closes. `report.to_frames()` gives each table as a DataFrame.
    """
    if is_table(fields.get("history")):
        fields["history"] = {"file": {"base64": base64.b64encode(as_file(fields["history"])).decode()}}
    sent, own = _book_and_settings(request, fields, RiskSettings)
    with _as_refusal():
        return risk_report(report_on(_book(sent, fields, tag_in(own), RiskSettings), own))


def exposure(request: PortfolioRequest | Mapping[str, Any] | File | None = None, /, **fields: Any) -> ExposureAnswer:
    """A netting set's exposure and CVA: the book as for `price_portfolio`, and the fields of POST /v1/exposure.

        found = exposure("positions.csv", market=spx.market, times=["6M", "1Y"], counterparty={"hazard_rate": 0.02})

    A trade that cannot be valued raises `Refusal`, since the others net against it.
    """
    sent, own = _book_and_settings(request, fields, ExposureSettings)
    with _as_refusal():
        return exposure_report(netting_of(_book(sent, fields, beside=ExposureSettings), own))


def ladder(
    request: PriceRequest | PortfolioRequest | Mapping[str, Any] | File | None = None, /, **fields: Any
) -> LadderAnswer | BookLadderAnswer:
    """Prices a contract, or a book as for `price_portfolio`, over a grid of market moves, as POST /v1/ladder does.

        ladder(contract=note, market=market, spot_shifts=[-0.1, 0, 0.1], volatility_shifts=[0, 0.05]).to_frame()

    A contract may also have `time_shifts`.
    """
    if isinstance(request, str | PathLike | bytes) and looks_like_json(body := content_of_file(request)):
        request = read_json(body)
    if not (is_table(request) or isinstance(request, PortfolioRequest) or is_book(request) or is_book(fields)):
        return lone_ladder.ladder(_validated(LadderRequest, request, fields, PriceRequest))
    sent, shifts = _book_and_settings(request, fields, BookShifts)
    with _as_refusal():
        return book_ladder(ladder_of(_book(sent, fields, beside=BookShifts), plain_values(shifts)))


def _book_and_settings(sent: Any, fields: dict[str, Any], settings: type[Schema]) -> tuple[Any, dict[str, Any]]:
    """Takes the fields of those `settings` out of a request, and out of the fields beside it."""
    if isinstance(sent, str | PathLike | bytes) and looks_like_json(body := content_of_file(sent)):
        sent = read_json(body)
    own = {}
    if isinstance(sent, Mapping | settings):
        own = {name: value for name, value in dict(sent).items() if name in settings.model_fields}
        sent = {name: value for name, value in dict(sent).items() if name not in own}
    return sent, own | {name: fields.pop(name) for name in settings.model_fields if name in fields}


def solve(request: PriceRequest | Mapping[str, Any] | None = None, /, **fields: Any) -> SolveAnswer:
    """Finds the number in a contract or a market that gives a price. The request is the body of POST /v1/solve.

        solve(contract=note, market=market, solve_for="contract.coupon", target=98.5).solution

    A target that is out of reach raises `Refusal`, with the prices that can be reached.
    """
    with _as_refusal():
        return solving.solve(solving.read_problem(merged(PriceRequest, request, fields)))


def _book(request: Any, fields: dict[str, Any], tag: str | None = None, beside: type[Schema] | None = None) -> Book:
    if is_table(request):
        request, fields = None, {"trades": request, **fields}
    sent = merged(PortfolioRequest, request, fields)
    # A dict may have come from anywhere, so text within it is never opened as a path.
    has_table = is_table(fields.get("trades")) or is_pandas(sent.get("trades"), "DataFrame")
    with _as_refusal():
        book = _book_in(sent.pop("trades"), sent, tag) if has_table else book_in_json(sent, tag, beside)
    _keep_doubts(book.request, request, fields)
    return book


def _book_in(table: Any, fields: dict[str, Any], tag: str | None) -> Book:
    settings = {name: fields.pop(name) for name in BookSettings.model_fields if name in fields}
    if is_pandas(table, "DataFrame"):
        return Book(*read_frame(table, Sent.read(plain_values(fields), settings)._replace(tag=tag)))
    if looks_like_json(body := content_of_file(table)) and isinstance(request := read_json(body), dict):
        return book_in_json({**request, **settings, **fields}, tag)
    return Book(*read_file(body, Sent.read(plain_values(fields), settings)._replace(tag=tag)))


def calibrate(
    request: CalibrationRequest | Mapping[str, Any] | File | None = None, /, **fields: Any
) -> CalibrationAnswer:
    """Fits a market to quotes: a request as to POST /v1/calibrate, or a chain as a path, bytes or a DataFrame.

        fit = calibrate("aapl.csv", exercise="american", spot=255.46, valuation_date="2025-09-26")
        price(contract=..., market=fit.market)

    Bad input raises `Refusal`. A bad quote is left out, and its row of the answer says why.
    """
    sent: Any = request
    if is_table(sent):
        body = as_file(sent)
        if not looks_like_json(body):
            fields = plain_values(fields)
            market = fields.pop("market", None) or {}
            return read_chain(body, {**market, **fields}).calibrate()
        sent = read_json_request(body)
    return calibration.calibrate(_validated(CalibrationRequest, sent, fields))


def _validated(
    model: type[Request], request: object, fields: dict[str, Any], base: type[BaseModel] | None = None
) -> Request:
    """`base` is a model that the request may be, in place of `model`."""
    sent = merged(base or model, request, fields)
    with _as_refusal():
        validated = model.model_validate(sent)
    _keep_doubts(validated, request, fields)
    return validated


def _keep_doubts(validated: Any, request: object, fields: Mapping[str, Any]) -> None:
    """A request that is already a model no longer shows its units, but remembers which were in doubt."""
    if isinstance(request, PriceRequest | PortfolioRequest) and not fields.keys() & _FIELDS_WITH_UNITS:
        validated._doubts = request.unit_doubts


@contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise refusal_of(detail(error)) from None
