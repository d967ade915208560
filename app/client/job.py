"""A job on a server."""

import json
import math
import time
from concurrent.futures import CancelledError
from typing import Any
from urllib.parse import quote

from .functions import read_answer
from .transport import Progress, Transport

_FIRST_WAIT_SECONDS = 0.02
_LONGEST_WAIT_SECONDS = 1.0


class Job:
    """Keep its `id` to find it again with `Client.job`."""

    def __init__(self, transport: Transport, id: str) -> None:
        self.id = id
        self._transport, self._route = transport, f"/v1/jobs/{quote(id, safe='')}"

    def status(self) -> str:
        """`queued`, `running`, `done`, `failed` or `cancelled`."""
        return str(self._transport.ask("GET", self._route)["status"])

    def cancel(self) -> bool:
        """False if it was already done, or had failed."""
        return bool(self._transport.ask("DELETE", self._route)["status"] == "cancelled")

    def result(self, timeout: float | None = None, *, progress: Progress | None = None) -> Any:
        """Waits for the function's answer, or raises what it would have raised.

        As with a future, it raises `TimeoutError` after `timeout` seconds, and `CancelledError` for a cancelled job.
        The job goes on if this wait is interrupted.
        """
        gives_up_at = time.monotonic() + (math.inf if timeout is None else timeout)
        wait, shown = _FIRST_WAIT_SECONDS, None
        while True:
            state = self._transport.ask("GET", self._route)
            if progress and state["progress"] not in (None, shown):
                progress(shown := state["progress"])
            match state["status"]:
                case "done":
                    return read_answer(state["route"], json.dumps(state["result"]))
                case "failed":
                    raise self._transport.error_of(state["error"]["status"], state["error"])
                case "cancelled":
                    raise CancelledError(f"job {self.id} was cancelled")
            if (left := gives_up_at - time.monotonic()) <= 0:
                raise TimeoutError(f"job {self.id} is still {state['status']}")
            time.sleep(min(wait, left))
            wait = min(2 * wait, _LONGEST_WAIT_SECONDS)

    def __repr__(self) -> str:
        return f"Job({self.id!r})"
