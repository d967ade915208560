import pytest

from greekfire.core import backend
from greekfire.core.errors import DeviceFault
from tests.app.samples import CALL, MARKET, SMALL
from tests.app.servers import PATIENCE, command, connect, eventually, fault, logged, serving
from tests.gpu.conftest import start
from tests.gpu.emulator.compiler import host_compiler
from tests.gpu.emulator.fake_cupy import Card, CUDARuntimeError, FakeCupy


@pytest.fixture
def device(monkeypatch):
    """The numpy backend, which raises the list's error while it holds one."""
    errors, real = [], backend.find_backend("numpy")
    run = real.run

    def run_or_fail(*arguments):
        if errors:
            raise errors[0]
        return run(*arguments)

    monkeypatch.setattr(real, "run", run_or_fail)
    return errors


def test_a_device_fault_fails_the_request_and_readiness_until_a_probe_passes(device):
    with serving(backend="numpy", fault_seconds=0) as client:
        device.append(DeviceFault("out of memory"))
        failed = client.post("/v1/price", json=SMALL)
        assert "out of memory" in fault(failed, 503)["msg"]
        assert "retry-after" in failed.headers
        assert fault(client.get("/readyz"), 503)["type"] == "device_fault"
        assert client.get("/healthz").status_code == 200
        device.clear()
        assert client.get("/readyz").json()["status"] == "ready"


def test_a_passing_fault_stays_visible_for_a_while(device):
    with serving(backend="numpy", fault_seconds=3600) as client:
        device.append(DeviceFault("out of memory"))
        book = {"trades": [{"contract": CALL}], "market": MARKET}
        assert fault(client.post("/v1/portfolio", json=book), 503)["type"] == "device_fault"
        device.clear()
        assert client.post("/v1/price", json=SMALL).status_code == 200
        assert "out of memory" in fault(client.get("/readyz"), 503)["msg"]


def test_a_lost_gpu_is_named_in_the_answer_and_in_readiness(monkeypatch):
    card = Card()
    monkeypatch.setitem(backend._found, "gpu", start(FakeCupy(card)))
    with serving(backend="gpu") as client:
        assert client.get("/readyz").json()["device"] == "Emulated GPU"
        card.fault = CUDARuntimeError(719)
        assert "GPU 0" in fault(client.post("/v1/price", json=SMALL), 503)["msg"]
        assert "restart" in fault(client.get("/readyz"), 503)["msg"]


def test_a_server_that_has_lost_its_gpu_exits_so_that_it_is_restarted(tmp_path):
    host_compiler()  # for its emulated GPU
    log, settings = tmp_path / "log", {"backend": "gpu", "fault_seconds": 0}
    with command(log, "serve", "--port", "0", module="tests.app.failing_worker", **settings) as server:
        (listening,) = eventually(lambda: logged(log, "listening"))  # Its warm-up has only run out of memory.
        with connect(listening["url"]) as client:
            assert "restart" in fault(client.get("/readyz"), 503)["msg"]
        assert server.wait(PATIENCE) == 1
    assert "restart this process" in log.read_text().splitlines()[-1]


def test_a_defect_is_a_500_that_hides_its_cause_and_fails_only_its_trade(device):
    with serving(backend="numpy") as client:
        device.append(KeyError("private"))
        assert "private" not in fault(client.post("/v1/price", json=SMALL), 500)["msg"]
        book = client.post("/v1/portfolio", json={"trades": [{"contract": CALL}], "market": MARKET}).json()
        assert book["trades"][0]["error"][0]["type"] == "internal_error"


def test_an_absent_backend_is_a_503_and_never_a_switch(monkeypatch):
    monkeypatch.setitem(backend._found, "gpu", "there is no NVIDIA driver")
    with serving(backend="gpu") as client:
        assert "NVIDIA" in fault(client.get("/readyz"), 503)["msg"]
        assert fault(client.post("/v1/price", json=SMALL), 503)["type"] == "backend_unavailable"
        assert client.post("/v1/price", json={**SMALL, "simulation": {"backend": "numpy"}}).status_code == 200
