import json
import math
import os
import runpy
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.api.analysis.support import BARRIER, CALL
from tests.api.files.chains.support import workbook
from tests.app.workbench.driver import MARKUP, estimate
from tests.support import assert_near

EXAMPLES = Path(__file__).parents[3] / "examples"
CHAIN = (EXAMPLES / "chain.csv").read_text()
TRUTH = runpy.run_path(str(EXAMPLES / "make_chain.py"))
FIRST_EXPIRY = CHAIN.splitlines()[2:14]
SMILE_TRACES = 10


def in_thousands(lines):
    """The same chain of an index at 5,000."""
    rows = [line.split(",") for line in lines[1:]]
    scaled = [",".join([day, *(f"{50 * float(cell):g}" for cell in cells)]) for day, *cells in rows]
    return "\n".join(["Spot,5000", "Date: 2027-01-04", lines[0], *scaled]).encode()


def test_each_expiry_shows_its_bids_and_asks_around_the_smile(bench):
    bench.open("chain").drop(chain_csv=CHAIN.encode())
    assert list(bench.rows("Expiries")) == ["19 Feb 2027", "19 Mar 2027", "18 Jun 2027", "17 Sep 2027", "17 Dec 2027"]
    bench.press("17 Sep 2027")
    bench.press("Later expiry")
    expect(bench.view.get_by_role("heading", name="Smile of 17 Dec 2027")).to_be_visible()

    def truth(strike, years=347 / 365):
        return 100 * TRUTH["volatility"](math.log(strike / 100) - 0.025 * years, years)

    is_drawn = "(first) => Math.abs(document.querySelector('.smile .plot').data?.[0].y[0] - first) < 0.1"
    bench.page.wait_for_function(is_drawn, arg=truth(75), polling=100)
    traces = {trace.get("name"): trace for trace in bench.chart("Implied volatility", SMILE_TRACES)[0]}
    fitted = dict(zip(traces["Fitted"]["x"], traces["Fitted"]["y"], strict=True))
    assert fitted == pytest.approx({strike: truth(strike) for strike in range(75, 130, 5)}, abs=0.1)
    for kind in ("Call", "Put"):
        bids, asks = traces[f"{kind} bid"], traces[f"{kind} ask"]
        assert len(bids["y"]) > 5
        for strike, bid, ask in zip(bids["customdata"], bids["y"], asks["y"], strict=True):
            assert bid < fitted[strike] < ask


def test_quotes_that_are_left_out_have_their_rows_and_reasons_as_text(bench):
    bad = "2027-06-18,0.9,0.8,130,,\n2026-12-18,1,2,100,<b>oops</b>,2\n"
    bench.open("chain").field("Name").fill(MARKUP)
    bench.drop(chain_csv=(CHAIN + bad).encode())
    expect(bench.view.get_by_role("heading").first).to_contain_text(MARKUP)
    bench.field("Reason").select_option(label="Crossed (1)")
    crossed = ["18 Jun 2027", "130", "Call", "0.9", "0.8", "crossed: the bid is above the ask"]
    assert bench.rows("Quotes left out") == {"59": crossed}
    bench.field("Reason").select_option(label="Unreadable (1)")
    assert "<b>oops</b>" in bench.rows("Quotes left out")["60"][-1]
    bench.press("Book", "tab")
    expect(bench.field("Markets")).to_contain_text(MARKUP)
    expect(bench.page.locator("main :is(img, b), form img")).to_have_count(0)


def test_a_workbook_is_asked_for_all_that_it_lacks_and_the_next_file_does_not_inherit_it(bench):
    bench.open("chain").drop("Not fitted", chain_xlsx=workbook(Quotes=[line.split(",") for line in FIRST_EXPIRY]))
    expect(bench.page.locator("[aria-invalid]")).to_have_count(2)
    expect(bench.page.get_by_role("alert")).not_to_contain_text("query string")
    expect(bench.field("Valuation date")).to_be_focused()
    bench.field("Valuation date").fill("2027-01-04")
    bench.field("Spot").fill("100")
    bench.run()
    expect(bench.view.get_by_role("heading").first).to_contain_text("at 100 on 4 Jan 2027")
    bench.drop(other_csv=in_thousands(FIRST_EXPIRY))
    expect(bench.view.get_by_role("heading").first).to_contain_text("at 5,000")


def test_one_click_prices_on_the_fitted_market_and_back_restores_the_form(bench):
    contract = {**CALL, "strike": 97.5, "expiry": "2027-02-19"}
    bench.open("chain", contract=contract, greeks=[], simulation={"paths": 4096})
    bench.drop(index_csv=in_thousands(CHAIN.splitlines()[2:]))
    name, saved = bench.download("Save the market")
    bench.press("Price on this market")
    bench.wait()
    expect(bench.remarks).to_contain_text("strike moved in proportion")
    request = bench.request()
    assert (name, request["market"], request["contract"]["strike"]) == ("index-market.json", json.loads(saved), 4875)
    shown = estimate(bench.view.locator(".headline").text_content())
    assert_near(shown, 50 * TRUTH["price"](1, 97.5, 46 / 365), max_error=1, tolerance=1.7)  # Half a spread.
    bench.page.go_back()
    expect(bench.status).to_contain_text("Restored")
    assert bench.request()["contract"] == contract


@pytest.mark.parametrize(
    ("terms", "moved"),
    [({}, {"strike": 5000, "barrier": 4500}), ({"strike": 5200, "barrier": 2000}, {})],
    ids=["for the old spot", "typed for the new"],
)
def test_only_levels_that_are_for_the_old_spot_move(bench, terms, moved):
    script = "async (all) => (await import('./static/markets.js')).onMarket(...all).request"
    old = {"contract": BARRIER | terms, "market": {"spot": 100, "rate": 0.1, "discount_spread": 0.01}}
    request = bench.open().page.evaluate(script, [old, {"spot": 5000}])
    assert request["contract"] == BARRIER | terms | moved
    assert request["market"] == {"spot": 5000, "discount_spread": 0.01}


def test_a_copied_command_holds_a_market_too_large_for_an_argument(bench, tmp_path):
    times, spots = [k / 100 for k in range(1, 101)], list(range(50, 150))
    grid = {"type": "local", "times": times, "spots": spots, "values": [[0.25000000000001] * 100] * 100}
    bench.open(market={"spot": 100, "volatility": grid}, greeks=[], simulation={"paths": 256, "steps": 1})
    (tmp_path / "copied").write_text(bench.copied("Copy as curl"))
    environment = {**os.environ, "no_proxy": "127.0.0.1"}
    printed = subprocess.run(["sh", tmp_path / "copied"], capture_output=True, check=True, env=environment)
    assert json.loads(printed.stdout)["price"]["value"] == pytest.approx(9.95, abs=1)
