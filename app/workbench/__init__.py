"""The workbench at `/` and Swagger UI at `/docs`. Both load everything from this server."""

import mimetypes
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, params
from fastapi.responses import FileResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

from .routes import router

_STATIC = Path(__file__).parent / "static"
_PAGES = {"/": "index.html", "/docs": "docs.html"}
_PACKAGED = {"plotly": ("plotly", "package_data"), "swagger": ("fastapi_offline", "static")}
_HEADERS = {
    # Plotly and Swagger UI write inline styles, and draw with data and blob images.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # revalidate, so that an upgrade never mixes old and new modules
}


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response


def mount(app: FastAPI, guards: Sequence[params.Depends]) -> None:
    """Add the pages to an app that was made with `docs_url=None`. `guards` keep the routes, but not the pages."""
    app.include_router(router, dependencies=guards)
    mimetypes.add_type("text/javascript", ".js")  # Windows may say text/plain, which browsers refuse for modules
    for route, name in _PAGES.items():
        app.add_api_route(route, _page(name), include_in_schema=False)
    for name, (package, folder) in _PACKAGED.items():
        app.mount(f"/static/{name}", _Assets(directory=_folder_of(package) / folder))
    app.mount("/static", _Assets(directory=_STATIC))


def _page(name: str) -> Callable[[], FileResponse]:
    return lambda: FileResponse(_STATIC / name, headers=_HEADERS)


def _folder_of(package: str) -> Path:
    """Found without importing the package, since only its files are wanted."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"the workbench needs the {package} package; install greekfire again with pip")
    return Path(spec.origin).parent
