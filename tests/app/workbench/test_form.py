import json
import os
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

import greekfire
from tests.api.analysis.support import BARRIER, CALL, TWO_ASSETS
from tests.app.workbench.driver import MARKUP, REQUEST, SMALL, number
from tests.support import plan_of


def script(text):
    return {"type": "script", "expiry": 1, "events": [{"at": [1], "do": text}]}


def valid(request):
    parsed = greekfire.PriceRequest.model_validate(request)
    plan_of(parsed)
    return parsed


def test_the_form_holds_each_example_unchanged(bench):
    examples = bench.open().page.evaluate("async () => (await import('./static/examples.js')).EXAMPLES")
    types = bench.field("Contract type").locator("option").count()
    assert len({example["request"]["contract"]["type"] for example in examples}) == types == 11
    bench.page.route("**/v1/price", lambda route: route.abort())
    for example in examples:
        bench.field("Start from").select_option(label=example["name"])
        assert valid(bench.request()) == valid(example["request"])


def test_every_type_of_contract_and_volatility_starts_as_a_valid_request(bench):
    bench.open()
    for label, read in [
        ("Contract type", lambda request: request.contract),
        ("Volatility type", lambda request: request.market.volatility),
        ("Rate type", lambda request: request.market.rate),
    ]:
        choices, types = bench.field(label).locator("option").all_inner_texts(), set()
        for choice in choices:
            bench.field(label).select_option(label=choice)
            types.add(type(read(valid(bench.request()))))
        assert len(types) == len(choices) > 1


def test_another_type_of_contract_keeps_the_strike_the_expiry_and_the_put(bench):
    terms = {"option": "put", "strike": 97.5, "expiry": "6M"}
    bench.open(contract=CALL | terms)
    for choice in ("Autocallable", "Digital"):  # A note has no strike to pass on.
        bench.field("Contract type").select_option(label=choice)
    assert bench.request()["contract"] == {"type": "digital", **terms}
    bench.field("Strike").fill("95")
    bench.field("Contract type").select_option(label="European")
    assert bench.request()["contract"] == CALL | terms | {"strike": 95}


def test_cells_pasted_from_a_spreadsheet_fill_a_surface_and_closes(bench):
    market = {"spot": 3600, "volatility": 0.2, "valuation_date": "2027-01-15", "closes": {"2027-01-04": 1}}
    bench.open(contract={**CALL, "strike": 3600}, market=market, greeks=[], simulation={"engine": "formula"})
    bench.field("Volatility type").select_option(label="Surface")
    bench.paste("Values", "Expiry\t3.500\t3.600\t3.700\r\n6M\t0,27\t\t0,25\r\n1Y\t0,26\t0,25\t0,245\r\n")
    bench.run()  # It waits for the paste.
    values = [[0.27, None, 0.25], [0.26, 0.25, 0.245]]
    surface = {"times": ["6M", "1Y"], "strikes": [3500, 3600, 3700], "values": values}
    assert bench.request()["market"]["volatility"] == {"type": "surface", **surface}
    assert number(bench.rows("Price and Greeks")["Price"][0]) == pytest.approx(358.1, abs=1)

    bench.paste("Strikes", "3,400\n3,600\n3,800\n")
    bench.press("The decimal mark is a point")
    expect(bench.field("Strikes")).to_have_value("3400, 3600, 3800")
    bench.paste("Closes", "Date\tClose\n13/01/2027\t3,590.5\n14/01/2027\t3,610\n")
    expect(bench.field("Closes")).to_have_value("2027-01-13 = 3590.5\n2027-01-14 = 3610")


def test_inner_models_need_no_type(bench):
    request = json.loads((Path(__file__).parents[3] / "examples/stochastic_local.json").read_text())
    assert valid(bench.open(**request).request()).market == valid(request).market


def test_the_form_keeps_calendars_lags_and_quantos(bench):
    terms = {"monitoring": {"every": "1M", "start": "2026-10-15"}, "window": ["1M", 0.5], "payment_lag": "2BD"}
    market = {
        "spot": 100,
        "volatility": 0.2,
        "valuation_date": "2027-01-04T09:30",
        "calendar": ["2027-01-18", "2027-02-15"],
        "quanto": {"rate": 0.01, "fx_volatility": 0.1, "correlation": -0.3},
        "dividends": [{"time": 0.3, "fraction": 0.02}],
        "discount_spread": 0.01,
    }
    request = {"contract": BARRIER | terms, "market": market}
    held = valid(bench.open(**request).request())
    assert (held.contract, held.market) == (valid(request).contract, valid(request).market)


def test_a_link_restores_every_field_and_runs_nothing(bench):
    spelt = {"type": "Barrier", "option": "Put", "knock": "IN", "trade_date": "2026-12-30"}
    request = {
        "contract": {**BARRIER, "expiry": "2028-01-01", "monitoring": [0.5, "2027-12-01"], "rebate": 2, **spelt},
        "market": {
            "spot": 100,
            "closes": {"2026-12-30": 99, "2026-12-31": 101.5},
            "as_of": "2026-12-31",
            "currency": "EUR",
            "short_rate": {"type": "hull_white", "mean_reversion": 0.1, "volatility": "1%", "correlation": [0.2]},
            "name": MARKUP,
            "valuation_date": "2027-01-01",
            "volatility": {"type": "local", "times": [0.5, 1], "spots": [80, 120], "values": [[0.3, 0.2], [0.25, 0.2]]},
            "rate": {"times": [1, 2], "values": ["3%", 0.04]},
            "jumps": {"intensity": 1, "mean": -0.1, "volatility": 0.2},
            "dividends": [{"time": 0.3, "amount": 1}],
        },
        "greeks": "all",
        "sensitivities": True,
        "simulation": {
            "seed": str(2**64 - 1),
            "variance_reduction": [],
            "greek_method": {"delta": {"name": "finite_difference", "bump": 0.02}, "vega": "vibrato"},
        },
    }
    bench.follow(bench.open(**request).copied("Copy link"))
    read = greekfire.PriceRequest.model_validate
    assert read(bench.request()) == read(request)
    assert not [url for url in bench.requested if "/v1/" in url]


def test_a_damaged_link_says_so(bench):
    bench.page.goto(f"{bench.url}/#request=%7B%22contr")
    expect(bench.page.get_by_role("alert")).to_contain_text("damaged")
    expect(bench.field("Strike")).to_have_value("100")
    bench.open(contract={**CALL, "option": "P"})
    assert bench.request()["contract"]["option"] == "P"
    bench.page.goto(
        f"{bench.url}/#{urlencode({'request': json.dumps(REQUEST | {'contract': CALL | {'barrier': 90}})})}"
    )
    expect(bench.page.get_by_role("alert")).to_contain_text("cannot hold its contract")


def test_an_error_is_shown_at_its_field_and_nothing_typed_is_lost(bench):
    bench.open(contract={**CALL, "underlying": {"type": "basket"}}, market=TWO_ASSETS)
    second = bench.field("Volatility").nth(1)
    second.fill("30")
    bench.run("Not priced")
    expect(second).to_be_focused()
    expect(second).to_have_value("30")
    assert "20% is 0.2" in bench.page.locator(f"#{second.get_attribute('aria-describedby')}").inner_text()
    expect(bench.page.locator("[aria-invalid]")).to_have_count(1)
    second.fill("30%")
    bench.run()
    expect(bench.page.locator("[aria-invalid]")).to_have_count(0)


def test_the_script_editor_indents_and_points_at_a_faulty_line(bench):
    editor = bench.open(contract=script(""), greeks=[]).field("Statements")
    bench.run("Not priced")
    expect(bench.page.get_by_role("alert")).to_contain_text("the script is empty")
    editor.press_sequentially("if spot > 0:\npay(spt)")
    expect(editor).to_have_value("if spot > 0:\n    pay(spt)")
    bench.run("Not priced")
    expect(bench.page.locator(".faulty")).to_have_text("pay(spt)")
    bench.page.keyboard.press("ArrowRight")
    bench.page.keyboard.press("ArrowRight")
    bench.page.keyboard.type("o")
    bench.run()
    assert number(bench.rows("Price and Greeks")["Price"][0]) == pytest.approx(98.02, abs=0.1)


def test_copied_commands_run_and_give_the_page_s_digits(bench, server, tmp_path):
    request = {**REQUEST, "contract": script(f"pay(spot)  # {MARKUP} é \\"), "sensitivities": True}
    bench.open(**request)
    answer = server.post("/v1/price", json=request).json()
    for runner, button in (("sh", "Copy as curl"), (sys.executable, "Copy as Python")):
        (tmp_path / "copied").write_text(bench.copied(button), encoding="utf-8")
        environment = {**os.environ, "no_proxy": "127.0.0.1"}
        printed = subprocess.run([runner, tmp_path / "copied"], capture_output=True, check=True, env=environment)
        again = json.loads(printed.stdout)
        assert (again["price"], again["sensitivities"]) == (answer["price"], answer["sensitivities"])


def test_an_asset_s_name_stays_text_in_every_view(bench):
    market = {**TWO_ASSETS, "assets": [{**TWO_ASSETS["assets"][0], "name": MARKUP}, TWO_ASSETS["assets"][1]]}
    bench.open(contract={**CALL, "underlying": {"type": "basket"}}, market=market, simulation=SMALL).run()
    assert f"Delta {MARKUP}" in bench.rows("Price and Greeks")
    for view, caption in (("Paths", MARKUP), ("Curves", f"Delta {MARKUP}")):
        bench.press(view, "tab")
        expect(bench.view.get_by_text(caption, exact=True)).to_be_visible()
    expect(bench.page.locator("main img")).to_have_count(0)


def test_the_form_holds_a_notes_lists_and_shows_its_redemption(bench):
    note = {"type": "autocallable", "expiry": 1, "observations": [-0.5, 0.5, 1], "initial_level": 100}
    note |= {"autocall_barrier": [None, None, 1], "coupon": [0, 0.01, 0.02], "memory": True, "missed_coupons": 0}
    note |= {"protection_barrier": 0.7, "protection_monitoring": "continuous", "knocked_in": False}
    request = {**REQUEST, "contract": note, "redemption": True}
    held = valid(bench.open(**request).request())
    assert (held.contract, held.redemption) == (valid(request).contract, True)
    bench.run()
    expect(bench.page.get_by_text("Chance of loss")).to_be_visible()
