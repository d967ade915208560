"""From a chain to a price, over HTTP, on the command line and in Python."""

import json
import math
import runpy
from pathlib import Path

import pytest

import greekfire
from greekfire.api.calibration import CalibrationProgress
from greekfire.api.files.chains import chain
from greekfire.app import examples
from tests.api.files.chains.support import workbook
from tests.app.samples import CALL_PRICE, MARKET, SMALL, assert_near
from tests.app.servers import eventually, fault, metric, serving, stream
from tests.app.test_cli import run
from tests.calibration.chains import black_quotes

CHAIN = Path(__file__).parents[2] / "examples/chain.csv"
TRUTH = runpy.run_path(str(CHAIN.with_name("make_chain.py")))
QUOTES = examples.CALIBRATION["A surface from bids and asks"]
CALL_FLAGS = "--type european --option call --strike 100 --expiry 1 --paths 4096"


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chain.csv").write_text(examples.CHAIN)
    (tmp_path / "flat.json").write_text(json.dumps({"name": "ACME", **MARKET}))
    return tmp_path


def test_a_fitted_market_prices_an_unquoted_option_as_the_chains_maker_would(client):
    market = client.post("/v1/calibrate", content=CHAIN.read_bytes()).json()["market"]
    put = {"type": "european", "option": "put", "strike": 97.5, "expiry": "2027-08-02"}
    request = {"contract": put, "market": market, "simulation": {"paths": 65536}}
    price = client.post("/v1/price", json=request).json()["price"]
    assert price["std_error"] < 0.01
    assert price["value"] == pytest.approx(TRUTH["price"](-1, 97.5, 210 / 365), abs=0.04)  # Half a spread.


@pytest.mark.parametrize("name", examples.CALIBRATION)
def test_the_examples_fit(client, name):
    reply = client.post("/v1/calibrate", json=examples.CALIBRATION[name])
    assert reply.status_code == 200, reply.text
    assert reply.json()["fit"]["rms_volatility_error"] < 0.005


def test_every_way_in_gives_the_same_answer(client, desk):
    answer = client.post("/v1/calibrate?rate=0.04", content=examples.CHAIN).json()
    sheet = workbook(Sheet1=[line.split(",") for line in examples.CHAIN.splitlines()])
    labelled_wrongly = {"Content-Type": "application/json"}
    assert answer["market"]["rate"] == 0.04
    assert client.post("/v1/calibrate?rate=0.04", content=sheet, headers=labelled_wrongly).json() == answer
    assert json.loads(run("calibrate chain.csv --rate 4% --json").stdout) == answer
    assert json.loads(run(f"calibrate - --rate 4% --json --url {client.base_url}", sheet).stdout) == answer
    for source in ("chain.csv", desk / "chain.csv", sheet):
        assert greekfire.calibrate(source, rate=0.04).model_dump(mode="json") == answer
    assert greekfire.calibrate(sheet, market={"rate": 0.04}).model_dump(mode="json") == answer


def test_a_quote_gives_its_bid_and_ask_and_their_volatilities():
    sent = black_quotes(1, 100, 0, half_spread=0.05)
    answer = greekfire.calibrate(market={"spot": 100, "rate": 0, "dividend_yield": 0}, quotes=sent)
    for quote, asked in zip(answer.quotes, sent, strict=True):
        assert (quote.bid, quote.ask) == (asked["bid"], asked["ask"])
        for price, volatility in ((quote.bid, quote.bid_volatility), (quote.ask, quote.ask_volatility)):
            call, put = black_quotes(1, 100, 0, [quote.strike], volatility)
            assert (call if quote.option == "call" else put)["price"] == pytest.approx(price)


def test_each_quote_is_traced_to_its_row(client):
    body = examples.CHAIN + "2027-06-18,0,0.05,150,47.2,47.1\n2026-12-18,1,2,100,oops,2\n"
    quotes = client.post("/v1/calibrate", content=body).json()["quotes"]
    assert [quote["row"] for quote in quotes] == [row for row in range(4, 11) for _ in "cp"]
    for quote, word in zip(quotes[10:], ("bid", "crossed", "expired", "'oops' under 'Put Bid'"), strict=True):
        assert word in quote["left_out"]


@pytest.mark.parametrize(
    ("query", "body", "loc", "says"),
    [
        ("", "", [], "the file is empty"),
        ("", examples.CHAIN.partition("\n")[2], ["spot"], "spot=PRICE"),
        ("?spot=1&spot=2", examples.CHAIN, ["spot"], "twice"),
        ("?model=heston", json.dumps(QUOTES), ["model"], "JSON holds its own fields"),
        ("?valuation_date=2028-01-03", examples.CHAIN, ["quotes"], "expired"),
    ],
    ids=range(5),
)
def test_bad_input_gets_a_422(client, query, body, loc, says):
    found = fault(client.post(f"/v1/calibrate{query}", content=body), 422)
    assert found["loc"] == loc
    assert says in found["msg"]


def test_a_fit_streams_its_progress(client):
    with stream(client, QUOTES, "/v1/calibrate") as events:
        *progress, (last, answer) = events
    shares = [event["share_done"] for _, event in progress]
    assert shares and shares == sorted(shares)
    assert (last, answer) == ("result", client.post("/v1/calibrate", json=QUOTES).json())


def test_a_long_fit_lets_a_price_pass_and_stops_when_its_client_leaves(monkeypatch):
    def endless(request, progress):
        while True:
            progress(CalibrationProgress(stage="fitting", share_done=0))

    monkeypatch.setattr(chain, "calibrate", endless)
    with serving(active_runs=1) as client:
        with stream(client, QUOTES, "/v1/calibrate") as events:
            assert next(events)[0] == "progress"
            assert_near(client.post("/v1/price", json=SMALL).json()["price"], CALL_PRICE)
        eventually(lambda: metric(client, "greekfire_runs") == 0)


def test_the_written_market_and_the_whole_answer_price_alike(desk):
    (desk / "answer.json").write_text(run("calibrate chain.csv --json --output market.json").stdout)
    one, other = (run(f"price --market {name}.json {CALL_FLAGS} --json").stdout for name in ("market", "answer"))
    assert json.loads(one)["price"] == json.loads(other)["price"]


def test_flags_replace_the_fields_of_a_json_request(desk):
    answer = json.loads(run("calibrate - --spot 100.01 --json", json.dumps(QUOTES)).stdout)
    assert (answer["market"]["spot"], answer["market"]["valuation_date"]) == (100.01, "2027-01-04")


def test_a_failed_fit_leaves_the_old_market(desk):
    before = (desk / "flat.json").read_text()
    assert "--spot" in run("calibrate - --output flat.json", examples.CHAIN.partition("\n")[2], status=2).stderr
    assert "would be lost" in run("calibrate chain.csv --output chain.csv", status=2).stderr
    assert ((desk / "flat.json").read_text(), (desk / "chain.csv").read_text()) == (before, examples.CHAIN)


def test_a_market_replaces_a_requests_and_a_flag_replaces_its_field(desk):
    request = json.dumps({**SMALL, "market": {"spot": 50, "volatility": 0.9, "dividend_yield": 0.1}})
    assert_near(json.loads(run("price - --market flat.json --json", request).stdout)["price"], CALL_PRICE)
    certain = json.loads(run("price - --market flat.json --vol 0 --json", request).stdout)
    assert certain["price"]["value"] == pytest.approx(100 - 100 * math.exp(-0.05))


@pytest.mark.parametrize("remote", [False, True])
def test_a_csv_book_on_a_saved_market(desk, client, remote):
    book = (
        "id,quantity,name,type,option,strike,expiry,volatility\n"
        "shared,1,ACME,european,call,100,1Y,\n"
        "own,1,,european,call,100,1Y,0\n"
        "other,1,IBM,european,call,100,1Y,\n"
        "blank,,ACME,european,call,100,1Y,\n"
    )
    line = "price - --market flat.json --paths 4096 --json" + f" --url {client.base_url}" * remote
    answer = json.loads(run(line, book, status=3).stdout)
    shared, own, other, blank = answer["trades"]
    assert_near(shared["result"]["price"], CALL_PRICE)
    assert own["result"]["price"]["value"] == pytest.approx(100 - 100 * math.exp(-0.05))
    assert (other["error"][0]["loc"], blank["error"][0]["loc"]) == (["row", 4, "name"], ["row", 5, "quantity"])
    assert [warning["code"] for warning in answer["warnings"]] == ["market_overridden", "trades_left_out"]


@pytest.mark.parametrize(
    ("saved", "says"), [(examples.CHAIN, "calibrate CHAIN"), ('{"detail": []}', "refusal")], ids=range(2)
)
def test_a_file_that_is_no_market(saved, says):
    assert says in run(f"price --market - {CALL_FLAGS}", saved, status=2).stderr
