"""Headers as ASGI holds them."""

import re

from starlette.types import Scope

_ORIGIN = re.compile(rb"^https?://[^/]*")


def header(scope: Scope, wanted: bytes) -> str:
    """The first of that name, or nothing. It is quicker than Starlette's `Headers`."""
    for name, value in scope["headers"]:
        if name == wanted:
            return str(value, "latin-1")
    return ""


def route_path(scope: Scope) -> str:
    """The path without the service's prefix."""
    return str(scope["path"].removeprefix(scope.get("root_path", "")))


def without_origin(line: tuple[bytes, bytes]) -> tuple[bytes, bytes]:
    """Starlette redirects a trailing slash to a whole URL, which behind a proxy has the wrong scheme or host."""
    name, value = line
    return (name, _ORIGIN.sub(b"", value)) if name == b"location" else line
