"""The derivative to every market input."""

import copy
import re

import pytest

import greekfire
from tests.models import markets
from tests.support import assert_near

CALL = {"type": "european", "option": "call", "strike": 105, "expiry": 1}
KNOCK_OUT = {**CALL, "type": "barrier", "barrier": 85, "direction": "down", "knock": "out", "monitoring": 4}
DIGITAL = {**CALL, "type": "digital"}


def price(contract, market, *, sensitivities=False, **simulation):
    simulation = {"paths": 1 << 15, "seed": 3, "backend": "numpy", **simulation}
    return greekfire.price(contract=contract, market=market, sensitivities=sensitivities, simulation=simulation)


def slope(measure, market, place, step):
    """A central difference in the number at that place, made by editing the request."""
    *parents, last = [int(key) if key.isdigit() else key for key in re.findall(r"\w+", place)]

    def at(move):
        part = moved = copy.deepcopy(market)
        for key in parents:
            part = part[key]
        part[last] += move
        if parents[:1] == ["correlation"]:
            moved["correlation"][last][parents[1]] += move
        return measure(moved)

    return (at(step) - at(-step)) / (2 * step)


@pytest.mark.parametrize(
    ("contract", "market", "count"),
    [(DIGITAL, markets.CURVES, 6), (DIGITAL, markets.MERTON, 7), (CALL, markets.HESTON, 8)],
    ids=["curves", "merton", "heston"],
)
def test_against_the_formula(contract, market, count):
    found = price(contract, market, sensitivities=True, paths=1 << 16).sensitivities
    assert len(found) == count
    worth = price(contract, market, paths=64).closed_form.price
    for place, estimate in found.items():
        truth = slope(lambda moved: price(contract, moved, paths=64, steps=1).closed_form.price, market, place, 1e-4)
        size = abs(truth) + 0.03 * worth
        assert_near(estimate, truth, max_error=0.05 * size, tolerance=0.004 * size, name=place)


@pytest.mark.parametrize(
    ("underlying", "market", "count"),
    [
        (None, {**markets.LOCAL, "spot": 101}, 13),
        (None, markets.SURFACE, 18),
        (None, markets.DIVIDENDS, 6),
        ({"type": "worst_of"}, markets.pair([[1, 0.4], [0.4, 1]]), 9),
    ],
    ids=["local", "surface", "dividends", "worst_of"],
)
def test_the_adjoint_is_the_slope_of_the_simulated_price(underlying, market, count):
    contract = {**CALL, "type": "asian", "fixings": 4, "underlying": underlying}
    simulation = {"steps": 8, "paths": 1 << 12, "variance_reduction": []}
    answer = price(contract, market, sensitivities=True, **simulation)
    assert len(answer.sensitivities) == count
    used = answer.simulation.model_dump()
    for place, estimate in answer.sensitivities.items():
        if place != "assets[0].dividend_yield":  # It is not in the request.
            truth = slope(lambda moved: price(contract, moved, **used).price.value, market, place, 1e-5)
            assert estimate.value == pytest.approx(truth, rel=5e-3, abs=2e-3), place


@pytest.mark.parametrize(
    "contract",
    [KNOCK_OUT, {"type": "script", "expiry": 1, "events": [{"at": {"count": 3}, "do": "if spot > 105:\n  pay(10)"}]}],
    ids=["barrier", "script"],
)
def test_a_payoff_that_jumps_keeps_the_effect_of_its_jumps(contract):
    market = {**markets.CARRY, "volatility": 0.25}
    found = price(contract, market, sensitivities=True, paths=1 << 17).sensitivities
    for place, step in (("spot", 1), ("volatility", 0.02), ("rate", 0.01)):
        truth = slope(
            lambda moved: price(contract, moved, paths=1 << 20, backend="cpu").price.value, market, place, step
        )
        assert_near(found[place], truth, max_error=0.05 * abs(truth), tolerance=0.02 * abs(truth), name=place)


def test_a_dividend_is_bumped_on_the_scale_of_the_asset_that_pays_it():
    payer = {"name": "B", "spot": 1, "volatility": 0.25, "dividends": [{"time": 0.5, "amount": 0.02}]}
    call = {**CALL, "strike": 1, "underlying": {"type": "basket", "weights": [0, 1]}}

    def by_dividend(first_spot):
        market = {"assets": [{"name": "A", "spot": first_spot, "volatility": 0.2}, payer], "correlation": 0}
        return price(call, market, sensitivities=True).sensitivities["assets[1].dividends[0].amount"]

    def alone(market):
        return price({**CALL, "strike": 1}, market).price.value

    truth = slope(alone, payer, "dividends[0].amount", 1e-3)
    assert_near(by_dividend(1e-12), truth, max_error=5e-3, tolerance=1e-3)
    assert by_dividend(1e12).value == pytest.approx(by_dividend(1e-12).value, rel=1e-6)


def test_a_spread_has_a_sensitivity_only_if_it_was_sent_whatever_was_asked_before():
    plain = {"spot": 100, "volatility": 0.2}
    for market in (plain, plain | {"discount_spread": 0}, plain):
        found = price(CALL, market, sensitivities=True, paths=256).sensitivities
        assert ("discount_spread" in found) == ("discount_spread" in market)
