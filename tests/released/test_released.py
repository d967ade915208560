"""Nothing released breaks. Each folder here was written by record.py from that commit; never edit one."""

import json
import math
from copy import deepcopy
from pathlib import Path

import pytest

import greekfire
from greekfire.app.cli import main
from greekfire.app.settings import Settings
from tests.app.servers import serving
from tests.released.cases import CALL, DOCUMENTED_WARNINGS, MARKET, PRICES, WARNINGS, figures, warning_codes
from tests.released.interface import describe, losses

HERE = Path(__file__).parent
RELEASES = ("ee322bf", "ba884ab")
INTERFACES = {release: json.loads((HERE / release / "interface.json").read_text()) for release in RELEASES}
ANSWERS = {release: json.loads((HERE / release / "answers.json").read_text()) for release in RELEASES}


@pytest.fixture(scope="module")
def client():
    with serving() as client:
        yield client


@pytest.mark.parametrize("release", RELEASES)
def test_every_route_field_flag_setting_and_name_is_as_wide_as_it_was(client, release):
    assert losses(INTERFACES[release], describe(client.get("/openapi.json").json(), main, Settings)) == []


@pytest.mark.parametrize(
    ("change", "is_loss"),
    [
        (lambda now: now["routes"].pop("/v1/paths"), True),
        (lambda now: now["flags"].remove("greekfire price --vol X"), True),
        (lambda now: now["python"].remove("Estimate.ci"), True),
        (lambda now: now["settings"]["properties"]["max_runs"].update(default=1), True),
        (lambda now: now["schemas"]["Barrier"]["properties"].pop("rebate"), True),
        (lambda now: now["schemas"]["Barrier"]["required"].append("rebate"), True),
        (lambda now: now["schemas"]["Estimate"]["required"].remove("std_error"), True),
        (lambda now: now["schemas"]["Simulation"]["properties"]["scheme"]["enum"].remove("qe"), True),
        (lambda now: now["schemas"]["Market"]["properties"]["dividends"].update(maxItems=5), True),
        (lambda now: now["schemas"]["Market"]["properties"]["rate"]["anyOf"][1].update(pattern=r"^\d+$"), True),
        (lambda now: now["schemas"]["Market"]["properties"]["dividends"].update(maxItems=5000), False),
        (lambda now: now["schemas"]["Market"]["properties"].update(new={"type": "number"}), False),
        (lambda now: now["schemas"]["Simulation"]["properties"]["scheme"]["enum"].append("new"), False),
    ],
)
def test_the_comparison_tells_a_loss_from_an_addition(change, is_loss):
    was = INTERFACES[RELEASES[0]]
    now = deepcopy(was)
    change(now)
    assert bool(losses(was, now)) == is_loss


@pytest.mark.parametrize("settings", ["as asked", "as echoed"])
@pytest.mark.parametrize(("release", "name"), [(each, name) for each in RELEASES for name in ANSWERS[each]["echoes"]])
def test_a_released_request_gets_the_released_figures(client, release, name, settings):
    request = PRICES[name] | ({"simulation": ANSWERS[release]["echoes"][name]} if settings == "as echoed" else {})
    reply = client.post("/v1/price", json=request)
    assert reply.status_code == 200, reply.text
    now = figures(reply.json())
    for figure, (old_value, old_error) in ANSWERS[release]["figures"][name].items():
        value, error = now[figure]
        rounding = 1e-9 * (1 + abs(old_value))
        assert abs(value - old_value) <= 5 * math.hypot(error, old_error) + rounding, figure
        assert error <= 3 * old_error + rounding, figure


@pytest.mark.parametrize("code", WARNINGS)
def test_a_warning_keeps_its_code(client, code):
    assert code in warning_codes(client, WARNINGS[code])


def test_the_other_warnings_are_still_documented():
    manual = "".join(page.read_text() for page in (HERE.parents[1] / "docs").glob("*.md"))
    assert [code for code in DOCUMENTED_WARNINGS if f"`{code}`" not in manual] == []


def test_python_takes_a_released_echo_and_refuses_as_it_did():
    first = ANSWERS[RELEASES[0]]
    answer = greekfire.price(greekfire.PriceRequest(**PRICES["Asian"]), simulation=first["echoes"]["Asian"])
    value, error = first["figures"]["Asian"]["price"]
    assert answer.price.value == pytest.approx(value, abs=7 * error)
    with pytest.raises(greekfire.Refusal) as caught:
        greekfire.price(contract=CALL, market=MARKET | {"volatility": 20})
    assert caught.value.loc == ("market", "volatility")
    assert caught.value.msg in str(caught.value)
