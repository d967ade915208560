"""The four routes on a real server."""

import json
import re
from pathlib import Path

import pytest

from tests.api.analysis.support import CALL, body
from tests.app.servers import eventually, fault, metric, serving, stream

ROUTES = ["/v1/ladder", "/v1/convergence", "/v1/paths"]
KEY = "a key for the tests"


@pytest.fixture(scope="module")
def client():
    with serving() as client:
        yield client


@pytest.mark.parametrize("route", ROUTES)
def test_the_examples_in_the_schema_work(client, route):
    content = client.get("/openapi.json").json()["paths"][route]["post"]["requestBody"]["content"]
    statuses = [
        client.post(route, json=each["value"]).status_code for each in content["application/json"]["examples"].values()
    ]
    assert set(statuses) == {200}


def test_the_examples_in_the_manual_work(client):
    manual = (Path(__file__).parents[3] / "docs" / "analysis.md").read_text()
    examples = re.findall(r"curl \S+(/v1/\w+) -d '(.*?)'", manual, re.DOTALL)
    assert [route for route, _ in examples] == ROUTES
    for route, text in examples:
        assert client.post(route, json=json.loads(text)).status_code == 200


@pytest.mark.parametrize(("route", "total"), [("/v1/ladder", 9), ("/v1/convergence", 10)])
def test_a_stream_counts_the_points_and_ends_with_the_answer(client, route, total):
    with stream(client, body(simulation={"paths": 1 << 14}), route) as events:
        *progress, (name, answer) = events
    assert name == "result"
    assert len(answer.get("points") or [point for series in answer["series"] for point in series["points"]]) == total
    done = [data["points_done"] for name, data in progress if name == "progress" and data["points_total"] == total]
    assert done == sorted(done) and len(done) == len(progress) > 0


@pytest.mark.parametrize("route", ROUTES[:2])
def test_a_client_that_leaves_stops_its_run(client, route):
    with stream(client, body(simulation={"paths": 10**11}), route) as events:
        next(events)
        assert metric(client, "greekfire_runs") == 1
    eventually(lambda: metric(client, "greekfire_runs") == 0)


def test_a_refusal_met_during_the_run_ends_the_stream_at_its_field(client):
    with stream(client, body(time_shifts=[2]), "/v1/ladder") as events:
        *_, (name, error) = events
    assert (name, error["detail"][0]["loc"][-2:]) == ("error", ["time_shifts", 0])


@pytest.mark.parametrize(("route", "typo"), list(zip(ROUTES, ["spot_shift", "step_count", "counts"], strict=True)))
def test_a_misspelt_field_is_refused(client, route, typo):
    assert fault(client.post(route, json=body(**{typo: [1]})), 422)["loc"][-1] == typo


def test_capabilities_take_a_type_in_any_letter_case(client):
    (example,) = client.get("/v1/capabilities", params={"contract": "European"}).json()["contracts"]
    assert example["contract"] == CALL
    assert fault(client.get("/v1/capabilities?contract=swap"), 422)["loc"][-1] == "contract"


def test_every_route_needs_the_key():
    with serving(api_keys=KEY) as client:
        replies = [client.get("/v1/capabilities"), *(client.post(route, json=body()) for route in ROUTES)]
    assert [reply.status_code for reply in replies] == [401] * 4
