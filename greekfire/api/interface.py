"""The functions that Python users call."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from greekfire.api import calibration
from greekfire.api.answer import PriceAnswer
from greekfire.api.book import pricing
from greekfire.api.book.answer import PortfolioAnswer
from greekfire.api.book.request import PortfolioRequest
from greekfire.api.calibration import CalibrationAnswer, CalibrationRequest
from greekfire.api.chains.chain import is_json, read_chain, read_json_request
from greekfire.api.pricing import price as price_request
from greekfire.api.request import PriceRequest
from greekfire.core.errors import Refusal, detail, sentence

Request = TypeVar("Request", bound=BaseModel)


def price(request: PriceRequest | Mapping[str, Any] | None = None, /, **fields: Any) -> PriceAnswer:
    """Prices one contract. The request is the body of POST /v1/price; keywords supply or replace its fields.

        price(contract={"type": "european", "option": "call", "strike": 100, "expiry": 1},
              market={"spot": 100, "volatility": 0.2}, greeks=["delta"])

    Bad input raises `Refusal`, a ValueError that names the field.
    """
    return price_request(_validated(PriceRequest, request, fields))


def price_portfolio(request: PortfolioRequest | Mapping[str, Any] | None = None, /, **fields: Any) -> PortfolioAnswer:
    """Prices a book, given as to POST /v1/portfolio. A bad trade gets an `error` and does not fail the others."""
    return pricing.price_portfolio(_validated(PortfolioRequest, request, fields))


def calibrate(
    request: CalibrationRequest | Mapping[str, Any] | str | PathLike[str] | bytes | None = None, /, **fields: Any
) -> CalibrationAnswer:
    """Fits a market to quotes: a request as to POST /v1/calibrate, or the path or bytes of a chain in CSV or .xlsx.

        fit = calibrate("aapl.csv", exercise="american", spot=255.46, valuation_date="2025-09-26")
        price(contract=..., market=fit.market)

    Bad input raises `Refusal`. A bad quote is left out, and its row of the answer says why.
    """
    if isinstance(request, str) and "\n" in request:
        raise TypeError("a string is taken as a file's path; pass a chain's text as bytes, with .encode()")
    if isinstance(request, str | PathLike):
        request = Path(request).read_bytes()
    if isinstance(request, bytes):
        if not is_json(request):
            market = fields.pop("market", None) or {}
            return read_chain(request, {**market, **fields}).calibrate()
        request = read_json_request(request)
    return calibration.calibrate(_validated(CalibrationRequest, request, fields))


def _validated(model: type[Request], request: Request | Mapping[str, Any] | None, fields: dict[str, Any]) -> Request:
    if not isinstance(request, model | Mapping | None):
        raise TypeError(f"pass a {model.__name__}, a dict or keywords, not {type(request).__name__}")
    try:
        return model.model_validate({**dict(request or {}), **fields})
    except ValidationError as error:
        first, *others = detail(error)
    refusal = Refusal(tuple(first["loc"]), first["msg"])
    for fault in others:
        refusal.add_note(sentence(fault))
    raise refusal
