"""A server of our own on loopback, and a client that keeps its connection."""

import contextlib
import http.client
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

_START_SECONDS = 60


class Served:
    def __init__(self, process: subprocess.Popen[bytes], port: int) -> None:
        self.process, self.url = psutil.Process(process.pid), f"http://127.0.0.1:{port}"
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
        self._last_used = 0.0

    def price(self, request: dict[str, Any], route: str = "/v1/price") -> dict[str, Any]:
        if time.monotonic() - self._last_used > 2:  # the server may have closed an idle connection
            self._connection.close()
        self._connection.request("POST", route, json.dumps(request).encode())
        response = self._connection.getresponse()
        answer: dict[str, Any] = json.loads(response.read())
        self._last_used = time.monotonic()
        if response.status != 200:
            raise RuntimeError(f"{response.status} {answer} for {request}")
        return answer

    def peak_bytes(self, action: Callable[[], object]) -> int:
        """The most resident memory that the server holds during `action`."""
        worker, peak = threading.Thread(target=action), 0
        worker.start()
        while worker.is_alive():
            peak = max(peak, self.process.memory_info().rss)
            worker.join(0.002)
        return peak


@contextlib.contextmanager
def serving(backend: str = "cpu", processes: int = 1) -> Iterator[Served]:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GREEKFIRE_")}
    environment |= {"GREEKFIRE_BACKEND": backend, "GREEKFIRE_LOG_FORMAT": "json", "GREEKFIRE_PROCESSES": str(processes)}
    environment |= {"GREEKFIRE_CACHE_DIR": "off"}  # or a first request would be timed without its compiling
    environment |= {"GREEKFIRE_THREADS": os.environ.get("GREEKFIRE_THREADS", "")}
    command = [str(Path(sys.executable).with_name("greekfire")), "serve", "--host", "127.0.0.1", "--port", "0"]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log"
        environment["GREEKFIRE_DATABASE"] = f"sqlite:///{folder}/greekfire.db"
        with log.open("wb") as out, subprocess.Popen(command, env=environment, stdout=out, stderr=out) as process:
            try:
                yield Served(process, _port(process, log, processes))
            finally:
                process.terminate()


def _port(process: subprocess.Popen[bytes], log: Path, processes: int) -> int:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        lines = [line for line in log.read_text().split("\n")[:-1] if '"listening"' in line]
        if len(lines) == processes:
            return int(json.loads(lines[0])["url"].rpartition(":")[2])
        time.sleep(0.05)
    raise RuntimeError(f"the server did not start:\n{log.read_text()}")
