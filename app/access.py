"""API keys."""

import hashlib
import hmac
import ipaddress
from collections.abc import Iterable

from fastapi.requests import HTTPConnection
from fastapi.security import HTTPBearer

from .failures import failure


def _digest(key: bytes) -> bytes:
    # Digests have one length, so comparing them does not even reveal a key's.
    return hashlib.sha256(key).digest()


class RequireKey(HTTPBearer):
    """A dependency that refuses a request without one of the keys."""

    def __init__(self, keys: Iterable[str]) -> None:
        super().__init__(scheme_name="key", auto_error=False)
        self._digests = [_digest(key.encode()) for key in keys]

    async def __call__(self, request: HTTPConnection) -> None:
        given = await super().__call__(request)
        offered = _digest(given.credentials.strip().encode("latin-1") if given else b"")
        if not sum(hmac.compare_digest(offered, digest) for digest in self._digests):
            problem = "this key is not one of the server's" if given else "this server needs a key"
            message = f"{problem}; send the header Authorization: Bearer KEY"
            raise failure(401, "unauthorized", message, {"WWW-Authenticate": "Bearer"})


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
