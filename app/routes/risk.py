"""The routes for a book's risk, and for solving."""

from typing import Any

from fastapi import APIRouter, Request, Response

from greekfire.api.files.positions.file_reader import OPTIONS
from greekfire.api.files.workbook import XLSX
from greekfire.api.reading import read_json
from greekfire.api.risk.answer import RiskAnswer
from greekfire.api.risk.report import risk_report
from greekfire.api.risk.request import QUERY_OPTIONS, FileRiskRequest, Report, RiskRequest, read_report
from greekfire.api.risk.writing import risk_as_csv, risk_as_workbook
from greekfire.api.solving import Problem, SolveAnswer, SolveRequest, read_problem, solve

from .. import examples
from ..exchange import Exchange, accepts
from ..openapi import also_takes, simulating, takes_files
from ..rendering import as_json
from ..run import Run
from .bodies import charset, query_options

router = APIRouter(tags=["risk"])


def _described() -> dict[str, Any]:
    route = also_takes(simulating(RiskRequest, RiskAnswer, examples.RISK), FileRiskRequest)
    route["responses"][200]["content"][XLSX] = {"schema": {"type": "string", "format": "binary"}}
    return takes_files(route, examples.BOOK, (*QUERY_OPTIONS, *OPTIONS))


@router.post("/v1/risk", operation_id="risk", summary="A book's risk, as a desk reads it", **_described())
async def risk(request: Request) -> Response:
    """The body is JSON, or CSV or .xlsx with a trade a row. `Accept` may ask for the answer as CSV or a workbook."""
    render = _as_csv if accepts(request, "text/csv") else _as_workbook if accepts(request, XLSX) else as_json

    def read(body: bytes) -> Report:
        return read_report(body, query_options(request, lists=("greeks", "variance_reduction")), charset(request))

    return Exchange(request, read, _report, render)


def _report(asked: Report, run: Run) -> RiskAnswer:
    run.check_fits(asked.book.request.simulation)
    return risk_report(asked, run, run.by_parts(), run.trades_at_once())


def _as_csv(answer: RiskAnswer) -> Response:
    return Response(risk_as_csv(answer), media_type="text/csv")


def _as_workbook(answer: RiskAnswer) -> Response:
    return Response(risk_as_workbook(answer), media_type=XLSX)


@router.post(
    "/v1/solve",
    operation_id="solve",
    summary="Find the number that gives a price",
    **simulating(SolveRequest, SolveAnswer, examples.SOLVE),
)
async def post_solve(request: Request) -> Response:
    return Exchange(request, lambda body: read_problem(read_json(body)), _solve)


def _solve(problem: Problem, run: Run) -> SolveAnswer:
    run.check_fits(problem.sent["simulation"])
    return solve(problem, run, run.by_parts())
