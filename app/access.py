"""API keys."""

import hashlib
import hmac
import ipaddress
from collections.abc import Iterable

from fastapi.requests import HTTPConnection
from fastapi.security import HTTPBearer
from starlette.types import Scope

from .failures import failure
from .job_worker import JOB

_OWNER = "greekfire.owner"


def _digest(key: bytes) -> bytes:
    # Digests have one length, so comparing them does not even reveal a key's.
    return hashlib.sha256(key).digest()


def _owner(key: bytes) -> str:
    """What the store knows a key by, so this may never change. It is slow, to hinder a search for a weak key."""
    return hashlib.pbkdf2_hmac("sha256", key, b"greekfire owner", 20_000).hex()


def owner_of(scope: Scope) -> str:
    """Whose markets and jobs a request sees. On a server without keys, everyone is the same owner."""
    return str(scope[JOB].claim.owner if JOB in scope else scope.get(_OWNER, ""))


class RequireKey(HTTPBearer):
    """A dependency that refuses a request without one of the keys. A job showed its key when it was sent."""

    def __init__(self, keys: Iterable[str]) -> None:
        super().__init__(scheme_name="key", auto_error=False)
        self._owners = {_digest(key.encode()): _owner(key.encode()) for key in keys}

    async def __call__(self, request: HTTPConnection) -> None:
        if JOB in request.scope:
            return
        given = await super().__call__(request)
        offered = _digest(given.credentials.strip().encode("latin-1") if given else b"")
        if not sum(hmac.compare_digest(offered, digest) for digest in self._owners):
            problem = "this key is not one of the server's" if given else "this server needs a key"
            message = f"{problem}; send the header Authorization: Bearer KEY"
            raise failure(401, "unauthorized", message, {"WWW-Authenticate": "Bearer"})
        request.scope[_OWNER] = self._owners[offered]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
