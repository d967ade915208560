"""What the page asks of the file readers. These routes are no part of the API, and change with the page."""

from fastapi import APIRouter, Request, Response

from greekfire.api.reading import read_json

from ..exchange import Exchange
from .file_kinds import kind_of
from .pasted import Pasted, read_pasted

router = APIRouter(prefix="/workbench", include_in_schema=False)


@router.post("/file-kind")
async def file_kind(request: Request) -> Response:
    return Exchange(request, kind_of, lambda kind, _: kind)


@router.post("/pasted")
async def pasted(request: Request) -> Response:
    return Exchange(request, lambda body: Pasted.model_validate(read_json(body)), lambda sent, _: read_pasted(sent))
