"""Each of the package's functions as a call to a server."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from greekfire.api.analysis.ladder import LadderAnswer
from greekfire.api.answer import PriceAnswer
from greekfire.api.book.answer import PortfolioAnswer
from greekfire.api.book.book import FileRequest
from greekfire.api.book.ladder import BookLadderAnswer, FileLadderRequest
from greekfire.api.calibration import CalibrationAnswer
from greekfire.api.exposure.answer import ExposureAnswer
from greekfire.api.exposure.request import FileExposureRequest
from greekfire.api.risk.answer import RiskAnswer
from greekfire.api.risk.request import FileRiskRequest
from greekfire.api.solving import SolveAnswer

from .bodies import Body, book_body, calibration_body, plain_body


class Function(NamedTuple):
    route: str
    write: Callable[[Any, dict[str, Any]], Body]  # from the request and the keywords
    answer: TypeAdapter[Any]


FUNCTIONS = {
    "price": Function("/v1/price", plain_body, TypeAdapter(PriceAnswer)),
    "price_portfolio": Function("/v1/portfolio", partial(book_body, FileRequest), TypeAdapter(PortfolioAnswer)),
    "risk": Function("/v1/risk", partial(book_body, FileRiskRequest), TypeAdapter(RiskAnswer)),
    "exposure": Function("/v1/exposure", partial(book_body, FileExposureRequest), TypeAdapter(ExposureAnswer)),
    "solve": Function("/v1/solve", plain_body, TypeAdapter(SolveAnswer)),
    "ladder": Function(
        "/v1/ladder", partial(book_body, FileLadderRequest), TypeAdapter(LadderAnswer | BookLadderAnswer)
    ),
    "calibrate": Function("/v1/calibrate", calibration_body, TypeAdapter(CalibrationAnswer)),
}
_ANSWERS = {each.route: each.answer for each in FUNCTIONS.values()}


def read_answer(route: str, text: str) -> Any:
    """Plain data, for a route that the package has no function for."""
    return (_ANSWERS.get(route) or TypeAdapter(Any)).validate_json(text, extra="ignore")
