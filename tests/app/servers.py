"""Real servers on loopback, in this process or in their own."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager

import httpx
import uvicorn
from prometheus_client.parser import text_string_to_metric_families

from greekfire.app.logs import configure_logging
from greekfire.app.server import configured, listen
from greekfire.app.service import create_app
from greekfire.app.settings import Settings

PATIENCE = 60  # seconds; it only keeps a broken test from hanging

configure_logging(Settings(log_level="warning", log_format="text"))


def eventually(condition):
    gives_up_at = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < gives_up_at, "the condition never held"
        time.sleep(0.02)
    return result


def connect(url):
    return httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False)


@contextmanager
def serving(**settings):
    """Unless it is given a database it has one of its own, so that it runs no other test's jobs."""
    folder = tempfile.TemporaryDirectory(prefix="greekfire-store-")
    settings = Settings(**{"database": f"sqlite:///{folder.name}/greekfire.db", **settings}, port=0)
    app = create_app(settings)
    server = uvicorn.Server(configured(app, settings))
    thread = threading.Thread(target=server.run, args=([listen(settings)],), daemon=True)
    thread.start()
    try:
        eventually(lambda: server.started)
        with connect(f"http://127.0.0.1:{server.servers[0].sockets[0].getsockname()[1]}") as client:
            yield client
    finally:
        app.state.runner.drain(at_once=True)
        server.should_exit = True
        thread.join(PATIENCE)
        folder.cleanup()


@contextmanager
def command(log, *arguments, module="greekfire.app.cli", **settings):
    """Runs `greekfire` with its standard error in the file `log`."""
    variables = {f"GREEKFIRE_{name.upper()}": str(value) for name, value in settings.items()}
    with log.open("wb") as errors:
        process = subprocess.Popen(
            [sys.executable, "-m", module, *arguments], stderr=errors, env={**os.environ, **variables}
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def logged(log, event):
    lines = [json.loads(line) for line in log.read_text().split("\n")[:-1] if line.startswith("{")]
    return [line for line in lines if line["event"] == event]


@contextmanager
def stream(client, request, route="/v1/price", **headers):
    """The server's events, as pairs of name and data."""

    def events(lines):
        for line in lines:
            if line.startswith("event: "):
                yield line.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))

    with client.stream("POST", route, json=request, headers={"Accept": "text/event-stream", **headers}) as reply:
        assert reply.status_code == 200, reply.read()
        assert reply.headers["content-type"].startswith("text/event-stream")
        received = events(reply.iter_lines())  # Held here, since httpx hangs up when its iterator is collected.
        yield received


def metric(client, name, **labels):
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def fault(reply, status):
    """The reply's one fault, once its status and shape are checked."""
    assert reply.status_code == status, reply.text
    (only,) = reply.json()["detail"]
    assert set(only) == {"loc", "msg", "type"}
    return only
