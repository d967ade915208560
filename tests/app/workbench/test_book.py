import csv
import json

import pytest
from playwright.sync_api import expect

from tests.api.analysis.support import black_scholes
from tests.api.files.chains.support import workbook
from tests.app.workbench.driver import SMALL, estimate
from tests.app.workbench.test_chain import CHAIN, TRUTH
from tests.support import MARKET, assert_near

BOOK = """id;quantity;type;option;strike;expiry;name;spot;volatility;rate;dividend_yield
<b>café</b>;10;european;call;100;1;=A,1;100;0,25;0,05;0,02
=1+1;-2;european;call;110;1;=A,1;100;0,25;0,05;0,02
bad;1;european;call;100;1;=A,1;100;25;0,05;0,02
"""


def of_book(figure, spot=100, volatility=0.25):
    return 10 * black_scholes(spot, volatility)[figure] - 2 * black_scholes(spot, volatility, strike=110)[figure]


def headline(bench):
    return estimate(bench.view.locator(".headline").text_content())


def test_a_dropped_book_gives_its_total_and_each_trades_risk_to_download(bench):
    bench.open("book", simulation={**SMALL, "variance_reduction": []}).drop(desk_csv=BOOK.encode("utf-16"))
    rows = bench.rows("Trades")
    assert list(rows) == ["bad", "<b>café</b>", "=1+1"]
    assert "20% is 0.2" in rows["bad"][1]
    assert_near(headline(bench), of_book("price"), max_error=0.4)
    assert_near(estimate(rows["=1+1"][2]), -2 * black_scholes(strike=110)["delta"], max_error=0.01)
    assert_near(estimate(bench.rows("Total Greeks")["=A,1"][0]), of_book("delta"), max_error=0.05)

    name, text = bench.download("Download CSV")
    first, second, *_ = csv.DictReader(text.splitlines())
    bench.field("Figures").select_option(label="For one unit")
    assert name == "desk-priced.csv"
    assert float(first["price"]) == pytest.approx(estimate(bench.rows("Trades")["<b>café</b>"][1]).value, abs=1e-3)
    assert not second["id"].startswith("=")


def test_the_ladder_follows_black_scholes_in_value_and_in_delta(bench):
    bench.open("book").drop(desk_csv=BOOK.encode())
    rows = bench.rows("Ladder")
    assert list(rows) == ["\N{MINUS SIGN}15%", "\N{MINUS SIGN}10%", "\N{MINUS SIGN}5%", "Now", "+5%", "+10%", "+15%"]
    for spot, cells in zip(range(85, 120, 5), rows.values(), strict=True):
        for volatility, cell in zip((0.23, 0.25, 0.27), cells, strict=True):
            assert_near(estimate(cell), of_book("price", spot, volatility) - of_book("price"), max_error=0.3)
    expect(bench.view).to_contain_text("every point leaves out 1 of 3 trades")

    bench.field("Ladder of").select_option(label="Delta =A,1")
    bench.wait()
    points = list(csv.DictReader(bench.download("Download the ladder")[1].splitlines()))
    assert len(points) == 21
    for point in points:
        truth = of_book("delta", 100 * (1 + float(point["spot_shift"])), 0.25 + float(point["volatility_shift"]))
        assert float(point["delta.=A,1"]) == pytest.approx(truth, abs=0.05)
    assert sum("/v1/portfolio" in url for url in bench.requested) == 1


def test_a_brokers_workbook_is_priced_on_a_fitted_market_and_a_saved_one(bench):
    rows = [["Positions"], ["Symbol", "Side", "Qty"], ["ACME  270219P00095000", "Sell", 3], ["KO", "Buy", 10]]
    bench.open("chain", simulation={"paths": 4096, "steps": 16}, greeks=[]).field("Name").fill("ACME")
    bench.drop(chain_csv=CHAIN.encode())
    bench.press("Book", "tab")
    bench.field("Multiplier").fill("100")
    bench.field("Type").select_option(label="European")
    bench.drop(positions_xlsx=workbook(Sheet1=rows), ko_json=json.dumps({**MARKET, "name": "KO"}).encode())
    worth = 1000 - 300 * TRUTH["price"](-1, 95, 46 / 365)
    assert_near(headline(bench), worth, max_error=5, tolerance=8)  # Half a spread.
    assert bench.rows("Trades")["ACME  270219P00095000"][0] == "\N{MINUS SIGN}3 \N{MULTIPLICATION SIGN} 100"
    assert estimate(bench.rows("Ladder")["+15%"][1]).value == pytest.approx(1150 - worth, abs=30)

    bench.press("Remove ACME")
    bench.wait()
    assert "ACME" in bench.rows("Trades")["ACME  270219P00095000"][1]
    assert headline(bench).value == 1000


def test_files_in_the_wrong_place_are_told_where_to_go(bench):
    bench.open().drop(None, desk_csv=BOOK.encode())
    expect(bench.page.get_by_role("alert")).to_contain_text("Book for one of positions")
    bench.press("Book", "tab")
    bench.drop(None, nameless_json=json.dumps(MARKET).encode(), broken_json=b"{")
    expect(bench.page.get_by_role("log")).to_contain_text("nameless.json needs a name")
    expect(bench.page.get_by_role("log")).to_contain_text("broken.json holds no market")
