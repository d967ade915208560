"""Sends requests to a server, follows their progress, and tries again when that is safe and may help."""

import datetime
import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from greekfire.core.errors import BackendUnavailable, DeviceFault, refusal_of

from .bodies import Body

Progress = Callable[[dict[str, Any]], object]

_TIMEOUT = httpx.Timeout(120, connect=10)  # A live server's stream sends a heartbeat far more often.
_FIRST_WAIT_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 5
_BAD_INPUT = (404, 413, 422)
_NOT_STARTED = (408, 429, 503)
_OF_A_GATEWAY = (502, 504)


class KeyRefused(BackendUnavailable):
    """The server needs another key."""


class _Passing(Exception):
    """A failure that another try may not meet."""

    def __init__(self, error: Exception, retry_after: float | None = None) -> None:
        self.error, self.retry_after = error, retry_after


class Transport:
    def __init__(self, url: str, key: str | None, retry_seconds: float) -> None:
        self._base = (url if "://" in url else f"http://{url}").rstrip("/")
        scheme, _, rest = self._base.partition("://")
        self.url = f"{scheme}://{rest.rpartition('@')[2]}"  # to show, so without any password
        key = (key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise ValueError("the key holds characters that a header cannot carry")
        self._http = httpx.Client(headers={"Authorization": f"Bearer {key}"} if key else {}, timeout=_TIMEOUT)
        self._retry_seconds = retry_seconds
        self._has_answered = False  # Until then, no answer most likely means a wrong address.

    def close(self) -> None:
        self._http.close()

    def run(self, route: str, body: Body, progress: Progress | None) -> str:
        """A computing route's answer. It is streamed, so that no proxy takes a long run for a dead one."""
        headers = {"Accept": "text/event-stream"}
        return self._with_retries("POST", route, body, headers, progress, is_repeatable="store" not in body.query)

    def ask(self, method: str, route: str, body: Body | None = None, *, as_job: bool = False) -> Any:
        headers = {"Prefer": "respond-async"} if as_job else {}
        text = self._with_retries(method, route, body or Body(), headers, None, is_repeatable=method == "GET")
        try:
            return json.loads(text) if text else None
        except ValueError:
            raise BackendUnavailable(f"{self.url} did not answer in JSON; is it a greekfire server?") from None

    def error_of(self, status: int, answer: Any) -> Exception:
        """From an error's status and body."""
        if status == 401:
            return KeyRefused(f"{self.url} needs one of its keys")
        try:
            first, *_ = faults = answer["detail"]
            if status in _BAD_INPUT:
                return refusal_of(faults)
            return (DeviceFault if first["type"] == "device_fault" else BackendUnavailable)(first["msg"])
        except (KeyError, TypeError, ValueError):
            return BackendUnavailable(f"{self.url} answered with status {status}; is it a greekfire server?")

    def _with_retries(
        self,
        method: str,
        route: str,
        body: Body,
        headers: Mapping[str, str],
        progress: Progress | None,
        is_repeatable: bool,
    ) -> str:
        """What stores something is sent again only if it is known not to have been done."""
        waited, backoff = 0.0, _FIRST_WAIT_SECONDS
        while True:
            try:
                with self._http.stream(
                    method, self._base + route, content=body.content, params=dict(body.query), headers=headers
                ) as reply:
                    self._has_answered = True
                    return self._read(reply, "Accept" in headers, progress, is_repeatable)
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                passing = _Passing(
                    BackendUnavailable(f"no answer from {self.url} ({error}); is greekfire serve running?")
                )
                was_not_sent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
                if not (self._has_answered and (is_repeatable or was_not_sent)):
                    raise passing.error from None
            except _Passing as error:
                passing = error
            wait = backoff if passing.retry_after is None else max(passing.retry_after, _FIRST_WAIT_SECONDS)
            if (waited := waited + wait) > self._retry_seconds:
                raise passing.error
            time.sleep(wait)
            backoff = min(2 * backoff, _LONGEST_WAIT_SECONDS)

    def _read(self, reply: httpx.Response, is_stream: bool, progress: Progress | None, is_repeatable: bool) -> str:
        if not reply.is_success:
            raise self._failure(reply.status_code, reply.read(), _retry_after(reply), is_repeatable)
        if not is_stream or reply.headers.get("content-type", "").startswith("application/json"):
            return reply.read().decode(errors="replace")
        result = None
        for event, data in _events(reply.iter_bytes()):  # to its end, so that the connection can be used again
            if event == "result":
                result = data
            elif event == "error":
                raise self._failure(json.loads(data)["status"], data, None, is_repeatable)
            elif progress:
                progress(json.loads(data))
        if result is None:
            raise BackendUnavailable(f"{self.url} ended its answer without a result; is it a greekfire server?")
        return result

    def _failure(self, status: int, text: bytes | str, retry_after: float | None, is_repeatable: bool) -> Exception:
        answer, kind = None, None
        with suppress(ValueError, LookupError, TypeError):
            answer = json.loads(text)
            kind = answer["detail"][0]["type"]
        error = self.error_of(status, answer)
        may_pass = status in _NOT_STARTED or (is_repeatable and status in _OF_A_GATEWAY)
        return _Passing(error, retry_after) if may_pass and kind != "deadline_exceeded" else error


def _retry_after(reply: httpx.Response) -> float | None:
    """The header holds seconds, or a date."""
    text = reply.headers.get("retry-after", "").strip()
    if text.isdecimal():
        return float(text)
    try:
        moment: datetime.datetime = parsedate_to_datetime(text)
    except ValueError:
        return None
    return moment.timestamp() - time.time()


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
