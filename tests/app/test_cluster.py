"""A real Dask cluster on loopback, whose workers are `greekfire worker` processes."""

import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from unittest import mock

import pytest
from distributed import LocalCluster

from greekfire.app.cluster import tasks
from greekfire.app.health import Health
from greekfire.core.errors import DeviceFault, DeviceLost
from tests.app.samples import ASIAN, CALL, ENDLESS, MARKET, PLAIN, SMALL
from tests.app.servers import PATIENCE, command, eventually, fault, logged, metric, serving, stream
from tests.gpu.emulator.compiler import host_compiler

LONG = {"contract": ASIAN, "market": MARKET, "simulation": {**PLAIN, "paths": 5e7}}


def local_scheduler():
    return LocalCluster(
        n_workers=0,
        processes=True,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


@contextmanager
def worker(cluster, log):
    with command(log, "worker", cluster.scheduler_address, "--host", "127.0.0.1") as process:
        (ready,) = eventually(lambda: logged(log, "worker ready"))
        yield process, ready["address"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with local_scheduler() as cluster, worker(cluster, tmp_path_factory.mktemp("worker") / "log"):
        yield cluster


@pytest.fixture(scope="module")
def spread(cluster):
    with serving(scheduler=cluster.scheduler_address) as client:
        yield client


def figures(answer):
    return answer["price"], answer["greeks"], answer["simulation"]


@pytest.mark.parametrize(
    "asked",
    [
        {"contract": ASIAN, "market": MARKET, "greeks": ["delta", "gamma"]},
        {"contract": ASIAN, "market": MARKET, "simulation": {**PLAIN, "target_std_error": 0.003}},
        {**SMALL, "contract": {**CALL, "type": "american", "option": "put", "exercise": 4}},
    ],
    ids=["greeks", "stopping rule", "early exercise"],
)
def test_the_digits_are_one_machines(client, spread, asked):
    answer = spread.post("/v1/price", json=asked).json()
    assert "Dask" in answer["run"]["device"]
    assert figures(answer) == figures(client.post("/v1/price", json=asked).json())


def test_a_books_digits_are_one_machines(client, spread):
    trades = [{"contract": {**CALL, "strike": strike}, "quantity": strike - 99} for strike in range(90, 110)]
    book = {"trades": trades, "market": MARKET, "greeks": ["delta"], "simulation": {"paths": 4096}}
    there, here = (server.post("/v1/portfolio", json=book).json() for server in (spread, client))
    assert there["total"] == here["total"]
    assert here["total"]["left_out"] == 0


def test_an_exposures_digits_are_one_machines(client, spread):
    trades = [{"contract": ASIAN}, {"contract": CALL, "quantity": -0.5}]
    asked = {"trades": trades, "market": MARKET, "times": [0.4], "simulation": {"paths": 4096}}
    there, here = (server.post("/v1/exposure", json=asked).json() for server in (spread, client))
    assert there["profile"] == here["profile"]


def test_the_digits_survive_a_killed_worker(client, spread, cluster, tmp_path):
    with worker(cluster, tmp_path / "log") as (process, address), stream(spread, LONG) as events:
        eventually(lambda: cluster.scheduler.workers[address].processing)
        process.kill()
        name, answer = list(events)[-1]
    assert name == "result", answer
    assert figures(answer) == figures(client.post("/v1/price", json=LONG).json())


def test_a_client_that_leaves_frees_the_cluster(spread, cluster):
    with stream(spread, ENDLESS) as events:
        next(events)
        assert spread.post("/v1/price", json=SMALL).status_code == 200
    eventually(lambda: metric(spread, "greekfire_runs") == 0 and not cluster.scheduler.tasks)


def test_a_workers_gpu_fault_is_a_503_and_only_a_lost_gpu_ends_the_worker(tmp_path):
    host_compiler()  # for its emulated GPU
    log = tmp_path / "log"
    with local_scheduler() as cluster:
        address = cluster.scheduler_address
        arguments = "worker", address, "--host", "127.0.0.1", "--gpu", "0"
        with (
            command(log, *arguments, module="tests.app.failing_worker") as process,
            serving(scheduler=address, backend="gpu") as client,
        ):
            eventually(lambda: logged(log, "worker ready"))
            assert "out of memory" in fault(client.post("/v1/price", json=SMALL), 503)["msg"]
            assert fault(client.get("/readyz"), 503)["type"] == "device_fault"
            assert "launch failure" in fault(client.post("/v1/price", json=SMALL), 503)["msg"]
            assert process.wait(PATIENCE) == 1
            assert "lost its GPU" in log.read_text()
            eventually(lambda: not cluster.scheduler.workers)


def test_the_service_outlives_a_worker_that_has_lost_its_gpu(monkeypatch):
    monkeypatch.setattr(tasks, "device_lost", threading.Event())
    monkeypatch.setattr(tasks, "find_backend", mock.Mock(side_effect=DeviceLost("GPU 0 failed")))
    with pytest.raises(DeviceFault, match="GPU 0 failed") as sent:
        tasks.describe_backend("gpu")
    (health := Health(hold_seconds=0)).record("gpu", sent.value)
    assert tasks.device_lost.is_set()
    assert not health.needs_restart


def test_an_unreachable_scheduler_is_a_503():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))  # Ours, and never listening.
        with serving(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}", scheduler_seconds=0.2) as client:
            assert "scheduler" in fault(client.post("/v1/price", json=SMALL), 503)["msg"]
            assert fault(client.get("/readyz"), 503)["type"] == "backend_unavailable"


def test_a_cluster_with_no_workers_is_a_503():
    with local_scheduler() as empty, serving(scheduler=empty.scheduler_address, scheduler_seconds=1) as client:
        assert "no workers" in fault(client.post("/v1/price", json=SMALL), 503)["msg"]


def test_dask_is_not_imported_without_a_scheduler():
    script = "import sys, greekfire.app.service as s; s.create_app(); print('distributed' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
