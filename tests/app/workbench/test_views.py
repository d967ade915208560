import json
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.api.analysis.support import BARRIER, CALL, black_scholes
from tests.app.workbench.driver import REQUEST, number
from tests.support import MARKET, MOST_ERRORS


def test_paths_are_drawn_with_the_barrier_and_the_strike(bench):
    bench.open("paths", contract=BARRIER).run()
    paths, layout = bench.chart("Spot", 30)
    assert {path["y"][0] for path in paths} == {100}
    assert sorted(line["y0"] for line in layout["shapes"]) == [90, 100]
    paying = sum(min(path["y"]) > 90 and path["y"][-1] > 100 for path in paths)
    expect(bench.view.get_by_text(f"Paths that pay: {paying}", exact=True)).to_be_visible()


def test_curves_have_bands_and_follow_black_scholes(bench):
    bench.open("curves", contract={**CALL, "expiry": "1Y"}).run()
    for caption in ("Price", "Delta"):
        (formula, low, high, line), _ = bench.chart(caption, 4)
        assert (line["x"][0], line["x"][-1]) == pytest.approx((70, 130))
        truth = [black_scholes(spot)[caption.lower()] for spot in line["x"]]
        assert formula["y"] == pytest.approx(truth)
        for below, value, above, error, true in zip(
            low["y"], line["y"], high["y"], line["customdata"], truth, strict=True
        ):
            assert below < value < above
            assert abs(value - true) <= MOST_ERRORS * error < truth[-1] / 50
    bench.field("Compare with").select_option(label="Later days")
    formula = bench.chart("Price", 12)[0][8]
    assert formula["y"][12] == pytest.approx(black_scholes(expiry=0.1)["price"])

    # A link keeps the settings, and a comparison that the market cannot take is left out.
    bench.open("curves", market={**MARKET, "volatility": 0.03}, greeks=[], simulation={"engine": "formula"})
    bench.field("Paths a point").select_option(label="1,024")
    bench.field("Compare with").select_option(label="Volatility ± 5 points")
    bench.follow(bench.link())
    expect(bench.field("Paths a point").locator(":checked")).to_have_text("1,024")
    bench.run()
    expect(bench.field("Warnings")).to_contain_text("5 points” is left out: the market has a volatility of 0.03")
    expect(bench.view.get_by_text("Volatility +5 points", exact=True)).to_be_visible()


@pytest.mark.parametrize(("view", "caption", "traces"), [("paths", "Spot", 30), ("curves", "Price", 4)])
def test_views_draw_under_any_engine(bench, view, caption, traces):
    bench.open(view, simulation={"engine": "auto"}).run()
    assert all(trace["y"] for trace in bench.chart(caption, traces)[0])


def test_methods_are_compared_on_log_axes(bench):
    bench.open("methods").field("Most paths").select_option(label="262,144")
    bench.wait()
    rows = bench.rows("Methods")
    assert list(rows) == ["Plain", "Antithetic", "Control underlying", "Stratified", "Auto"]
    assert number(rows["Plain"][2]) == pytest.approx(0.5, abs=0.05)
    for against in ("paths", "time"):
        (plain, *_, auto), layout = bench.chart(f"Price: standard error against {against}", 5)
        assert (layout["xaxis"]["type"], layout["yaxis"]["type"]) == ("log", "log")
        assert auto["y"][-1] < plain["y"][-1] / 10


def test_a_method_that_does_not_apply_is_left_out_and_two_estimators_are_not_one_line(bench):
    bench.open("methods", contract={"type": "digital", "option": "call", "strike": 100, "expiry": 1})
    bench.field("Compare").select_option(label="Greek estimators")
    bench.wait()
    assert list(bench.rows("Methods")) == ["Finite difference", "Likelihood ratio", "Conditional", "Vibrato"]
    expect(bench.field("Warnings")).to_contain_text("Pathwise is left out")
    assert "pathwise" not in bench.copied("Copy as curl")

    def two_estimators(route):
        answer = route.fetch(headers={**route.request.headers, "accept": "application/json"}).json()
        answer["series"][0]["points"][0]["result"]["simulation"]["variance_reduction"] = ["antithetic"]
        route.fulfill(json=answer)

    bench.page.route("**/v1/convergence", two_estimators)
    settings = json.dumps({"compare": "Sampling", "methods": ["Plain"], "figure": "Price", "paths": "16,384"})
    link = urlencode({"view": "methods", "settings": settings, "request": json.dumps(REQUEST)})
    bench.page.goto(f"{bench.url}/#{link}")
    expect(bench.status).to_contain_text("Restored")
    bench.run()
    expect(bench.field("Warnings")).to_contain_text("Plain is not one estimator")
    assert bench.rows("Methods")["Plain"][2] == ""
    (line,), _ = bench.chart("Price: standard error against paths", 1)
    assert [paths is None for paths in line["x"]] == [False, True, False, False, False, False]


def test_a_study_of_steps_shows_the_bias_of_grid_points(bench):
    bench.open("methods", contract=BARRIER, simulation={})
    bench.field("Most paths").select_option(label="16,384")
    bench.field("Compare").select_option(label="Barrier crossing")
    bench.field("Shift").uncheck()
    bench.follow(bench.link())
    bench.run()
    expect(bench.view).to_contain_text("At 64 steps")
    (bridge, none), _ = bench.chart("Size of the bias", 2)
    assert none["y"] == sorted(none["y"], reverse=True)
    assert max(bridge["y"]) < min(none["y"])


def test_every_view_fits_a_phone_with_its_cancel_button_in_reach(bench):
    bench.page.set_viewport_size({"width": 360, "height": 740})
    bench.open("methods").field("Most paths").select_option(label="16,384")
    bench.wait()
    for view in ("Price", "Paths", "Curves", "Note", "Chain", "Book"):
        bench.press(view, "tab")
        if view == "Note":
            bench.page.get_by_role("button", name="Reverse convertible").click()
        if view in ("Chain", "Book"):
            bench.press("Try a sample")
        bench.wait()
        assert bench.page.evaluate("document.documentElement.scrollWidth") == 360
        assert 0 < bench.page.locator("main").bounding_box()["y"] < 150  # It opens at its head.
        bench.view.locator(".note").filter(visible=True).last.scroll_into_view_if_needed()
        expect(bench.page.get_by_role("button", name="Cancel")).to_be_in_viewport()
    expect(bench.view).to_contain_text("6 of 6 trades")
    assert list(bench.rows("Groups")) == ["Exotics", "Flow"]


def test_charts_follow_the_colour_scheme(bench):
    bench.open().run()
    light = bench.chart("Price", 4)[1]["xaxis"]["gridcolor"]
    bench.page.emulate_media(color_scheme="dark")
    changed = """(light) => {
        const { gridcolor } = document.querySelector(".plot").layout.xaxis;
        return gridcolor !== light && gridcolor;
    }"""
    dark = bench.page.wait_for_function(changed, arg=light).json_value()
    assert int(dark[1:3], 16) < 128 < int(light[1:3], 16)
