import json
import math
from pathlib import Path

import pytest
from playwright.sync_api import expect
from scipy.stats import multivariate_normal, norm

from tests.app.workbench.driver import estimate
from tests.support import MARKET, assert_near

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_term_sheets_are_the_manuals(bench):
    sheets = bench.open().page.evaluate("async () => (await import('./static/term-sheets.js')).TERM_SHEETS")
    assert len(sheets) == 4
    for sheet in sheets:
        example = json.loads((EXAMPLES / f"{sheet['name'].lower().replace(' ', '_')}.json").read_text())
        assert [sheet["request"][part] for part in ("contract", "market")] == [example["contract"], example["market"]]


def test_a_typed_note_shows_its_chances_of_a_call_on_each_date_and_of_a_loss(bench):
    bench.open("note", market={**MARKET, "valuation_date": "2027-01-04"}, greeks=[])
    bench.field("Contract type").select_option(label="Autocallable")
    bench.field("Observations type").select_option(label="Dates")
    bench.field("Autocall barrier type").select_option(label="By date")
    terms = {"Observations": "2027-04-05, 2027-07-06, 2028-01-04", "Autocall barrier": "null, 105%, null"}
    for label, text in {**terms, "Expiry": "2028-01-04", "Protection barrier": "80%"}.items():
        bench.field(label).fill(text)
    bench.run()

    def below(level, years):
        return (math.log(level) - (0.03 - 0.25**2 / 2) * years) / (0.25 * math.sqrt(years))

    years = 183 / 365
    called = 100 * norm.sf(below(1.05, years))
    both = multivariate_normal(cov=[[1, years**0.5], [years**0.5, 1]])
    lost = 100 * both.cdf([below(1.05, years), below(0.8, 1)])
    rows = bench.rows("Chance of a call")
    assert list(rows) == ["5 Apr 2027", "6 Jul 2027", "4 Jan 2028"]
    assert rows["5 Apr 2027"][0] == rows["4 Jan 2028"][0] == "no call"
    assert_near(estimate(rows["6 Jul 2027"][0]), called, max_error=0.5)
    assert_near(estimate(bench.tile("Chance of loss")), lost, max_error=0.5)
    assert_near(estimate(bench.tile("Repaid in full")), 100 - called - lost, max_error=0.5)
    (bars, by_then), _ = bench.chart("Chance of a call", 2)
    assert bars["x"] == ["2027-04-05", "2027-07-06", "2028-01-04"]
    assert by_then["y"] == pytest.approx([0, called, called], abs=1)


def test_a_term_sheet_is_put_on_the_fitted_market_that_the_form_holds(bench):
    bench.open("chain", greeks=[]).press("Try a sample")
    bench.wait()
    bench.page.route("**/v1/price", lambda route: route.abort())
    bench.press("Price on this market")
    bench.press("Note", "tab")
    bench.page.get_by_role("button", name="Phoenix").click()
    expect(bench.remarks).to_contain_text("kept for ACME")
    request = bench.request()
    assert (request["market"]["volatility"]["type"], request["contract"]["coupon"]) == ("surface", "2.5%")
    assert "underlying" not in request["contract"]
    assert request["contract"]["expiry"] == "3Y"  # Its own date is three years from another day.


def test_a_notes_coupon_is_solved_for_and_put_in_the_form(bench):
    note = {"type": "autocallable", "expiry": 1, "observations": 2, "notional": 1000, "protection_barrier": "80%"}
    bench.open("note", contract=note, greeks=[]).field("Target price").fill("990")
    bench.field("Solve for").select_option(label="Coupon")
    bench.wait()
    below = (math.log(0.8) - (0.03 - 0.25**2 / 2)) / 0.25
    repaid = math.exp(-0.05) * norm.sf(below) + math.exp(-0.02) * norm.cdf(below - 0.25)
    coupon = 100 * (0.99 - repaid) / (math.exp(-0.025) + math.exp(-0.05))
    solution = bench.view.locator(".solution").text_content()
    assert_near(estimate(solution), coupon, max_error=0.05)
    bench.press("Put it in the form")
    bench.wait()
    expect(bench.field("Coupon")).to_have_value(solution.partition(" ")[0])
    assert estimate(bench.view.locator(".headline").text_content()).value == pytest.approx(990, abs=0.5)
