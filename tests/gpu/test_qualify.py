"""`greekfire qualify`, and the waits of a desk's requests, on the emulator."""

import json

import pytest
from click.testing import CliRunner

from greekfire.app import workloads
from greekfire.app.cli import main
from greekfire.app.qualification import desk, price_of
from greekfire.core import backend
from greekfire.kernel.code import Work
from greekfire.simulation.execution import Execution
from tests.cpu_fallback.kinds import small_fits
from tests.gpu.conftest import start
from tests.gpu.emulator.fake_cupy import Card, CUDARuntimeError, FakeCupy
from tests.gpu.kernels import path_numbers


@pytest.fixture
def cupy(monkeypatch):
    monkeypatch.setitem(backend._found, "gpu", start(cupy := FakeCupy(Card())))
    with small_fits():
        yield cupy


@pytest.fixture
def qualify(cupy, tmp_path):
    def run(only, *flags):
        result = CliRunner().invoke(main, ["qualify", "--output", str(tmp_path / "report"), "--only", only, *flags])
        return result.exit_code, json.loads((tmp_path / "report").read_text())

    return run


def test_kernels_that_agree_with_numpy_pass(qualify):
    status, report = qualify("kernels: script")
    assert (status, report["passed"], report["device"]) == (0, True, "Emulated GPU")
    assert len(report["checks"]) == 2
    assert all(each["kernels"] and each["difference"] < 1e-10 for each in report["checks"])


def test_a_slightly_wrong_kernel_fails(qualify, cupy):
    cupy.edit_source = lambda source: source.replace("return exp(x);", "return exp(x) * (1 + 1e-7);")
    status, report = qualify("kernels: European")
    assert (status, report["passed"]) == (1, False)
    assert "differs from NumPy" in report["checks"][0]["fault"]


@pytest.mark.parametrize(("price", "status"), [(workloads.ASIAN_BARRIER.price, 0), (30.0, 1)])
def test_a_timing_has_the_backends_share_and_a_checked_price(qualify, monkeypatch, price, status):
    monkeypatch.setattr(workloads, "NVIDIA_SAMPLE", workloads.NVIDIA_SAMPLE.simulated(paths=1024)._replace(price=price))
    found, report = qualify("NVIDIA")
    (row,) = report["checks"]
    assert (found, "fault" in row) == (status, bool(status))
    assert 0 < row["backend_seconds"] < row["seconds"]
    assert 1 <= row["runs"] <= row["waits"]


def test_the_report_is_written_though_the_time_runs_out_or_the_device_fails(qualify, cupy):
    assert {"time ran out" in each["fault"] for each in qualify("script", "--minutes", "0")[1]["checks"]} == {True}
    cupy.cards[0].fault = CUDARuntimeError(719)
    assert {"launch failure" in each["fault"] for each in qualify("script")[1]["checks"]} == {True}


@pytest.mark.parametrize("number", range(5))
def test_a_desks_warm_request_at_a_new_spot_waits_for_the_device_at_most_ten_times(cupy, number):
    """These kernels would take the emulator minutes. So it runs a trivial one for each chunk, and the CPU the sums."""
    card, gpu, cpu = cupy.cards[0], backend.find_backend("gpu"), backend.find_backend("cpu")
    workload, counting = desk.desk_workloads()[number].simulated(paths=1024, backend="gpu"), path_numbers()

    def run(kernel, arguments, work):
        emulated(*counting, Work(0, 1, 32, 32))
        return cpu.run(kernel, arguments, work)

    emulated, gpu.run = gpu.run, run
    price_of(workload.request, Execution())
    card.waits = 0
    price_of(desk.with_spots_moved(workload.request), Execution())
    assert 1 <= card.waits <= 10


def test_an_earlier_report_is_kept_where_there_is_no_gpu(monkeypatch, tmp_path):
    monkeypatch.setitem(backend._found, "gpu", "there is no NVIDIA driver")
    (report := tmp_path / "report").write_text("earlier")
    result = CliRunner().invoke(main, ["qualify", "--output", str(report)])
    assert (result.exit_code, report.read_text()) == (1, "earlier")
    assert "no NVIDIA driver" in result.output
