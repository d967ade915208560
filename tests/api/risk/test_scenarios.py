import numpy as np
import pytest

import greekfire
from tests.api.risk.books import FLAT, PUT, QUICK, SKEWED, black, report, scripted, smile
from tests.support import assert_near, warning_codes

SHIFTS = [
    {"spot": -0.03},
    {"spot": -0.7, "volatility": 0.4},
    {"spot": 0.1, "volatility": -0.05, "rate": 0.01, "dividend_yield": -0.005},
    {"days": 73, "spot": {"A": 0.02}},
    {"days": 400},
]
FAR_BARRIER = PUT | {"type": "barrier", "barrier": 2000, "direction": "up", "knock": "out"}


def put_change(spot=0, volatility=0, rate=0, dividend_yield=0, days=0):
    spot = spot["A"] if isinstance(spot, dict) else spot
    moved = {"spot": 100 * (1 + spot), "volatility": 0.25 + volatility, "rate": 0.04 + rate}
    later = black("put", 90, 1 - days / 365, **moved, dividend_yield=0.015 + dividend_yield) if days < 365 else 0
    return later - black(**PUT)


@pytest.mark.parametrize(
    ("contract", "simulation", "precision"),
    [
        (PUT, {}, 1e-9),
        (FAR_BARRIER, {}, 1e-9),
        (PUT, {"engine": "pde"}, 2e-3),
        (scripted("pay(max(90 - spot, 0))"), QUICK, 0.02),
    ],
)
def test_every_engine_revalues_in_full(contract, simulation, precision):
    answer = report(contract, scenarios=[{"name": "s", **each} for each in SHIFTS], simulation=simulation)
    for found, shifts in zip(answer.scenarios, SHIFTS, strict=True):
        assert_near(found.change, put_change(**shifts), max_error=precision, tolerance=1e-10, name=str(shifts))


def test_scenarios_on_one_mesh_are_the_prices_on_moved_markets():
    """The moves reach past the boundary of exercise and past the barrier."""
    contracts = [PUT | {"type": "american", "strike": 110}, FAR_BARRIER | {"barrier": 112, "rebate": 1}]
    trades, moves = [{"contract": each} for each in contracts], [-0.3, -0.05, 0.11, 0.15]

    def value(move):
        market = SKEWED | {"spot": 100 * (1 + move)}
        return greekfire.price_portfolio(trades=trades, market=market, simulation={"engine": "pde"}).total.price.value

    answer = greekfire.risk(trades=trades, market=SKEWED, scenarios=[{"name": "s", "spot": each} for each in moves])
    for found, move in zip(answer.scenarios, moves, strict=True):
        assert_near(found.change, value(move) - value(0), max_error=2e-3, tolerance=1e-3)


def test_a_small_move_is_not_lost_in_noise_and_cash_is_counted():
    coupons = {
        "type": "script",
        "expiry": 1,
        "events": [{"at": [0.1], "do": "pay(5)"}, {"at": [1], "do": "pay(max(90 - spot, 0))"}],
    }
    scenarios = [{"name": "tick", "spot": 1e-4}, {"name": "later", "days": 73}]
    answer = report(coupons, scenarios=scenarios, simulation=QUICK | {"generator": "philox"})
    assert_near(answer.scenarios[0].change, put_change(1e-4), max_error=1e-4)
    assert_near(answer.scenarios[1].change, put_change(days=73) + 5 - 5 * np.exp(-0.004), max_error=0.15)


def test_a_shift_that_leaves_arbitrage_is_valued_and_one_that_cannot_be_names_the_trade():
    steep = SKEWED | {"volatility": SKEWED["volatility"] | {"times": [0.25, 0.2500001, 1, 2]}}
    steep["volatility"]["values"] = [SKEWED["volatility"]["values"][row] for row in (1, 1, 2, 3)]
    scenarios = [{"name": "wild", "spot": -0.5, "volatility": 0.3}, {"name": "calm", "volatility": -0.5}]
    trades = [{"id": "put", "contract": PUT}, {"id": "script", "contract": scripted("pay(1)")}]
    answer = greekfire.risk(
        trades=trades, market=steep, scenarios=scenarios, value_at_risk=0.5, simulation=QUICK | {"paths": 256}
    )
    truth = black("put", 90, 1, spot=50, volatility=smile(1, 90) + 0.3) - black("put", 90, 1, volatility=smile(1, 90))
    assert answer.scenarios[0].change.value == pytest.approx(truth, abs=0.01)
    assert answer.scenarios[1].change is None and "trades put, script" in answer.scenarios[1].error
    assert answer.value_at_risk is None and "scenarios_failed" in warning_codes(answer)


def test_value_at_risk_counts_exactly_and_a_missing_close_is_not_filled_in():
    """With 100 moves, 100 (1 - 0.95) is a hair over 5 in floating point."""
    days = np.busday_offset("2026-01-05", np.arange(103))
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (103, 2)).cumsum(axis=0)).round(4)
    rows = [f"{day},{a},{'' if k == 50 else b}" for k, (day, (a, b)) in enumerate(zip(days, closes, strict=True))]
    trades = [{"contract": PUT, "market": "A", "quantity": -3}, {"contract": PUT, "market": "B"}]
    history = "\n".join(["Date,A,B", *reversed(rows)]).encode()
    answer = greekfire.risk(trades=trades, markets=[FLAT, FLAT | {"name": "B"}], history=history, value_at_risk=0.95)
    moves = np.delete(closes[1:] / closes[:-1] - 1, [49, 50], axis=0)
    losses = np.sort(3 * put_change(moves[:, 0]) - put_change(moves[:, 1]))[::-1]
    assert len(answer.scenarios) == 100 and answer.scenarios[0].name == "2026-01-06"
    assert (answer.value_at_risk.value, answer.expected_shortfall.value) == pytest.approx(
        (losses[4], losses[:5].mean())
    )
    assert f"{days[50]} (B)" in answer.warnings[0].message


def test_the_change_since_an_earlier_day_is_explained_in_order():
    then, now = (
        FLAT | {"valuation_date": "2027-03-05"},
        {"spot": 97, "volatility": 0.27, "rate": 0.041, "dividend_yield": 0.02},
    )
    answer = report(PUT | {"expiry": "2028-03-07"}, then | now | {"valuation_date": "2027-03-08"}, previous=then)
    values = [black("put", 90, 368 / 365), *(black("put", 90, 1, **dict(list(now.items())[:k])) for k in range(5))]
    truth = [*np.diff(values), 0, values[-1] - values[0]]
    assert [each.value for each in answer.explain.values()] == pytest.approx(truth, abs=1e-9)


def test_an_expiry_and_a_dividend_in_between_are_no_loss_and_a_new_trade_is_named():
    dividend = {"dividends": [{"time": "2027-03-08", "amount": 2}], "volatility": 0.0, "rate": 0, "dividend_yield": 0}
    then = FLAT | dividend | {"valuation_date": "2027-03-05"}
    now = then | {"spot": 98, "valuation_date": "2027-03-10", "closes": {"2027-03-08": 98, "2027-03-09": 98}}
    rows = "id,symbol,quantity,type,option,strike,expiry,trade_date\nshares,A,10,,,,,\n"
    rows += "expired,,1,european,put,110,2027-03-09,2027-01-04\nnew,,1,european,put,110,2027-06-09,2027-03-09\n"
    answer = greekfire.risk(rows.encode(), markets=[now], previous=[then], simulation=QUICK | {"paths": 256})
    found = {part: each.value for part, each in answer.explain.items() if abs(each.value) > 1e-9}
    assert found == pytest.approx({"time": 20, "spot": -20})
    assert "trade new" in next(each.message for each in answer.warnings if each.code == "trades_not_explained")
