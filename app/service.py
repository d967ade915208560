"""Assembles the HTTP application."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import structlog
from fastapi import Depends, FastAPI, params
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from greekfire import __version__
from greekfire.core.blas import single_threaded_blas
from greekfire.core.errors import BackendUnavailable, DeviceFault, Refusal

from . import workbench
from .access import RequireKey
from .failures import Failure, answer_error
from .job_worker import JobWorker
from .observe import Observe
from .openapi import add_request_schemas
from .proxies import Gzipped, HeadAsGet, UnderPrefix
from .routes import analysis, calibration, exposure, jobs, markets, operations, portfolio, pricing, risk
from .runner import Runner
from .settings import Settings
from .shortcut import Shortcut
from .store.database import Database

_SHOWN_TO_PAGES = ("Location", "Preference-Applied", "Retry-After", "X-Request-ID")
_log = structlog.get_logger()


class _Service(FastAPI):
    guards: Sequence[params.Depends] = ()

    def build_middleware_stack(self) -> ASGIApp:
        """Ours go outside Starlette's handler of errors, so that a 500 has its request's id too."""
        settings: Settings = self.state.runner.settings
        app: ASGIApp = Gzipped(Shortcut(super().build_middleware_stack(), pricing.router, self.guards))
        if settings.origins:
            app = CORSMiddleware(
                app, settings.origins, allow_methods=["*"], allow_headers=["*"], expose_headers=_SHOWN_TO_PAGES
            )
        app = Observe(HeadAsGet(app), self.state.runner.metrics)
        return UnderPrefix(app, settings.path_prefix) if settings.path_prefix else app


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or Settings()
    app = _Service(
        title="greekfire",
        version=__version__,
        summary="Monte Carlo option prices and Greeks, with true error bars",
        description='In any request, `{"stored": NAME}` may stand for a market, or for one of its `assets`.',
        docs_url=None,
        redoc_url=None,
        lifespan=_lifespan,
    )
    app.state.runner = Runner(settings)
    app.state.database = Database(settings)
    app.state.job_worker = JobWorker(app.state.database, app.state.runner)
    app.guards = [Depends(RequireKey(settings.keys))] if settings.keys else []
    for routes in (pricing, portfolio, risk, exposure, calibration, analysis, markets, jobs):
        app.include_router(routes.router, dependencies=app.guards)
    app.include_router(operations.router)
    workbench.mount(app, app.guards)
    for error in (HTTPException, Failure, Refusal, ValidationError, BackendUnavailable, DeviceFault, Exception):
        app.add_exception_handler(error, answer_error)
    add_request_schemas(app)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    runner: Runner = app.state.runner
    try:
        backend = await asyncio.to_thread(runner.new_run().ready_backend)
        if not runner.settings.scheduler:
            await asyncio.to_thread(runner.shared.health.warm_up, backend.name)
        _log.info("ready", backend=backend.name, device=backend.device)
    except (BackendUnavailable, DeviceFault) as error:
        _log.error("not ready", reason=str(error))
    working = asyncio.create_task(app.state.job_worker.work(app))
    try:
        with single_threaded_blas():  # for good, which spares each request the switch
            yield
    finally:
        runner.drain(at_once=True)  # Jobs go back to the queue, for the next server.
        app.state.job_worker.wake()
        await working
        await asyncio.to_thread(runner.close)
        await asyncio.to_thread(app.state.database.close)
