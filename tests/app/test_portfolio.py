import math

import numpy as np
import pytest

import greekfire
from greekfire.app import examples
from tests.app.samples import ASIAN, CALL, MARKET, PLAIN, PUT
from tests.app.servers import fault, stream

FEW = {"paths": 4096}


def price(trades, simulation=FEW, market=MARKET, **fields):
    return greekfire.price_portfolio(trades=trades, market=market, simulation=simulation, **fields)


def test_a_trade_is_priced_as_it_would_be_alone():
    book = price([{"id": "a", "quantity": -3, "contract": ASIAN}], greeks=["delta"])
    alone = greekfire.price(contract=ASIAN, market=MARKET, greeks=["delta"], simulation=FEW)
    assert book.trades[0].result.price == alone.price
    assert book.total.price.value == -3 * alone.price.value
    assert book.total.greeks["delta"].std_error == pytest.approx(3 * alone.greeks["delta"].std_error)


def test_a_hedge_cancels_error_and_a_double_doubles_it():
    long = {"contract": ASIAN}
    error = price([long]).total.price.std_error
    assert price([long, {**long, "quantity": -1}]).total.price.std_error == 0
    assert price([long, long]).total.price.std_error == pytest.approx(2 * error)


@pytest.mark.parametrize("settings", [PLAIN, {}], ids=["plain", "auto"])
def test_the_totals_error_is_the_spread_of_totals_over_seeds(settings):
    trades = [
        {"contract": CALL, "quantity": 1},
        {"contract": {**CALL, "strike": 105}, "quantity": -1},
        {"contract": ASIAN, "quantity": 0.2},
    ]
    totals = [price(trades, {**settings, **FEW, "seed": seed}).total.price for seed in range(150)]
    reported = math.sqrt(np.mean([total.std_error**2 for total in totals]))
    assert np.std([total.value for total in totals], ddof=1) == pytest.approx(reported, rel=0.2)


def test_park_miller_gives_a_bound_and_says_so():
    book = price([{"contract": CALL}, {"contract": PUT}], {**PLAIN, **FEW, "generator": "park_miller"})
    assert book.total.price.std_error == pytest.approx(sum(trade.result.price.std_error for trade in book.trades))
    assert "error_is_a_bound" in [notice.code for notice in book.warnings]


def test_greeks_are_summed_by_underlying():
    pair = {"assets": [{"name": name, "spot": 100, "volatility": 0.2} for name in ("A", "B.L")], "correlation": 0.5}
    book = price(
        [
            {"contract": CALL},
            {"contract": PUT, "quantity": 2, "market": {**MARKET, "name": "A"}},
            {"contract": {**CALL, "underlying": {"type": "best_of"}}, "market": pair},
            {"contract": CALL, "market": {**MARKET, "spot": 90}},
        ],
        greeks=["delta", "rho"],
    )
    shared, named, both, unnamed = ({k: g.value for k, g in t.result.greeks.items()} for t in book.trades)
    assert {key: total.value for key, total in book.total.greeks.items()} == pytest.approx(
        {
            "delta": shared["delta"],
            "delta.A": 2 * named["delta"] + both["delta.A"],
            "delta.B.L": both["delta.B.L"],
            "rho": shared["rho"] + 2 * named["rho"] + both["rho"] + unnamed["rho"],
        }
    )
    assert "unnamed_underlying" in [notice.code for notice in book.warnings]


def test_dates_are_read_against_each_trades_market():
    contract = {**CALL, "expiry": "2028-01-04"}
    own = {**MARKET, "valuation_date": "2027-10-23"}
    request = greekfire.PortfolioRequest(
        trades=[{"contract": contract, "market": own}, {"contract": contract}],
        market={**MARKET, "valuation_date": "2027-01-04"},
    )
    assert [trade.contract.expiry for trade in request.trades] == [0.2, 1]


def test_bad_trades_do_not_fail_the_others(client):
    trades = [
        {"id": 7, "contract": CALL, "market": MARKET},
        {"id": "typo", "quantity": 2, "contract": {**CALL, "strike": -1}, "market": MARKET},
        {"id": "no market", "contract": CALL},
        {"id": "refused", "contract": {**CALL, "type": "digital"}, "market": MARKET},
        "not a trade",
    ]
    request = {"trades": trades, "greeks": ["delta"], "simulation": {**FEW, "greek_method": "pathwise"}}
    answer = client.post("/v1/portfolio", json=request).json()
    good, *bad = answer["trades"]
    assert list(good) == ["id", "quantity", "result"]
    assert [(trade["id"], trade["error"][0]["loc"][:3]) for trade in bad] == [
        ("typo", ["trades", 1, "contract"]),
        ("no market", ["trades", 2, "market"]),
        ("refused", ["trades", 3, "simulation"]),
        (5, ["trades", 4]),
    ]
    assert answer["total"]["left_out"] == 4
    assert answer["total"]["price"]["value"] == good["result"]["price"]["value"]


def test_a_position_that_would_overflow_the_total_is_left_out():
    huge = {"type": "script", "expiry": 1, "events": [{"at": [1], "do": "pay(exp(680))"}]}
    book = price([{"contract": huge, "quantity": 1e15}, {"contract": huge, "quantity": -1e15}, {"contract": CALL}])
    assert [trade.error[0]["loc"] for trade in book.trades[:2]] == [["trades", n, "quantity"] for n in range(2)]
    assert book.total.price.value == book.trades[2].result.price.value


def test_faults_of_the_whole_book_are_a_422(client):
    book = {"trades": [{"contract": CALL}], "market": MARKET}
    assert fault(client.post("/v1/portfolio", json={**book, "trades": []}), 422)["loc"] == ["trades"]
    assert "10000" in fault(client.post("/v1/portfolio", json={"trades": book["trades"] * 10_001}), 422)["msg"]
    assert fault(client.post("/v1/portfolio?greeks=delta", json=book), 422)["loc"] == ["greeks"]


def test_a_streamed_book_counts_its_trades(client):
    (example,) = examples.PORTFOLIO.values()
    with stream(client, example, "/v1/portfolio") as events:
        *_, progress, (last, answer) = events
    assert progress == ("progress", {"trades_done": 2, "trades_total": 2})
    assert (last, list(answer["total"]["greeks"])) == ("result", ["delta.ACME", "vega.ACME"])


def test_an_empty_file_with_options_is_called_empty(client):
    assert "empty" in fault(client.post("/v1/portfolio?paths=64", content=b""), 422)["msg"]
