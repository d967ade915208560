import pytest
from playwright.sync_api import expect

from greekfire.core.display import rounded, rounded_error
from tests.api.analysis.support import BARRIER, black_scholes
from tests.app.servers import eventually, metric, serving
from tests.app.workbench.driver import SMALL, number
from tests.support import MARKET, MOST_ERRORS


def test_the_first_visit_prices_an_example_whose_band_tightens_around_the_formula(bench):
    bench.page.goto(bench.url)
    bench.wait()
    rows = bench.rows("Price and Greeks")
    assert list(rows) == ["Price", "Delta", "Gamma", "Vega", "Theta", "Rho"]
    for estimate, error, formula, *_ in rows.values():
        assert abs(number(estimate) - number(formula)) <= MOST_ERRORS * number(error) < abs(number(formula)) / 100
    last_paths = "() => document.querySelector('.plot').data?.[2].x.at(-1) === 2 ** 20"
    bench.page.wait_for_function(last_paths)
    (low, high, _, formula), layout = bench.chart("Price", 4)
    assert high["y"][0] - low["y"][0] > 30 * (high["y"][-1] - low["y"][-1]) > 0
    assert formula["y"][0] == pytest.approx(number(rows["Price"][2]), abs=1e-4)
    assert layout["xaxis"]["type"] == "log"


def test_typed_values_are_priced_by_keyboard_alone(bench):
    page = bench.open().page
    bench.field("Strike").focus()
    for keys in ("Control+a", "9", "0", "Tab", "2", "Control+Enter"):
        page.keyboard.press(keys)
    bench.wait()
    estimate, error, formula, *_ = bench.rows("Price and Greeks")["Price"]
    truth, places = black_scholes(strike=90, expiry=2)["price"], len(error.partition(".")[2])
    assert formula == f"{truth:.{places}f}"
    assert len(estimate.partition(".")[2]) == places
    assert 10 <= round(number(error) * 10**places) <= 100

    page.get_by_role("tab", name="Price").focus()
    for keys in ("ArrowRight", "Enter"):
        page.keyboard.press(keys)
    expect(bench.view.get_by_role("heading")).to_have_text("Sample paths")


def test_the_page_rounds_as_the_command_line_does(bench):
    cases = [(10.450584, 0.0123), (-1234567.8, 4321.0), (0.00001234, 3e-9), (-0.0004, 0.05), (2.5, 0)]
    script = """async (cases) => {
        const { rounded, roundedError } = await import("./static/format.js");
        return cases.map(([value, error]) => [rounded(value, error), roundedError(error)]);
    }"""
    shown = bench.open().page.evaluate(script, cases)
    assert shown[0] == ["10.451", "0.012"]
    for texts, (value, error) in zip(shown, cases, strict=True):
        assert list(map(number, texts)) == [number(rounded(value, error)), number(rounded_error(error))]


def test_a_trade_that_is_not_simulated_names_its_engine_and_plots_nothing(bench):
    bench.open(simulation={"engine": "pde"}).run()
    expect(bench.view.get_by_text("By finite differences")).to_be_visible()
    expect(bench.view.get_by_text("As the paths add up")).to_be_hidden()
    assert number(bench.rows("Price and Greeks")["Price"][0]) == pytest.approx(black_scholes()["price"], abs=1e-3)


def test_warnings_are_shown(bench):
    bench.open(contract=BARRIER, market={**MARKET, "spot": 85}).run()
    expect(bench.field("Warnings")).to_contain_text("counts as a hit today")


def test_cancel_keeps_the_estimate_so_far_and_stops_the_server(bench, server):
    bench.open(simulation={"paths": 10**11, "backend": "numpy", "generator": "philox"}).press("Run")
    expect(bench.status).to_contain_text("paths so far")
    bench.press("Cancel")
    expect(bench.status).to_have_text("Cancelled")
    assert list(bench.rows("Price and Greeks")) == ["Price", "Delta"]
    eventually(lambda: metric(server, "greekfire_runs") == 0)


def test_a_result_is_shown_only_beside_its_own_terms(bench, server):
    price = bench.open().view.locator(".headline")
    bench.run()
    bench.field("Strike").fill("105")
    expect(price).to_be_hidden()
    expect(bench.status).to_have_text("Changed. Press Run.")
    bench.field("Strike").fill("100")
    expect(price).to_be_visible()
    expect(bench.status).to_contain_text("Done")

    bench.field("Paths").filter(has_not=bench.page.locator("*")).fill(str(10**11))
    bench.press("Run")
    expect(bench.status).to_contain_text("paths so far")
    expect(price).to_be_visible()
    bench.field("Strike").fill("105")
    eventually(lambda: metric(server, "greekfire_runs") == 0)
    expect(price).to_be_hidden()
    expect(bench.status).to_have_text("Changed. Press Run.")


def test_a_server_with_keys_asks_for_one_and_no_copy_holds_it(bench):
    with serving(api_keys="open sesame") as client:
        bench.url = str(client.base_url)
        bench.open(simulation=SMALL).run("Not priced")
        dialog = bench.page.get_by_role("dialog")
        assert client.post("/workbench/file-kind", content="a,b").status_code == 401
        dialog.get_by_role("textbox").fill("open\N{EN DASH}sesame")
        bench.press("Save")
        expect(dialog).to_contain_text("type - in its place")
        bench.page.evaluate("sessionStorage.setItem('greekfire-api-key', 'open\N{EN DASH}sesame')")  # as was once kept
        bench.page.reload()
        expect(bench.status).to_contain_text("Restored")
        bench.run("Not priced")
        for key, complaint in (("wrong", "type - in its place"), ("open sesame", "does not know this key")):
            expect(dialog).to_contain_text(complaint)
            dialog.get_by_role("textbox").fill(key)
            with bench.page.expect_request("**/v1/price"):
                bench.press("Save")
        bench.wait()
        copies = [bench.copied(name) for name in ("Copy as curl", "Copy as Python", "Copy link")]
    assert all("sesame" not in text for text in [*copies, bench.page.url])
    assert all("GREEKFIRE_API_KEY" in text for text in copies[:2])


def test_the_api_docs_load_from_this_server_alone(bench):
    bench.page.goto(f"{bench.url}/docs")
    bench.page.get_by_text("/v1/ladder").click()
    expect(bench.page.get_by_role("button", name="Try it out")).to_be_visible()
