import json
import math

import pytest
from playwright.sync_api import expect
from scipy.stats import norm

from tests.api.analysis.support import black_scholes
from tests.api.files.chains.support import workbook
from tests.app.workbench.driver import estimate, number
from tests.app.workbench.test_chain import CHAIN, TRUTH
from tests.support import MARKET, assert_near

BOOK = """id;desk;quantity;type;option;strike;expiry;name;spot;volatility;rate;dividend_yield
<b>café</b>;@flow;10;european;call;100;1;=A,1;100;0,25;0,05;0,02
=1+1;hedge;-2;european;call;110;1;=A,1;100;0,25;0,05;0,02
bad;hedge;1;european;call;100;1;=A,1;100;25;0,05;0,02
"""


def of_book(figure, spot=100, volatility=0.25):
    return 10 * black_scholes(spot, volatility)[figure] - 2 * black_scholes(spot, volatility, strike=110)[figure]


def dropped(bench):
    bench.open("book").field("Group by").fill("desk")
    bench.drop(desk_csv=BOOK.encode("utf-16"))


def test_a_dropped_book_gives_its_risk_and_downloads_of_the_same_figures(bench):
    dropped(bench)
    rows = bench.rows("Trades")
    assert list(rows) == ["bad", "<b>café</b>", "=1+1"]
    assert "20% is 0.2" in rows["bad"][1]
    assert rows["=1+1"][:3] == ["hedge", "=A,1", f"\N{MINUS SIGN}{2 * black_scholes(strike=110)['price']:.2f}"]
    assert bench.rows("Totals")["=A,1"][:2] == [f"{of_book('price'):.2f}", f"{of_book('delta'):.3f}"]
    assert bench.rows("Groups")["@flow"][1] == f"{10 * black_scholes()['price']:.2f}"
    vega = [number(cell) for cell in bench.rows("Vega =A,1")["1Y"]]
    at_100, at_110 = (
        (black_scholes(100, 0.251, strike=strike)["price"] - black_scholes(100, 0.249, strike=strike)["price"]) * 5
        for strike in (100, 110)
    )
    by_strike = [0, 0, 0, 10 * at_100, 0, -2 * at_110, 0]
    assert vega == pytest.approx(by_strike, abs=2e-3)

    bench.field("Engine").select_option(label="Monte Carlo")
    bench.field("Paths").filter(has_not=bench.page.locator("*")).fill("1024")
    bench.field("Bucket strikes").fill("100%")
    bench.run()
    assert_near(estimate(bench.tile("Value")), of_book("price"), max_error=0.4)
    asked, rows = len(bench.requested), bench.rows("Trades")
    bad, cafe, sum_ = bench.table("Trades")
    assert (cafe["Id"], cafe["desk"], cafe["Underlying"], sum_["Id"]) == ("<b>café</b>", "'@flow", "'=A,1", "'=1+1")
    assert (bad["Value"], bad["Error"]) == ("", rows["bad"][1])
    figures = ("Value", "Delta", "Cash delta", "Cash gamma", "Vega", "Theta", "Rho", "Dividend")
    for saved, shown in ((cafe, rows["<b>café</b>"]), (sum_, rows["=1+1"])):
        for name, cell in zip(figures, shown[2:], strict=True):
            value, _, error = cell.replace(",", "").replace("\N{MINUS SIGN}", "-").partition(" ± ")
            assert saved[name] == value
            assert error in ("", saved[f"{name} std error"])
    assert "±" in rows["=1+1"][2]
    answer = json.loads(bench.download("Download JSON")[1])
    assert answer["total"]["value"]["value"] == pytest.approx(estimate(bench.tile("Value")).value, abs=0.05)
    assert not [url for url in bench.requested[asked:] if "/v1/" in url]


def test_scenarios_are_edited_and_kept_with_the_book_and_its_ladder_follows_black_scholes(bench):
    dropped(bench)
    for _ in range(3):
        bench.press("Remove scenario 2")
    bench.press("Add a scenario")
    bench.page.keyboard.type("=Squeeze")
    bench.field("Spot of scenario 2").fill("=A,1: 30")
    expect(bench.view.get_by_text("Worst scenario")).to_be_hidden()
    bench.page.keyboard.press("Enter")
    bench.wait("Not priced")
    expect(bench.field("Spot of scenario 2")).to_have_attribute("aria-invalid", "true")
    bench.field("Spot of scenario 2").fill("=A,1: 30%")
    bench.page.reload()
    expect(bench.status).to_contain_text("Restored")
    bench.run()
    changes = {row["Name"]: float(row["Change in value"]) for row in bench.table("Scenarios")}
    truth = {"Crash": of_book("price", 80, 0.4), "'=Squeeze": of_book("price", 130)}
    assert changes == pytest.approx({name: worth - of_book("price") for name, worth in truth.items()}, abs=0.006)

    bench.press("Ladder", "tab")
    bench.wait()
    rows = bench.rows("Ladder")
    assert list(rows) == ["\N{MINUS SIGN}15%", "\N{MINUS SIGN}10%", "\N{MINUS SIGN}5%", "Now", "+5%", "+10%", "+15%"]
    for spot, cells in zip(range(85, 120, 5), rows.values(), strict=True):
        truth = [of_book("price", spot, volatility) - of_book("price") for volatility in (0.23, 0.25, 0.27)]
        assert list(map(number, cells)) == pytest.approx(truth, abs=0.006)
    expect(bench.view).to_contain_text("every point leaves out 1 of 3 trades")

    bench.field("Ladder of").select_option(label="Delta")
    bench.wait()
    deltas = [float(row["Vol +2"]) for row in bench.table("Ladder of Delta =A,1")]
    assert deltas == pytest.approx([of_book("delta", spot, 0.27) for spot in range(85, 120, 5)], abs=0.001)


def test_a_brokers_workbook_is_priced_on_a_fitted_market_and_a_saved_one(bench):
    rows = [["Positions"], ["Symbol", "Side", "Qty"], ["ACME  270219P00095000", "Sell", 3], ["KO", "Buy", 10]]
    bench.open("chain").field("Name").fill("ACME")
    bench.drop(chain_csv="\n".join(CHAIN.splitlines()[:14]).encode())
    bench.press("Book", "tab")
    bench.field("Multiplier").fill("100")
    bench.field("Type").select_option(label="European")
    bench.page.get_by_text("More").filter(visible=True).first.click()
    bench.field("Volatility").fill("90%")  # No row lacks one.
    unused = {**MARKET, "name": "IBM", "valuation_date": "2020-01-02"}
    saved = {"ko_json": json.dumps({**MARKET, "name": "KO"}).encode(), "ibm_json": json.dumps(unused).encode()}
    bench.drop(positions_xlsx=workbook(Sheet1=rows), **saved)
    worth = 1000 - 300 * TRUTH["price"](-1, 95, 46 / 365)
    assert estimate(bench.tile("Value")).value == pytest.approx(worth, abs=8)  # Half a spread.
    expect(bench.view).not_to_contain_text("stale")

    bench.press("Remove ACME, 4 Jan 2027")
    bench.wait()
    assert "ACME" in bench.rows("Trades")["ACME  270219P00095000"][0]
    assert bench.tile("Value").strip() == "1,000.00"
    bench.press("Undo")
    expect(bench.view).to_contain_text("2 of 2 trades")


def test_a_forwards_exposure_is_a_call_on_it_and_gives_its_cva(bench):
    trades = [{"contract": {"type": "forward", "strike": 100, "expiry": 1}, "quantity": 10}]
    bench.open("exposure").field("Times").fill("3M, 0.5")
    bench.field("Hazard rate").fill("2")
    bench.field("Paths").filter(has_not=bench.page.locator("*")).fill("4096")
    bench.drop("Not priced", set_json=json.dumps({"trades": trades, "market": MARKET}).encode())
    expect(bench.field("Hazard rate")).to_have_attribute("aria-invalid", "true")
    bench.field("Hazard rate").fill("2%")
    bench.run()
    rows, cva = bench.rows("Profile"), 0
    assert list(rows) == ["3M", "0.5 years"]
    for years, (potential, expected, *_) in zip((0.25, 0.5), rows.values(), strict=True):
        shares, debt = 10 * math.exp(-0.02 * (1 - years)), 1000 * math.exp(-0.05 * (1 - years))
        exposure = shares * black_scholes(strike=debt / shares, expiry=years)["price"]
        high = 100 * math.exp((0.03 - 0.25**2 / 2) * years + 0.25 * years**0.5 * norm.ppf(0.95))
        assert_near(estimate(expected), exposure, max_error=2)
        assert_near(estimate(potential), shares * high - debt, max_error=10)
        cva += 0.6 * exposure * (math.exp(-0.02 * (years - 0.25)) - math.exp(-0.02 * years))
    assert_near(estimate(bench.tile("CVA")), cva, max_error=0.02)
