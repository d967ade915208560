"""Takes the busiest route past FastAPI's router, which costs a small price more than its paths do."""

from collections.abc import Sequence

from fastapi import APIRouter, Request
from fastapi.params import Depends
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from .failures import as_failure
from .headers import route_path


class Shortcut:
    """Each of the router's endpoints, and each guard, must be a coroutine that takes the request and nothing else."""

    def __init__(self, app: ASGIApp, router: APIRouter, guards: Sequence[Depends]) -> None:
        self._app = app
        self._guards = [guard.dependency for guard in guards if guard.dependency]
        routes = [route for route in router.routes if isinstance(route, APIRoute)]
        self._routes = {(method, route.path): route for route in routes for method in route.methods or ()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route = self._routes.get((scope["method"], route_path(scope))) if scope["type"] == "http" else None
        if route is None:
            await self._app(scope, receive, send)
            return
        scope["route"] = route
        request = Request(scope, receive)
        try:
            for guard in self._guards:
                await guard(request)
            response = await route.endpoint(request)
        except Exception as error:
            response = as_failure(error).response()
        await response(scope, receive, send)
