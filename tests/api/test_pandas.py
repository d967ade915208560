"""NumPy and pandas values go in wherever plain ones do, and DataFrames come out."""

import datetime
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import greekfire
from greekfire.app import examples
from greekfire.core.display import Table
from tests.api.book.support import MARKETS
from tests.api.book.test_brokers import BLOTTER, TASTYTRADE
from tests.api.files.chains.support import workbook
from tests.app.samples import ASIAN, CALL, MARKET

FEW = {"paths": 1024}
DATED = MARKET | {"valuation_date": "2027-01-04"}
DATES = ["2027-03-31", "2027-06-30"]
ASSETS = [{"name": name, "spot": 100, "volatility": 0.2} for name in "ABC"]
MATRIX = [[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]]
SURFACE = {"type": "surface", "times": [0.5, 1], "strikes": [90, 100, 110]}


@pytest.mark.parametrize(
    ("field", "foreign", "plain"),
    [
        ("strike", np.float32(99.5), 99.5),
        ("strike", np.array(99), 99),
        ("expiry", pd.Timestamp("2027-06-30"), "2027-06-30"),
        ("expiry", np.datetime64("2027-06-30T16:00", "ns"), "2027-06-30T16:00"),
        ("expiry", np.datetime64("2027-06-30"), "2027-06-30"),
        ("expiry", pd.Timedelta(days=180), "2027-07-03"),  # A Saturday, which a tenor would leave.
        ("expiry", np.timedelta64(180 * 24, "h"), "2027-07-03"),
        ("expiry", np.timedelta64(6, "M"), "6M"),
        ("fixings", np.int32(4), 4),
        ("fixings", pd.Series([0.25, 0.4], index=[7, 3]), [0.25, 0.4]),
        ("fixings", pd.to_datetime(DATES), DATES),
        ("fixings", pd.Series(pd.to_datetime(DATES)), DATES),
        ("fixings", np.array(DATES, "datetime64[D]"), DATES),
        ("fixings", pd.to_timedelta([73, 146], "D"), [0.2, 0.4]),
        ("payment_lag", pd.Timedelta(days=73), 0.2),
        ("valuation_date", np.datetime64("2027-01-05"), "2027-01-05"),
        ("calendar", pd.to_datetime(DATES), DATES),
        ("future", np.True_, True),
        ("rate", {"times": pd.Index([1, 2]), "values": pd.Series([0.1, 0.2])}, {"times": [1, 2], "values": [0.1, 0.2]}),
        ("dividends", pd.DataFrame({"time": [0.5], "amount": [1]}), [{"time": 0.5, "amount": 1}]),
        (
            "volatility",
            SURFACE | {"values": pd.DataFrame([[0.2, np.nan, 0.2], [0.2, 0.2, 0.2]])},
            SURFACE | {"values": [[0.2, None, 0.2], [0.2, 0.2, 0.2]]},
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_value_means_what_its_plain_form_does(field, foreign, plain):
    def request(value):
        part = "contract" if field in ("strike", "expiry", "fixings", "payment_lag") else "market"
        parts = {"contract": ASIAN | {"expiry": "2027-12-31", "fixings": 2}, "market": DATED}
        return parts | {part: parts[part] | {field: value}}

    def in_a_book(value):
        return greekfire.PortfolioRequest(trades=[{"id": np.int64(3), **request(value)}]).model_dump()

    assert (
        greekfire.PriceRequest(**request(foreign)).model_dump() == greekfire.PriceRequest(**request(plain)).model_dump()
    )
    assert in_a_book(foreign) == in_a_book(plain)


@pytest.mark.parametrize("expiry", [pd.NaT, pd.NA, np.nan, np.timedelta64(45), np.datetime64("NaT"), pd.Series([1.0])])
def test_a_missing_or_unitless_value_is_refused(expiry):
    with pytest.raises(greekfire.Refusal) as refused:
        greekfire.price(contract=CALL | {"expiry": expiry}, market=DATED)
    assert refused.value.loc == ("contract", "expiry")


def test_labelled_correlations_follow_the_assets_order():
    shuffled = pd.DataFrame(MATRIX, index=list("ABC"), columns=list("ABC")).loc[list("CAB"), list("CAB")]
    market = {"assets": pd.DataFrame(ASSETS), "correlation": shuffled}
    request = greekfire.PriceRequest(contract=CALL | {"underlying": {"type": "basket"}}, market=market)
    assert request.market.correlation_matrix.tolist() == MATRIX


@pytest.mark.parametrize("text", [BLOTTER, TASTYTRADE], ids=["blotter", "tastytrade"])
def test_an_export_a_workbook_and_a_frame_give_the_plain_books_total(text, tmp_path):
    def total(trades):
        fields = {"multiplier": 100, "type": "european", "greeks": "delta,theta", "simulation": FEW}
        return greekfire.price_portfolio(trades=trades, markets=MARKETS, **fields).total

    plain = total(
        b"name,quantity,multiplier,option,strike,expiry\n"
        b"SPX,-300,1,put,6400,2026-06-18\nAAPL,200,1,call,262.5,2026-09-18\n"
    )
    frame = pd.read_csv(io.StringIO(text))
    frame.to_excel(path := tmp_path / "book.xlsx")
    for trades in (text.encode(), frame, frame.set_index("Symbol").convert_dtypes(), path):
        found = total(trades)
        assert found.left_out == 0
        assert found.price.value == pytest.approx(plain.price.value + 1500 * 250, rel=1e-12)
        assert found.greeks["delta.AAPL"].value == pytest.approx(plain.greeks["delta.AAPL"].value + 1500, rel=1e-12)
        assert found.greeks["theta"].value == pytest.approx(plain.greeks["theta"].value, rel=1e-12)


def test_a_frames_own_types_are_read_and_its_faults_are_placed_as_iloc_counts():
    frame = pd.DataFrame(
        {
            "type": pd.Categorical(["european", "asian", "european"]),
            "strike": [101.125, 100, -1],
            "expiry": [pd.Timedelta(days=73), pd.Timestamp("2028-01-04"), datetime.date(2028, 1, 4)],
            "fixings": [None, np.array([0.5, 1]), np.nan],
        },
        index=["a", "b", "c"],
    )
    answer = greekfire.price_portfolio(frame, market=DATED, option="call", simulation=FEW, greeks="delta")
    contracts = [CALL | {"strike": 101.125, "expiry": 0.2}, ASIAN | {"fixings": [0.5, 1]}]
    for trade, contract in zip(answer.trades, contracts, strict=False):
        alone = greekfire.price(contract=contract, market=DATED, simulation=trade.result.simulation, greeks="delta")
        assert trade.result.price.value == pytest.approx(alone.price.value)
    out = answer.to_frame()
    assert out.id.tolist() == ["a", "b", "c"]
    assert out.error[2].startswith("row 2, column strike")
    assert (out.quantity * out.multiplier * out.delta).sum() == pytest.approx(answer.total.to_frame().value["delta"])
    with pytest.raises(greekfire.Refusal, match=r"^trades\.strik: .*did you mean 'strike'"):
        greekfire.price_portfolio(frame.rename(columns={"strike": "strik"}))


def test_a_price_and_a_fit_as_frames():
    answer = greekfire.price(contract=CALL, market=MARKET, greeks="delta", simulation=FEW)
    delta = answer.to_frame().loc["delta"]
    assert (delta.value, delta.ci_high) == (answer.greeks["delta"].value, answer.greeks["delta"].ci[1])
    assert delta.formula == answer.closed_form.greeks["delta"]
    chain = pd.read_csv(io.StringIO(examples.CHAIN), skiprows=2, parse_dates=["Expiration"])
    fit = greekfire.calibrate(chain, spot=np.float64(100), valuation_date=np.datetime64("2027-01-04"))
    saved = greekfire.calibrate(workbook(Chain=[line.split(",") for line in examples.CHAIN.splitlines()]))
    assert fit.to_frame().fitted_volatility.tolist() == pytest.approx([q.fitted_volatility for q in saved.quotes])


def test_pandas_is_optional():
    script = f"""
import sys
sys.modules["pandas"] = None
import greekfire
book = greekfire.price_portfolio(trades=[{{"contract": {CALL}}}, {{}}], market={MARKET}, simulation={FEW})
print(book)
book.to_frame()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "total" in done.stdout
    assert done.stderr.endswith("to_frame() needs pandas: pip install pandas\n")


def test_a_wide_table_is_folded_and_a_long_one_shortened():
    table = Table(["id", "price", "delta"], [[str(row), "10.000", "0.5000"] for row in range(100)], ["note"])
    folded = table.shortened().as_text(width=15).splitlines()
    assert folded[:2] == ["id    price", "0    10.000"]
    assert (folded[31], folded[63], folded[-1]) == ("...", "id    delta", "note")
    assert table.as_text().splitlines()[100] == "99  10.000  0.5000"
