"""The chain rule through a surface's table, against differences of the table itself."""

import numpy as np
import pytest

import greekfire
from greekfire.core.curves import curve_of
from greekfire.models.dividends import Dividend
from greekfire.models.homogenise import homogenised, homogenised_gradient
from greekfire.models.implied import gradients
from greekfire.models.implied.dupire import local_volatility
from greekfire.models.implied.quotes import Forwards
from greekfire.models.surface import Surface

DIVIDENDS = {
    "none": [],
    "fraction": [Dividend(time=0.3, fraction=0.04)],
    "cash": [Dividend(time=0.3, amount=4), Dividend(time=0.8, amount=3)],
}
TIMES, LOG_SPOTS = np.array([0.02, 0.1, 0.26, 0.4, 0.7, 0.95, 1.4, 2.5]), np.log(np.geomspace(35, 260, 40))


def random_surface(random, rows, columns):
    times, strikes = [0.15, 0.35, 0.6, 1, 2][-rows:], np.linspace(80, 125, columns)
    values = 0.25 - np.outer(random.uniform(0.06, 0.09, rows), np.log(strikes / 100))
    return Surface(times=times, strikes=strikes.tolist(), values=random.normal(values, 5e-4).tolist())


@pytest.mark.parametrize("dividends", DIVIDENDS)
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 4), (2, 2), (3, 1), (5, 6)])
def test_the_gradient_to_each_quote(rows, columns, dividends, monkeypatch):
    monkeypatch.setattr(gradients, "_TERMS_AT_ONCE", 2000)
    random = np.random.default_rng([rows, columns])
    surface, weights = random_surface(random, rows, columns), random.normal(size=(len(TIMES), len(LOG_SPOTS), 3))
    forwards = Forwards(100, curve_of(0.05), curve_of(0.01), DIVIDENDS[dividends])
    found = gradients.dupire_gradient(surface, forwards, TIMES, LOG_SPOTS, weights).to_quotes
    for place in np.ndindex(rows, columns):
        shift = np.zeros((rows, columns))
        shift[place] = 1e-6
        up, down = (local_volatility(surface, forwards, TIMES, LOG_SPOTS, sign * shift) for sign in (1, -1))
        assert found[place] == pytest.approx(np.tensordot(up - down, weights) / 2e-6, abs=1e-4 * np.abs(found).max())


@pytest.mark.parametrize("moved", [(1, 0, 0), (0, 0.01, 0), (0, 0, 0.01)], ids=["spot", "rate", "yield"])
def test_the_gradient_to_the_forwards(moved):
    random = np.random.default_rng(0)
    surface, weights = random_surface(random, 5, 6), random.normal(size=(len(TIMES), len(LOG_SPOTS), 3))

    def forwards(step):
        spot, rate, income = np.add((100, 0.05, 0.01), np.multiply(step, moved))
        return Forwards(spot, curve_of(rate), curve_of(income), DIVIDENDS["fraction"])

    found = gradients.dupire_gradient(surface, forwards(0), TIMES, LOG_SPOTS, weights).to_forwards
    terms = gradients.forward_terms(forwards(0.01), TIMES) - gradients.forward_terms(forwards(-0.01), TIMES)
    up, down = (local_volatility(surface, forwards(step), TIMES, LOG_SPOTS) for step in (0.01, -0.01))
    assert terms @ found == pytest.approx(np.tensordot(up - down, weights), rel=1e-4)


def test_the_gradient_through_the_smoothing():
    random = np.random.default_rng(0)
    table, change = random.uniform(0.1, 0.4, (2, 3, len(LOG_SPOTS)))
    spreads, weights = np.array([1e-3, 1e-2, 0.1]), random.normal(size=(*table.shape, 2))
    log_spots = np.sort(random.normal(size=len(LOG_SPOTS)))
    up, down = (homogenised(table + step * change, log_spots, spreads) for step in (1e-6, -1e-6))
    found = np.tensordot(change, homogenised_gradient(table, log_spots, spreads, weights))
    assert found == pytest.approx(np.tensordot(up - down, weights) / 2e-6, rel=1e-5)


def test_sensitivities_by_the_chain_rule_are_those_of_lowering_again_for_each_number(monkeypatch):
    """On two surfaces, one with cash dividends and one with a fraction, under curves and a bias correction."""
    random, curve = np.random.default_rng(0), {"times": [0.4, 1], "values": [0.02, 0.03]}
    assets = [
        {"name": name, "spot": 100, "volatility": random_surface(random, 3, 3), "dividend_yield": curve}
        | {"dividends": DIVIDENDS[name]}
        for name in ("cash", "fraction")
    ]
    request = {
        "contract": {
            "type": "european",
            "option": "put",
            "strike": 100,
            "expiry": 1,
            "underlying": {"type": "worst_of"},
        },
        "market": {"assets": assets, "rate": curve, "correlation": 0.5},
        "sensitivities": True,
        "simulation": {"paths": 1024, "steps": 24, "bias_correction": "richardson"},
    }
    found = greekfire.price(request).sensitivities
    monkeypatch.setattr("greekfire.estimators.sensitivities._surfaces_with_rules", lambda _: {})
    expected = greekfire.price(request).sensitivities
    assert list(found) == list(expected)
    assert sum(abs(each.value) > 0.1 for each in expected.values()) > 20
    for name, each in expected.items():
        assert (found[name].value, found[name].std_error) == pytest.approx((each.value, each.std_error), 1e-3, 1e-5), (
            name
        )
