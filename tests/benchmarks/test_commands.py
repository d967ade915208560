"""`greekfire bench` and `greekfire kernel`."""

import json

import pytest
from click.testing import CliRunner

from greekfire.api.request import PriceRequest
from greekfire.app import workloads
from greekfire.app.cli import bench, main
from greekfire.app.cli.kernel import kernels_of
from greekfire.kernel.code import instructions


def invoke(*args, body=None):
    return CliRunner().invoke(main, args, input=json.dumps(body))


def test_bench_reports_a_checked_price_and_its_rate():
    result = invoke("bench", "--only", "down-and-out", "--seconds", "0.001", "--json")
    assert result.exit_code == 0, result.output
    timing = json.loads(result.stdout)
    assert timing["steps_per_second"] == pytest.approx(252 * timing["paths"] / timing["seconds"])
    assert abs(timing["price"] - workloads.BARRIER.price) < 5 * timing["std_error"] < 2


def test_bench_refuses_to_time_a_wrong_price(monkeypatch):
    monkeypatch.setattr(bench, "_FIXED", [workloads.SMALL_EUROPEAN._replace(price=10.46)])
    result = invoke("bench", "--only", "European")
    assert result.exit_code != 0
    assert "not 10.46" in result.output


def test_bench_lists_the_workloads_when_none_matches():
    result = invoke("bench", "--only", "swaption")
    assert result.exit_code == 2
    assert workloads.HESTON.name in result.output


def test_kernel_prints_source_that_holds_no_number_of_the_request():
    quotes = [workloads.BARRIER.asking(market={"spot": spot, "volatility": 0.2}).request for spot in (100, 123.456)]
    first, second = (invoke("kernel", "-", body=quote).stdout for quote in quotes)
    assert 'extern "C" __global__ void' in first
    assert first == second


def test_kernel_keeps_a_scripts_text_out_of_the_source():
    event = {"at": [1], "do": "my_total += spot  # */ my comment\npay(my_total)"}
    contract = {"type": "script", "expiry": 1, "variables": {"my_total": 0}, "events": [event]}
    result = invoke("kernel", "-", body=workloads.EUROPEAN.asking(contract=contract).request)
    assert "run_path" in result.stdout
    assert "my_total" not in result.stdout and "my comment" not in result.stdout


def test_kernel_names_the_field_at_fault():
    result = invoke("kernel", "-", body=workloads.EUROPEAN.asking(market={"spot": 100, "volatility": 20}).request)
    assert result.exit_code != 0
    assert "market.volatility" in result.output


def test_the_main_kernel_comes_before_the_one_that_estimates_bias():
    request = workloads.LOCAL_VOLATILITY.asking(sensitivities=True).request
    kernels = kernels_of(PriceRequest.model_validate(request))
    assert [any(each.op == "accumulate" for each, _ in instructions(kernel.body)) for kernel in kernels] == [
        True,
        False,
    ]
    assert "this request has 2" in invoke("kernel", "-", "--number", "3", body=request).output
