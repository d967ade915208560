import io
import json
import signal
import socket

import psutil
import pytest
from click.testing import CliRunner
from structlog.testing import capture_logs

import greekfire
from greekfire.app import examples
from greekfire.app.cli import main, progress
from greekfire.app.cli.environment import warn_of_misspellings
from tests.app.samples import ASIAN, CALL_PRICE, ENDLESS, MARKET, SMALL, assert_near
from tests.app.servers import PATIENCE, command, eventually, serving

FLAGS = "--type asian --option Call --strike 100 --expiry 1 --spot 100 --vol 20% --rate 5% --paths 4096"


def run(line, text=None, status=0, **variables):
    result = CliRunner().invoke(main, line.split(), input=text, env=variables, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_a_file_from_standard_input_with_a_flag_in_place_of_a_field():
    answer = json.loads(run("price - --json --seed 7", json.dumps(SMALL).encode("utf-16")).stdout)
    assert_near(answer["price"], CALL_PRICE)
    assert (answer["simulation"]["seed"], answer["simulation"]["paths"]) == (7, 4096)


def test_flags_describe_a_contract():
    answer = json.loads(run(f"price {FLAGS} --fixings [0.5,1] --variance-reduction none --json").stdout)
    simulation = {"paths": 4096, "variance_reduction": []}
    same = greekfire.price(contract={**ASIAN, "fixings": [0.5, 1]}, market=MARKET, simulation=simulation)
    assert answer["price"]["value"] == same.price.value


def test_the_table_has_a_row_per_figure():
    lines = run(f"price {FLAGS} --fixings 12 --greeks delta,vega").stdout.splitlines()
    assert [line.split()[0] for line in lines[:4]] == ["estimate", "price", "delta", "vega"]


def test_a_book_prints_as_csv_and_its_bad_trades_set_the_status(tmp_path):
    (book := tmp_path / "book.csv").write_text(examples.BOOK + "C\x1b[2J,1,european,call,100,1,ACME,100,20,5%\n")
    assert run(f"price {book} --paths 4096 --csv", status=3).stdout.startswith("id,kind,underlying,quantity,price,")
    assert r"error in C\x1b[2J: row 4, column volatility" in run(f"price {book} --paths 4096", status=3).stdout


@pytest.mark.parametrize(
    ("count", "flags", "is_suggested"),
    [
        (10, "--type european", True),
        (9, "--type european", False),
        (10, "--type asian --fixings 4", False),
        (10, "--type european --engine monte_carlo", False),
        (10, "--type european --engine auto", False),
    ],
)
def test_a_better_engine_is_suggested_to_those_who_chose_none(count, flags, is_suggested):
    rows = "".join(f"1,call,{90 + row},1\n" for row in range(count))
    result = run(f"price - {flags} --spot 100 --vol 20% --paths 1024 --json", "quantity,option,strike,expiry\n" + rows)
    assert ("--engine auto" in result.stderr) == is_suggested
    assert len(json.loads(result.stdout)["trades"]) == count


def test_a_request_for_another_engine_still_has_its_kernel_printed():
    request = {**SMALL, "simulation": {"engine": "auto"}}
    assert "__global__" in run("kernel -", json.dumps(request)).stdout


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        ("price", None, "give a FILE"),
        (f"price {FLAGS}", None, "contract.fixings: this field is required"),
        ("price -", '{"contract": ', "line 1"),
        ("price - --csv", json.dumps(SMALL), "--csv prints a book"),
        ("serve --port 70000", None, "--port: send a whole number"),
        ("worker", None, "GREEKFIRE_SCHEDULER"),
    ],
)
def test_bad_input_is_explained_on_standard_error(line, text, message):
    result = run(line, text, status=2)
    assert message in result.stderr
    assert result.stdout == ""


def test_a_bad_setting_is_named():
    assert "GREEKFIRE_MAX_RUNS" in run("serve", status=2, GREEKFIRE_MAX_RUNS="many").stderr


def test_a_port_in_use_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another --host or --port" in run(f"serve --port {taken.getsockname()[1]}", status=1).stderr


def test_a_misspelt_setting_is_warned_of(monkeypatch):
    for name in ("API_KEY", "THREADS", "SERVICE_HOST", "MAX_RUNS"):
        monkeypatch.setenv(f"GREEKFIRE_{name}", "1")
    with capture_logs() as events:
        warn_of_misspellings()
    assert [(event["variable"], event["nearest"]) for event in events] == [("GREEKFIRE_API_KEY", "GREEKFIRE_API_KEYS")]


def test_a_server_gives_the_same_answers():
    with serving(api_keys="key") as client:
        remote = f"--url {client.base_url}"
        for line, text, part in [
            ("price -", json.dumps(SMALL), "price"),
            ("price - --paths 4096", examples.BOOK, "total"),
        ]:
            there = run(f"{line} --json {remote}", text, GREEKFIRE_API_KEY="key")
            assert json.loads(there.stdout)[part] == json.loads(run(f"{line} --json", text).stdout)[part]
        assert "GREEKFIRE_API_KEY" in run(f"price - {remote}", json.dumps(SMALL), status=1).stderr
        assert "contract.fixings" in run(f"price {FLAGS} {remote}", status=2, GREEKFIRE_API_KEY="key").stderr


def test_doctor_reports_each_backend():
    verdicts = dict(line.split()[:2] for line in run("doctor").stdout.splitlines()[2:5])
    assert list(verdicts) == ["gpu", "cpu", "numpy"]
    assert verdicts["cpu"] == verdicts["numpy"] == "ok"


def test_a_terminal_gets_a_bar_and_a_hint_from_a_run_that_reports_nothing(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr(progress, "_SECONDS_TO_HINT", 0)
    with progress.progress_bar("fewer paths"):
        eventually(lambda: "fewer paths" in terminal.getvalue())
    assert "0:00:0" in terminal.getvalue()


def test_ctrl_c_stops_a_run_without_a_traceback(tmp_path):
    (file := tmp_path / "request.json").write_text(json.dumps(ENDLESS))
    with command(tmp_path / "log", "price", str(file)) as process:
        eventually(lambda: psutil.Process(process.pid).cpu_times().user > 3)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    assert (tmp_path / "log").read_text() == "Stopped.\n"
