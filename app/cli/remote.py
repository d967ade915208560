"""Sends a request to a running server."""

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel

from greekfire.core.errors import sentence

from .exits import BAD_INPUT, UNAVAILABLE, Exit
from .progress import Report

Answer = TypeVar("Answer", bound=BaseModel)
_TIMEOUT = httpx.Timeout(120, connect=10)  # A live server sends a heartbeat far more often.


class Server:
    def __init__(self, url: str) -> None:
        key = os.environ.get("GREEKFIRE_API_KEY")
        self._url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._headers = {"Accept": "text/event-stream", **({"Authorization": f"Bearer {key.strip()}"} if key else {})}

    def ask(
        self, route: str, body: bytes, query: Mapping[str, str], answer: type[Answer], report: Report | None
    ) -> Answer:
        try:
            with httpx.stream(
                "POST", self._url + route, content=body, params=dict(query), headers=self._headers, timeout=_TIMEOUT
            ) as reply:
                if reply.status_code != 200:
                    raise self._refused(reply.status_code, reply.read().decode(errors="replace"))
                for event, data in _events(reply.iter_bytes()):
                    if event == "result":
                        return answer.model_validate_json(data, extra="ignore")
                    if event == "error":
                        raise self._refused(json.loads(data)["status"], data)
                    if report:
                        report(json.loads(data))
        except (httpx.LocalProtocolError, UnicodeEncodeError):  # Their messages would quote the key.
            raise Exit(BAD_INPUT, ["GREEKFIRE_API_KEY holds characters that a header cannot carry"]) from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise Exit(UNAVAILABLE, [f"no answer from {self._url} ({error}); is greekfire serve running?"]) from None
        raise Exit(UNAVAILABLE, [f"{self._url} ended its answer without a result; is it a greekfire server?"])

    def _refused(self, status: int, text: str) -> Exit:
        if status == 401:
            return Exit(UNAVAILABLE, [f"{self._url} needs one of its keys; set GREEKFIRE_API_KEY"])
        try:
            faults: list[Any] = json.loads(text)["detail"]
            lines = [sentence(fault) for fault in faults]
        except (ValueError, KeyError, TypeError):
            lines = [f"{self._url} answered with status {status}; is it a greekfire server?"]
        return Exit(BAD_INPUT if status in (413, 422) else UNAVAILABLE, lines)


def _events(pieces: Iterator[bytes]) -> Iterator[tuple[str, str]]:
    # Split as bytes: as text, a trade's id could hold a character that Unicode counts as a line's end.
    unread = bytearray()
    for piece in pieces:
        unread += piece
        if b"\n" not in piece:
            continue
        *blocks, unread = unread.split(b"\n\n")
        for block in blocks:
            name, has_data, data = block.decode(errors="replace").partition("\ndata: ")
            if has_data:
                yield name.removeprefix("event: "), data
