"""The route, the command and the function for a netting set."""

import csv
import io
import json

import pytest
from click.testing import CliRunner

import greekfire
from greekfire.api.exposure.report import exposure_report
from greekfire.api.exposure.request import netting_in_json
from greekfire.app.cli import main
from greekfire.core.errors import Cancelled
from tests.analytics.exposure.support import CALL, FORWARD, KNOCK_OUT
from tests.support import MARKET

SET = {
    "market": MARKET | {"name": "A"},
    "trades": [{"contract": CALL, "quantity": 2}, {"id": "hedge", "contract": FORWARD, "quantity": -1}],
    "times": [0.25, "6M"],
    "counterparty": {"hazard_rate": "2%"},
    "greeks": ["delta"],
    "simulation": {"paths": 1024, "replicates": 4, "backend": "numpy"},
}


def test_every_way_in_gives_the_same_answer(client, tmp_path):
    answer = client.post("/v1/exposure", json=SET).json()
    assert [point["time"] for point in answer["profile"]] == [0.25, 0.5]
    assert greekfire.exposure(SET).model_dump(mode="json") == answer
    (file := tmp_path / "set.json").write_text(json.dumps(SET | {"counterparty": {"hazard_rate": 0.5}, "greeks": []}))
    printed = (
        CliRunner().invoke(main, ["exposure", str(file), "--hazard-rate", "2%", "--greeks", "delta", "--csv"]).stdout
    )
    rows = list(csv.DictReader(io.StringIO(printed)))
    assert rows == list(
        csv.DictReader(io.StringIO(client.post("/v1/exposure", json=SET, headers={"Accept": "text/csv"}).text))
    )
    assert [row["row"] for row in rows] == ["profile", "profile", "cva", "delta.A"]
    assert float(rows[1]["potential_exposure"]) == answer["profile"][1]["potential_exposure"]["value"]


@pytest.mark.parametrize(
    ("change", "loc", "words"),
    [
        (
            {"trades": [{"contract": CALL}, {"contract": CALL, "market": MARKET | {"name": "B"}}]},
            ["markets"],
            "assets and a correlation",
        ),
        (
            {"trades": [{"contract": CALL}, {"id": "x", "contract": CALL | {"strike": -1}}]},
            ["trades", 1],
            "Trade x cannot",
        ),
        ({"counterparty": None}, ["greeks"], "send a counterparty"),
        ({"greeks": ["theta"]}, ["greeks"], "leave out theta"),
        ({"times": [1, 0.5]}, ["times"], "increasing"),
        ({"times": [day / 365 for day in range(501)]}, ["times"], "500"),
        (
            {"counterparty": {"hazard_rate": {"times": [1, 2], "values": [0.1, 0.01]}}},
            ["counterparty"],
            "survival rise",
        ),
        ({"simulation": {"paths": 10**13}}, ["simulation", "paths"], "send at most"),
        ({"simulation": {"crossing": "none"}}, ["simulation", "crossing"], "leave this out"),
        ({"colateral": {}}, ["colateral"], "collateral"),
    ],
)
def test_refusals_name_the_field_and_the_fix(client, change, loc, words):
    response = client.post("/v1/exposure", json=SET | change)
    assert response.status_code == 422
    faults = [each for each in response.json()["detail"] if words in each["msg"]]
    assert [part for part in faults[0]["loc"] if part != "body"][: len(loc)] == loc


def test_it_reports_each_stage_and_can_be_stopped():
    stages, asked = [], netting_in_json(SET | {"trades": [{"contract": KNOCK_OUT}]})

    def watch(progress):
        stages.append(progress.stage)
        if progress.stage == "greeks":
            raise Cancelled

    with pytest.raises(Cancelled):
        exposure_report(asked, progress=watch)
    assert list(dict.fromkeys(stages)) == ["fit", "paths", "errors", "greeks"]
