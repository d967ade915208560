"""Sends a request to a running server."""

import os
from collections.abc import Mapping
from contextlib import closing
from typing import TypeVar

from pydantic import BaseModel

from ..client.bodies import Body
from ..client.transport import KeyRefused, Transport
from .exits import BAD_INPUT, UNAVAILABLE, Exit
from .progress import Report

Answer = TypeVar("Answer", bound=BaseModel)
_RETRY_SECONDS = 4  # Enough for a busy server, while one that is unavailable is reported at once.


class Server:
    def __init__(self, url: str) -> None:
        self._url = url

    def ask(
        self, route: str, body: bytes, query: Mapping[str, str], answer: type[Answer], report: Report | None
    ) -> Answer:
        try:
            transport = Transport(self._url, os.environ.get("GREEKFIRE_API_KEY"), _RETRY_SECONDS)
        except ValueError as error:
            raise Exit(BAD_INPUT, [f"GREEKFIRE_API_KEY: {error}"]) from None
        try:
            with closing(transport):
                return answer.model_validate_json(transport.run(route, Body(body, query), report), extra="ignore")
        except KeyRefused as error:
            raise Exit(UNAVAILABLE, [f"{error}; set GREEKFIRE_API_KEY"]) from None
