import csv
import io

import openpyxl
import pytest

import greekfire
from greekfire.api.risk.writing import risk_as_csv, risk_as_workbook
from tests.api.risk.books import FLAT, PUT, QUICK, SKEWED, black, report, scripted, slope, smile
from tests.support import assert_near, warning_codes

YEN = {"name": "N", "spot": 38000, "volatility": 0.2, "rate": 0.005, "dividend_yield": 0, "currency": "jpy"}
CALL = {"type": "european", "option": "call", "strike": 36000, "expiry": 2}


def desk_figures(contract, market, units, fx=1.0):
    def moved(field):
        return slope(lambda step: black(**contract | market | {field: (contract | market)[field] + step}))

    spot, name, size = market["spot"], market["name"], units * fx
    values = [black(**contract | market | {"spot": spot * (1 + step)}) for step in (-1e-3, 0, 1e-3)]
    return {
        "value": size * values[1],
        f"delta.{name}": units * moved("spot"),
        f"cash_delta.{name}": size * moved("spot") * spot,
        f"cash_gamma.{name}": size * (values[0] - 2 * values[1] + values[2]) / 1e-6 / 100,
        f"vega.{name}": size * moved("volatility") / 100,
        f"dividend.{name}": size * moved("dividend_yield") / 1e4,
        "rho": size * moved("rate") / 1e4,
        "theta": -size * moved("expiry") / 365,
    }


def test_figures_are_of_the_position_in_the_books_currency_by_trade_and_group():
    trades = [
        {"contract": PUT, "market": "A", "quantity": -7, "multiplier": 100, "tags": {"desk": "flow"}},
        {"contract": CALL, "market": "N", "quantity": 3},
        {"contract": CALL, "market": YEN | {"currency": "KRW"}, "tags": {"desk": "flow"}},
    ]
    answer = greekfire.risk(trades=trades, markets=[FLAT, YEN], currency="USD", fx={"JPY": 0.0067}, group_by="desk")
    put, call = desk_figures(PUT, FLAT, -700), desk_figures(CALL, YEN, 3, 0.0067)
    total = {key: put.get(key, 0) + call.get(key, 0) for key in put | call}
    for found, truth in [
        (answer.trades[0].figures, put),
        (answer.groups["flow"], put),
        (answer.groups[""], call),
        (answer.total, total),
    ]:
        assert {key: each.value for key, each in found.items()} == pytest.approx(truth, rel=1e-5)
    assert "no rate for KRW" in answer.trades[2].error[0]["msg"]
    assert warning_codes(answer) == {"trades_left_out"}


def test_a_books_price_converts_all_but_delta_and_gamma():
    book = {"trades": [{"contract": PUT, "market": "A"}, {"contract": CALL, "market": "N", "quantity": 3}]}
    book |= {"markets": [FLAT | {"currency": "USD"}, YEN], "greeks": "delta,vega", "simulation": {"engine": "auto"}}
    total, call = (
        greekfire.price_portfolio(book, currency="USD", fx={"JPY": 0.0067}).total,
        desk_figures(CALL, YEN, 3, 0.0067),
    )
    assert total.price.value == pytest.approx(black(**PUT) + call["value"])
    assert total.greeks["delta.N"].value == pytest.approx(call["delta.N"])
    assert total.greeks["vega.N"].value == pytest.approx(100 * call["vega.N"])
    assert "mixed_currencies" in warning_codes(greekfire.price_portfolio(book))


def test_a_simulated_hedge_cancels_noise_and_correlation_risk_is_margrabes():
    market = {
        "rate": 0.04,
        "correlation": 0.4,
        "assets": [{"name": name, "spot": 100, "volatility": 0.25} for name in "AB"],
    }
    trades = [{"contract": scripted("pay(max(A - B, 0))"), "quantity": size} for size in (1, -1)]
    answer = greekfire.risk(trades=trades, market=market, simulation=QUICK)
    truth = slope(
        lambda step: black("call", 100, 1, volatility=0.25 * (2 - 2 * (0.4 + step)) ** 0.5, rate=0, dividend_yield=0)
    )
    assert_near(answer.trades[0].figures["correlation"], truth / 100, max_error=0.002)
    assert all(abs(each.value) + each.std_error < 1e-12 for each in answer.total.values())


@pytest.mark.parametrize(
    ("contract", "simulation", "precision"),
    [
        (PUT, {}, 1e-6),
        (PUT, {"engine": "pde"}, 1e-3),
        (scripted("pay(max(90 - spot, 0))"), QUICK | {"steps": 32}, 0.02),
    ],
)
def test_under_sticky_moneyness_the_smile_moves_with_the_spot(contract, simulation, precision):
    """A put is then of degree one in its spot and strike, so its delta follows from its slope in the strike."""

    def price(strike):
        return greekfire.price(
            contract=PUT | {"strike": strike}, market=SKEWED, simulation={"engine": "formula"}
        ).price.value

    scenarios = [{"name": "up", "spot": 0.125}]
    answer = report(contract, SKEWED, smile="sticky_moneyness", scenarios=scenarios, simulation=simulation)
    delta = (price(90) - 90 * slope(lambda step: price(90 + step))) / 100
    assert_near(answer.total["delta.A"], delta, max_error=precision, tolerance=precision / 4)
    change = black("put", 90, 1, spot=112.5, volatility=smile(1, 80)) - black("put", 90, 1, volatility=smile(1, 90))
    assert_near(answer.scenarios[0].change, change, max_error=3 * precision, tolerance=precision)


def test_a_file_is_grouped_by_any_column_and_saved_with_its_text_as_text():
    rows = "id,quantity,option,strike,expiry,Trading Desk,currency\n"
    rows += "=1+1,2,put,90,1,@risk,EUR\nb,1,put,90,1,,usd\nc,1,put,x,1,,\n"
    answer = greekfire.risk(
        rows.encode(),
        market=FLAT,
        type="european",
        group_by="Trading Desk",
        currency="USD",
        fx={"EUR": 1.5},
        buckets={"times": [1]},
        scenarios=[{"name": "+up", "spot": 0.1}],
    )
    assert answer.groups["@risk"]["value"].value == pytest.approx(3 * black(**PUT))
    assert answer.trades[2].error[0]["loc"] == ["row", 4, "strike"]
    listed = {
        (row["section"], row["name"], row["figure"]): row for row in csv.DictReader(io.StringIO(risk_as_csv(answer)))
    }
    assert float(listed["trade", "'=1+1", "value"]["value"]) == answer.trades[0].figures["value"].value
    assert float(listed["scenario", "'+up", "change"]["value"]) == answer.scenarios[0].change.value
    assert "strike" in listed["trade", "c", "error"]["remark"]
    sheet = openpyxl.load_workbook(io.BytesIO(risk_as_workbook(answer)))["trades"]
    assert (sheet["A2"].value, sheet["A2"].data_type) == ("=1+1", "s")
    assert sheet["D2"].value == pytest.approx(3 * black(**PUT))
    assert answer.to_frames()["buckets"]["value"][0] == answer.total["vega.A"].value
    assert f"{4 * black(**PUT):.2f}" in str(answer)


@pytest.mark.parametrize(
    ("function", "sent", "meant"),
    [("risk", "bucket", "buckets"), ("exposure", "time", "times"), ("ladder", "spot_shift", "spot_shifts")],
)
def test_a_misspelt_field_beside_a_book_is_offered_the_right_one(function, sent, meant):
    with pytest.raises(greekfire.Refusal, match=f"did you mean '{meant}'"):
        getattr(greekfire, function)(market=FLAT, trades=[{"contract": PUT}], **{sent: [1]})


@pytest.mark.parametrize(
    ("fields", "loc", "words"),
    [
        ({"scenarios": [{"name": "s", "spot": {"Z": 0.1}}]}, ("scenarios", 0, "spot", "Z"), "choose from: A"),
        ({"scenarios": [{"name": "s", "spot": -20}]}, ("scenarios", 0, "spot"), "fraction"),
        ({"scenarios": [{"name": "s"}] * 10_001}, ("scenarios",), "at most 10000"),
        ({"buckets": {"times": [2, 1]}}, ("buckets", "times", 1), "increasing"),
        (
            {"buckets": {"times": list(range(1, 90)), "moneyness": [k / 50 for k in range(1, 50)]}},
            ("buckets",),
            "2,000",
        ),
        ({"value_at_risk": 0.99}, ("value_at_risk",), "scenarios or history"),
        ({"group_by": "desk"}, ("group_by",), "tags"),
        ({"previous": [FLAT | {"name": "B"}]}, ("previous",), "no market for A"),
        ({"history": {"file": {"text": "date,B,C\n2026-01-05,1,2\n2026-01-06,1,2"}}}, ("history", "file"), "A"),
        ({"fx": {"JPY": 0.0067}}, ("currency",), "say which"),
    ],
)
def test_bad_input_names_the_field_and_the_fix(fields, loc, words):
    with pytest.raises(greekfire.Refusal, match=words) as caught:
        report(PUT, **fields)
    assert caught.value.loc[: len(loc)] == loc
