"""Several processes behind one port."""

import signal
from contextlib import contextmanager

import psutil
import pytest

from tests.app.samples import SMALL
from tests.app.servers import PATIENCE, command, connect, eventually, logged, metric


@contextmanager
def two_processes(log):
    with command(log, "serve", "--port", "0", "--processes", "2", backend="numpy") as server:
        eventually(lambda: len(logged(log, "listening")) == 2)
        children = [each for each in psutil.Process(server.pid).children() if "spawn_main" in " ".join(each.cmdline())]
        yield server, children, logged(log, "listening")[0]["url"]


def have_ended(processes):
    return not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in processes)


def test_each_serves_the_same_digits_and_the_metrics_count_them_all(tmp_path):
    with two_processes(tmp_path / "log") as (server, children, url):
        prices = []
        for other in children:
            other.suspend()
            with connect(url) as client:
                prices.append(client.post("/v1/price", json=SMALL).json()["price"])
            other.resume()
        assert prices[0] == prices[1]
        with connect(url) as client:
            eventually(lambda: metric(client, "greekfire_requests_total", route="/v1/price") == 2)
        server.send_signal(signal.SIGTERM)
        assert server.wait(PATIENCE) == 0
        assert have_ended(children)


@pytest.mark.parametrize("killed", ["child", "parent"])
def test_none_outlives_another(tmp_path, killed):
    with two_processes(tmp_path / "log") as (server, children, _):
        (children[0] if killed == "child" else server).kill()
        assert server.wait(PATIENCE) != 0
        eventually(lambda: have_ended(children))
