"""Payoffs that few paths reach."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import greekfire
from greekfire.api.pricing import price
from greekfire.core.statistics import figure_of
from greekfire.simulation.execution import Execution
from tests.pipeline.test_book import book
from tests.support import MARKET, PLAIN, assert_figures, assert_near, digits, run, warning_codes

DISCOUNT, DRIFT = math.exp(-0.05), 0.03 - 0.25**2 / 2


def chance_below(level):
    return norm.cdf((math.log(level / 100) - DRIFT) / 0.25)


def knock_in(option, barrier, monitoring):
    terms = {"option": option, "strike": 100, "barrier": barrier, "direction": "down", "knock": "in"}
    return {"type": "barrier", "expiry": 1, "monitoring": monitoring, **terms}


def knock_in_by_quadrature(option, barrier, dates, spot=100):
    """The densities of the log spot with and without a hit, carried from date to date on a grid."""
    width = 0.002
    x = math.log(barrier / spot) + width * (np.arange(-800, 1600) + 0.5)
    step = norm(DRIFT / dates, 0.25 / math.sqrt(dates))
    kernel, is_hit = width * step.pdf(width * np.arange(-800, 801)), x < math.log(barrier / spot)
    unhit, hit = width * step.pdf(x), np.zeros_like(x)
    for date in range(dates):
        if date:
            unhit, hit = np.convolve(unhit, kernel, "same"), np.convolve(hit, kernel, "same")
        unhit, hit = unhit * ~is_hit, hit + unhit * is_hit
    return DISCOUNT * hit @ np.maximum((spot * np.exp(x) - 100) * (1 if option == "call" else -1), 0)


@pytest.mark.parametrize(("option", "barrier"), [("put", 26), ("call", 55)])
def test_a_distant_discrete_knock_in_is_found_even_if_the_path_must_come_back(option, barrier):
    answer, truth = run(knock_in(option, barrier, 6), paths=2**15), knock_in_by_quadrature(option, barrier, 6)
    assert truth < 1e-5
    assert_near(answer.price, truth, max_error=0.06 * truth)


def test_steered_greeks_match_the_formula_and_the_echo_steers_alike():
    contract, greeks = knock_in("call", 55, "continuous"), ["delta", "vega"]
    answer = run(contract, greeks=greeks, steps=8, paths=2**15)
    assert not answer.warnings
    for name, truth in {"price": answer.closed_form.price, **answer.closed_form.greeks}.items():
        assert_near(answer.greeks.get(name, answer.price), truth, max_error=0.06 * abs(truth), name=name)
    again = greekfire.price(contract=contract, market=MARKET, greeks=greeks, simulation=answer.simulation)
    assert digits(again) == digits(answer)


def test_a_steered_knock_ins_delta_and_sensitivity_are_precise_and_agree():
    simulation = {"paths": 2**14, "seed": 1, "backend": "cpu"}
    contract = knock_in("put", 26, 48)
    answer = greekfire.price(
        contract=contract, market=MARKET, greeks="delta", sensitivities=True, simulation=simulation
    )
    up, down = (knock_in_by_quadrature("put", 26, 48, spot) for spot in (100.1, 99.9))
    for delta in (answer.greeks["delta"], answer.sensitivities["spot"]):
        assert_near(delta, (up - down) / 0.2, max_error=0.03 * answer.price.value)


@pytest.mark.parametrize("settings", [{}, {"generator": "philox", "paths": 12_345, "replicates": 41}])
def test_both_tails_of_a_strangle_are_reached(settings):
    events = [{"at": [1], "do": "pay(1 if spot < 30 or spot > 330 else 0)"}]
    truth = DISCOUNT * (chance_below(30) + 1 - chance_below(330))
    answer = run({"type": "script", "variables": {}, "events": events}, **settings)
    assert_near(answer.price, truth, max_error=0.04 * truth)


@pytest.mark.parametrize("count", [2, 6])
def test_any_of_several_assets_may_be_the_one_that_falls(count):
    assets = [{"name": f"A{k}", "spot": 100, "volatility": 0.25, "dividend_yield": 0.02} for k in range(count)]
    digital = {"type": "digital", "option": "put", "strike": 30, "underlying": {"type": "worst_of"}}
    truth = DISCOUNT * (1 - (1 - chance_below(30)) ** count)
    answer = run(digital, {"rate": 0.05, "correlation": 0, "assets": assets})
    assert_near(answer.price, truth, max_error=0.03 * truth)


def test_a_far_call_under_heston_is_reached_through_its_variance_too():
    heston = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.7, "rho": -0.7}
    call = {"type": "european", "option": "call", "strike": 140, "expiry": 0.25}
    answer = run(call, MARKET | {"volatility": heston}, steps=16)
    assert_figures(answer, precision=0.03, tolerance=0.03)


def test_a_book_gives_such_a_trade_paths_of_its_own():
    contracts = [knock_in("call", barrier, 6) for barrier in (95, 55)]
    truth = knock_in_by_quadrature("call", 55, 6)
    _, far = book(contracts, MARKET, backend="numpy", paths=2**14).trades
    assert_near(far.result.price, truth, max_error=0.1 * truth)


def test_what_no_path_reaches_is_inside_the_interval_and_warned_of():
    answer = run(knock_in("put", 30, 6), greeks=["delta"], greek_method="malliavin", paths=4096, **PLAIN)
    assert answer.price.value == 0
    assert knock_in_by_quadrature("put", 30, 6) < answer.price.ci[1] < 0.05
    assert answer.greeks["delta"].std_error > 0
    assert warning_codes(answer) == {"no_variation"}


@pytest.mark.parametrize(("hits", "poissons_limit"), [(1, 5.57), (3, 8.77), (8, 15.76)])
def test_the_interval_of_a_few_hits_reaches_poissons_upper_limit(hits, poissons_limit):
    units = 4096.0 * (np.arange(4096) < hits)
    assert figure_of(units).estimate(0.95).ci[1] == pytest.approx(poissons_limit, rel=0.1)


def test_the_search_for_a_far_tail_costs_less_than_a_small_run():
    class Counting(Execution):
        work = 0

        def map(self, backend, kernel, arguments, chunks):
            for chunk in chunks:  # A piece fills whole vectors of paths, however few it has.
                self.work += chunk.pieces * max(chunk.piece_size, 32) * arguments.path_cost
                yield backend.run(kernel, arguments, chunk)

    def work(strike, paths):
        heston = {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.04, "xi": 1, "rho": -0.7}
        asian = {"type": "asian", "option": "put", "strike": strike, "expiry": 1.5, "fixings": 18}
        request = {"contract": asian, "market": {**MARKET, "volatility": heston}}
        price(greekfire.PriceRequest(**request, simulation={"paths": paths, "backend": "cpu"}), execution := Counting())
        return execution.work

    usual = work(100, 1024)
    assert 3 * usual < work(10, 1024) < 32 * usual
