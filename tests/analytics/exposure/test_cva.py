"""The CVA and its Greeks."""

import math

import greekfire
from tests.analytics.exposure import references
from tests.analytics.exposure.support import CALL, KNOCK_OUT, PUT, exposure
from tests.support import MARKET, assert_near

COUNTERPARTY = {"hazard_rate": 0.1, "recovery": 0.25}


def test_a_hazard_curve_weighs_each_period():
    curve = {"times": [0.5, 2], "values": [0.02, 0.05]}  # The forward rate after half a year is 0.06.
    answer = exposure([(1, CALL)], [0.25, 0.75, 1.5], counterparty={"hazard_rate": curve}, greeks=["gamma"])
    lost = 0.6 * -math.expm1(-(0.02 * 0.5 + 0.06 * 0.25))  # by the last time before it expires
    assert_near(answer.cva, lost * references.black(100, 100, 1), max_error=1e-4)
    down, centre, up = (lost * references.black(spot, 100, 1) for spot in (99.9, 100, 100.1))
    assert_near(answer.greeks["gamma"], (up + down - 2 * centre) / 0.01, max_error=1e-6)


def test_those_of_a_held_knock_out_are_a_share_of_its_own():
    greeks = ["delta", "vega", "rho"]
    answer = exposure([(1, KNOCK_OUT)], [0.5], MARKET | {"name": "A"}, counterparty=COUNTERPARTY, greeks=greeks)
    own = greekfire.price(contract=KNOCK_OUT, market=MARKET, greeks=greeks, simulation={"engine": "formula"}).greeks
    assert list(answer.greeks) == ["delta.A", "vega.A", "rho"]
    lost = 0.75 * -math.expm1(-0.05)
    for (name, estimate), greek, error in zip(answer.greeks.items(), greeks, (0.02, 2, 4), strict=True):
        assert_near(estimate, lost * own[greek].value, max_error=lost * error, name=name)


def test_vega_follows_the_boundary_of_exercise():
    def cva(volatility):
        found = references.bermudan_put(110, 4, volatility=volatility)[0.75]["expected_exposure"]
        return 0.75 * -math.expm1(-0.075) * found

    put = PUT | {"type": "american", "exercise": 4, "strike": 110}
    answer = exposure([(1, put)], [0.75], counterparty=COUNTERPARTY, greeks=["vega"])
    truth = (cva(0.26) - cva(0.24)) / 0.02
    assert_near(answer.greeks["vega"], truth, max_error=0.06 * truth)
