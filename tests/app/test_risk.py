import csv
import io
import json

import pytest
from click.testing import CliRunner

from greekfire.app.cli import main
from tests.api.risk.books import FLAT, PUT, black
from tests.app.servers import serving

ROWS = "quantity,type,option,strike,expiry,desk\n2,european,put,90,1,flow\n"


def test_the_route_reads_a_file_and_the_command_gives_the_same_through_a_server(tmp_path):
    (book := tmp_path / "book.csv").write_text(ROWS)
    (market := tmp_path / "market.json").write_text(json.dumps(FLAT))
    arguments = ["risk", str(book), "--market", str(market), "--group-by", "desk", "--bucket-times", "6M,1Y"]
    arguments += ["--scenario", "crash:spot=-20%,vol.A=0.1", "--previous", str(market), "--csv"]
    with serving() as client:
        query = FLAT | {"group_by": "desk", "bucket_times": "0.5,1"}
        answer = client.post("/v1/risk", content=ROWS, params=query).json()
        remote = CliRunner().invoke(main, [*arguments, "--url", str(client.base_url)])
    local = CliRunner().invoke(main, [*arguments, "--output", str(tmp_path / "risk.xlsx")])
    assert answer["groups"]["flow"]["value"]["value"] == pytest.approx(2 * black(**PUT))
    assert answer["buckets"]["rho"][1]["value"] == pytest.approx(answer["total"]["rho"]["value"])
    assert (local.exit_code, local.stdout) == (0, remote.stdout) and (tmp_path / "risk.xlsx").stat().st_size
    (crash,) = (row for row in csv.DictReader(io.StringIO(local.stdout)) if row["name"] == "crash")
    assert float(crash["value"]) == pytest.approx(2 * (black(**PUT, spot=80, volatility=0.35) - black(**PUT)))


def test_the_command_solves():
    flags = "--type european --option put --strike 90 --expiry 1 --spot 100 --rate 4% --dividend-yield 1.5%"
    aim = ["--for", "market.volatility", "--target", str(black(**PUT)), "--between", "10%,50%", "--json"]
    done = CliRunner().invoke(main, ["solve", *flags.split(), *aim])
    assert json.loads(done.stdout)["solution"]["value"] == pytest.approx(0.25)
