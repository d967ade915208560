"""A quanto that names its exchange rate among the assets."""

import math

import pytest

import greekfire
from tests.api.analysis.support import assert_refused, black_scholes
from tests.support import assert_near, run

COMPOSITE = {"type": "script", "expiry": 1, "events": [{"at": [1], "do": "pay(max(A * FX - 125, 0))"}]}
SHARE = {"name": "A", "spot": 100, "volatility": 0.25, "dividend_yield": 0.015, "quanto": {"rate": 0.06, "fx": "FX"}}
FX = {"name": "FX", "spot": 1.25, "volatility": 0.12, "dividend_yield": 0.06}
MARKET = {"rate": 0.04, "correlation": 0.35, "assets": [SHARE, FX]}


def composite(own=0.25, fx=0.12, correlation=0.35):
    """The share in our currency is a lognormal asset of ours."""
    volatility = math.sqrt(own**2 + fx**2 + 2 * correlation * own * fx)
    return black_scholes(125, volatility, rate=0.04, dividend_yield=0.015, strike=125)["price"]


def slope(name, at):
    return (composite(**{name: at + 1e-5}) - composite(**{name: at - 1e-5})) / 2e-5


@pytest.mark.parametrize("method", ["pathwise", "likelihood_ratio", "finite_difference"])
def test_its_vegas_count_the_drift(method):
    answer = run(COMPOSITE, MARKET, ["vega"], greek_method=method)
    assert_near(answer.price, composite(), max_error=0.01)
    assert_near(answer.greeks["vega.A"], slope("own", 0.25), max_error=0.7, tolerance=0.01)
    assert_near(answer.greeks["vega.FX"], slope("fx", 0.12), max_error=0.7, tolerance=0.01)


def test_so_does_its_sensitivity_to_the_correlation():
    settings = {"backend": "numpy", "paths": 1 << 14, "variance_reduction": ["control_underlying"]}
    answer = greekfire.price(contract=COMPOSITE, market=MARKET, sensitivities=True, simulation=settings)
    assert_near(answer.price, composite(), max_error=0.02)
    assert_near(answer.sensitivities["correlation"], slope("correlation", 0.35), max_error=0.05)


def test_the_share_in_our_currency_has_our_forward_under_any_volatility():
    assets = [
        {**SHARE, "volatility": {"type": "term_structure", "times": [0.3, 1], "values": [0.5, 0.3]}},
        {**FX, "volatility": {"type": "term_structure", "times": [0.6, 1], "values": [0.05, 0.3]}},
    ]
    forward = {"type": "script", "events": [{"at": [1], "do": "pay(A * FX)"}]}
    answer = run(forward, {**MARKET, "assets": assets, "correlation": -0.8})
    assert_near(answer.price, 125 * math.exp(-0.015), max_error=0.05)


@pytest.mark.parametrize(
    ("quanto", "field", "words"),
    [
        ({"fx": "EUR"}, "fx", "choose from: FX"),
        ({"fx": "A"}, "fx", "another asset"),
        ({"fx": "FX", "correlation": 0.3}, "correlation", "choose from: rate, fx"),
        ({"correlation": 0.3}, "fx_volatility", "required"),
    ],
)
def test_refusals(quanto, field, words):
    market = {**MARKET, "assets": [{**SHARE, "quanto": {"rate": 0.06, **quanto}}, FX]}
    assert_refused(lambda: run(COMPOSITE, market), ("market", "assets", 0, "quanto", field), words)


def test_one_asset_has_no_other_to_name():
    assert_refused(lambda: run(COMPOSITE, SHARE), ("market", "quanto", "fx"), "one of assets")
