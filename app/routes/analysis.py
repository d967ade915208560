"""The routes that study one contract, and the one that says which methods apply."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel

from greekfire.api.analysis.capabilities import Capabilities, capabilities
from greekfire.api.analysis.convergence import ConvergenceAnswer, ConvergenceRequest, convergence
from greekfire.api.analysis.ladder import LadderAnswer, LadderRequest, ladder
from greekfire.api.analysis.paths import PathsAnswer, PathsRequest, sample_paths
from greekfire.api.book.ladder import (
    BookLadder,
    BookLadderAnswer,
    BookLadderRequest,
    FileLadderRequest,
    book_ladder,
    is_book,
    read_book_ladder,
)
from greekfire.api.reading import read_json
from greekfire.core.scalars import spelling

from ..exchange import Exchange
from ..openapi import also_takes, errors, simulating
from ..run import Run

Asked = TypeVar("Asked", bound=BaseModel)
router = APIRouter(tags=["analysis"])

_CALL = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
_BARRIER = {
    "contract": {**_CALL, "type": "barrier", "barrier": 90, "direction": "down", "knock": "out"},
    "market": {"spot": 100, "volatility": 0.3, "rate": 0.05},
}
_LADDERS = {
    "Spot by volatility": {
        **_BARRIER,
        "greeks": ["delta"],
        "spot_shifts": [-0.05, 0, 0.05],
        "volatility_shifts": [0, 0.05],
    },
    "A book": {
        "trades": [{"quantity": 10, "contract": _CALL}, {"quantity": -10, "contract": _BARRIER["contract"]}],
        "market": _BARRIER["market"],
        "spot_shifts": [-0.05, 0, 0.05],
    },
}
_STUDIES = {
    "Error against paths": _BARRIER,
    "Bias against steps": {
        **_BARRIER,
        "step_counts": [4, 16, 64],
        "settings": [{"label": name, "simulation": {"crossing": name}} for name in ("none", "shift")],
    },
}
_SAMPLES = {"Five paths": {**_BARRIER, "count": 5, "simulation": {"steps": 12}}}


def _route(
    name: str,
    summary: str,
    asked: type[Asked],
    answer: type[BaseModel],
    examples: dict[str, Any],
    compute: Callable[[Asked, Run], BaseModel],
) -> None:
    @router.post(f"/v1/{name}", operation_id=name, summary=summary, **simulating(asked, answer, examples))
    async def post(request: Request) -> Response:
        return Exchange(request, lambda body: asked.model_validate(read_json(body)), compute)


def _read_ladder(body: bytes) -> LadderRequest | BookLadder:
    request = read_json(body)
    return read_book_ladder(request) if is_book(request) else LadderRequest.model_validate(request)


def _ladder(asked: LadderRequest | BookLadder, run: Run) -> BaseModel:
    if isinstance(asked, BookLadder):
        return book_ladder(asked, run, run.by_parts(), run.trades_at_once())
    return ladder(asked, run, run.by_parts())


@router.post(
    "/v1/ladder",
    operation_id="ladder",
    summary="Price and Greeks over shifts of spot, volatility and time",
    **also_takes(
        simulating(LadderRequest, LadderAnswer | BookLadderAnswer, _LADDERS), BookLadderRequest, FileLadderRequest
    ),
)
async def post_ladder(request: Request) -> Response:
    """A body with `trades` or a `file`, in place of a `contract`, gives the ladder of a whole book."""
    return Exchange(request, _read_ladder, _ladder)


_route(
    "convergence",
    "Compare settings over paths or steps",
    ConvergenceRequest,
    ConvergenceAnswer,
    _STUDIES,
    lambda asked, run: convergence(asked, run, run.by_parts()),
)
_route("paths", "A few sample paths, for plotting", PathsRequest, PathsAnswer, _SAMPLES, sample_paths)


@router.get(
    "/v1/capabilities",
    operation_id="capabilities",
    summary="Which method applies to which contract and Greek",
    response_model=Capabilities,
    responses=errors(401, 422, 429, 503),
)
async def get_capabilities(
    request: Request, contract: Annotated[str | None, Query(description="One contract type; all unless given.")] = None
) -> Response:
    """A server works this out when first asked, which takes a second or two for each type."""
    return Exchange(request, lambda _: spelling(contract), lambda name, run: capabilities(name, run.checkpoint))
