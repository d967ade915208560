"""A lookback put that has seen 130, and ends today at 100, is worth 30."""

import json

import pytest

from tests.app.test_cli import run

CLOSES = "Date,ACME,SPX\n04/01/2027,100,6000\n05/01/2027,130,6100\n06/01/2027,110,null\n"
TERMS = {"type": "lookback", "option": "put", "expiry": "2027-01-07", "trade_date": "2027-01-04"}
MARKET = {"name": "ACME", "spot": 100, "volatility": 0.2, "valuation_date": "2027-01-07"}


def as_csv(fields):
    return f"{','.join(fields)}\n{','.join(map(str, fields.values()))}\n"


@pytest.mark.parametrize(
    ("body", "flags"),
    [
        (json.dumps({"contract": TERMS, "market": MARKET}), ""),
        (json.dumps({"markets": [MARKET], "trades": [{"contract": TERMS, "market": "ACME"}]}), ""),
        (json.dumps({"trades": [{"contract": TERMS, "market": MARKET}]}), ""),
        (as_csv(TERMS | MARKET), ""),
        (as_csv(TERMS), "--name ACME --spot 100 --vol 0.2 --valuation-date 2027-01-07"),
        (as_csv(TERMS | {"trade_date": "04.01.2027"}), "--market {market}"),
        (json.dumps({"market": MARKET, "file": {"text": as_csv(TERMS)}}), ""),
    ],
)
def test_closes_reach_every_form_of_request(tmp_path, body, flags):
    (closes := tmp_path / "closes.csv").write_text(CLOSES.replace("/01/", ".01."))
    (market := tmp_path / "market.json").write_text(json.dumps(MARKET))
    answer = json.loads(run(f"price - --closes {closes} --json {flags.format(market=market)}", body).stdout)
    assert answer.get("total", answer)["price"]["value"] == pytest.approx(30)


def test_a_fault_in_the_closes_is_placed_in_them_and_a_flag_settles_it(tmp_path):
    (closes := tmp_path / "closes.csv").write_text(CLOSES)
    body = json.dumps({"contract": TERMS, "market": MARKET})
    assert "closes: row 2: '04/01/2027' could be" in run(f"price - --closes {closes}", body, status=2).stderr
    assert json.loads(run(f"price - --closes {closes} --dates dmy --json", body).stdout)["price"]["value"] == 30
