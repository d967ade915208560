"""Greeks of payoffs that jump on many dates. A range accrual is a sum of digitals, so formulas give its truth."""

import math

import pytest

import greekfire
from greekfire import Refusal
from greekfire.api.pricing import price
from greekfire.products.closed_form import closed_form
from tests.pipeline.test_book import Recording, book
from tests.support import MARKET, assert_near, by_formula, digits, run, warning_codes

HESTON = MARKET | {"volatility": {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "xi": 0.5, "rho": -0.6}}
MERTON = MARKET | {"jumps": {"intensity": 1, "mean": -0.1, "volatility": 0.1}}
FLAT_LOCAL = MARKET | {"volatility": {"type": "local", "times": [0], "spots": [50, 200], "values": [[0.25, 0.25]]}}
BARRIER = {"type": "barrier", "option": "call", "strike": 95, "barrier": 125, "direction": "up", "knock": "out"}
DATES, EXPIRY = 24, 0.25


def accrual(low=96, high=103):
    events = [{"at": {"count": DATES}, "do": f"if {low} <= spot <= {high}:\n    pay(1)"}]
    return {"type": "script", "expiry": EXPIRY, "variables": {}, "events": events}


def accrual_by_formula(market, greeks, low=96, high=103):
    total = dict.fromkeys(greeks, 0.0)
    for day in range(1, DATES + 1):
        for sign, strike in ((1, low), (-1, high)):
            digital = {"type": "digital", "option": "call", "strike": strike, "expiry": EXPIRY * day / DATES}
            request = greekfire.PriceRequest(contract=digital, market=market, greeks=greeks)
            figures = closed_form(request.contract, request.market, request.greeks).greeks
            total = {greek: total[greek] + sign * figures[greek] for greek in greeks}
    return total


def test_auto_gives_an_accruals_greeks_with_less_noise_than_a_weight():
    greeks = ["delta", "gamma", "vega"]
    truth, answer = accrual_by_formula(MARKET, greeks), run(accrual(), greeks=greeks)
    weighted = run(accrual(), greeks=greeks, greek_method={"name": "malliavin", "centred": True})
    assert not answer.warnings
    for greek in greeks:
        assert_near(answer.greeks[greek], truth[greek], max_error=weighted.greeks[greek].std_error / 1.3, name=greek)


@pytest.mark.parametrize(
    ("method", "market", "steps", "errors"),
    [
        ("antithetic_weight", MARKET, None, {"delta": 0.012, "gamma": 0.006, "theta": 25}),
        ("antithetic_weight", MERTON, None, {"delta": 0.012, "gamma": 0.006}),
        ("antithetic_weight", FLAT_LOCAL, 2 * DATES, {"delta": 0.02, "gamma": 0.012}),
        ("antithetic_weight", HESTON, 2 * DATES, {"delta": 0.03, "gamma": 0.02}),
        ("extrapolated_difference", MARKET, None, {"delta": 0.02, "vega": 0.6, "rho": 0.3, "vanna": 1, "volga": 50}),
        ("extrapolated_difference", HESTON, 2 * DATES, {"delta": 0.025, "vega": 0.8}),
    ],
)
def test_each_method_finds_the_sum_of_digitals(method, market, steps, errors):
    truth = accrual_by_formula(MARKET if market is FLAT_LOCAL else market, list(errors))
    answer = run(accrual(), market, list(errors), greek_method=method, steps=steps)
    assert warning_codes(answer) <= {"time_step_bias"}
    for greek, error in errors.items():
        assert_near(answer.greeks[greek], truth[greek], max_error=error, name=greek)


def test_twins_serve_each_of_several_assets():
    assets = [{"name": name, "spot": 100, "volatility": 0.25, "dividend_yield": 0.02} for name in "AB"]
    contract = accrual() | {"events": [{"at": {"count": DATES}, "do": "if 96 <= B <= 103:\n    pay(1)"}]}
    market, greeks = {"rate": 0.05, "correlation": 0.5, "assets": assets}, ["delta", "gamma"]
    answer = run(contract, market, greeks, greek_method="antithetic_weight")
    for greek, truth in accrual_by_formula(MARKET, greeks).items():
        assert_near(answer.greeks[f"{greek}.B"], truth, max_error=0.025)
        assert_near(answer.greeks[f"{greek}.A"], 0, max_error=0.025)


@pytest.mark.parametrize("spot", [100, 124.8])
def test_a_barriers_gamma_does_not_grow_noisier_with_the_steps(spot):
    market = MARKET | {"spot": spot}
    coarse, fine = (
        run(BARRIER, market, ["gamma"], steps=steps, greek_method="extrapolated_difference") for steps in (6, 36)
    )
    assert_near(fine.greeks["gamma"], by_formula(fine)["gamma"], max_error=0.004 if spot == 100 else 0.03)
    if spot == 100:
        assert fine.greeks["gamma"].std_error < 3 * coarse.greeks["gamma"].std_error


def test_beside_a_barriers_gamma_its_delta_comes_from_the_same_bumps():
    alone, beside = (run(BARRIER, MARKET, greeks, steps=64, paths=4096) for greeks in (["delta"], ["delta", "gamma"]))
    assert_near(beside.greeks["delta"], by_formula(beside)["delta"], max_error=0.6 * alone.greeks["delta"].std_error)


def test_the_bias_of_a_wide_bump_is_in_the_error_bar():
    digital = {"type": "digital", "option": "call", "strike": 110}
    answer = run(digital, greeks=["delta"], greek_method={"name": "extrapolated_difference", "bump": 0.1}, paths=2**18)
    delta, truth = answer.greeks["delta"], by_formula(answer)["delta"]
    narrow = run(digital, greeks=["delta"], greek_method="extrapolated_difference", paths=2**18).greeks["delta"]
    assert 2 * narrow.std_error < delta.std_error < 0.03 * truth
    assert abs(delta.value - truth) < 2 * delta.std_error


def test_twins_refuse_what_they_cannot_help():
    with pytest.raises(Refusal, match="antithetic_weight cannot give vega"):
        run(accrual(), greeks=["vega"], greek_method="antithetic_weight")


def test_the_pilot_overrules_the_ranking_alike_on_every_backend_and_its_echo_needs_none():
    note = {"type": "autocallable", "observations": 8, "autocall_barrier": 1, "coupon": 0.02, "memory": True}
    note |= {"coupon_barrier": 0.7, "protection_barrier": 0.65, "underlying": {"type": "worst_of"}, "expiry": 2}
    assets = [{"name": name, "spot": 100, "volatility": 0.25} for name in "ABC"]
    market = {"rate": 0.04, "correlation": 0.6, "assets": assets}
    answer, compiled = (run(note, market, ["vega"], backend=each) for each in ("numpy", "cpu"))
    assert answer.greeks["vega.A"].method != "malliavin"
    assert answer.simulation.greek_method == compiled.simulation.greek_method

    request = greekfire.PriceRequest(contract=note, market=market, greeks=["vega"], simulation=answer.simulation)
    assert digits(price(request, execution := Recording())) == digits(answer)
    assert execution.runs == 1


def test_under_a_local_volatility_an_asian_tries_one_rival_and_gains_by_it():
    asian, greeks = {"type": "asian", "option": "call", "strike": 100, "expiry": 1, "fixings": 4}, ["delta", "gamma"]
    request = greekfire.PriceRequest(contract=asian, market=FLAT_LOCAL, greeks=greeks, simulation={"paths": 2**13})
    answer = price(request, execution := Recording())
    weighted = run(asian, FLAT_LOCAL, greeks, paths=2**13, greek_method={"name": "malliavin", "centred": True})
    assert len(execution.kernels) == 2
    assert answer.greeks["delta"].std_error < weighted.greeks["delta"].std_error / 2


def test_a_european_runs_no_trial():
    call = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
    request = greekfire.PriceRequest(contract=call, market=MARKET, greeks="all", simulation={"paths": 1024})
    price(request, execution := Recording())
    assert execution.runs == 1


def test_a_books_accruals_share_their_twin_paths():
    contracts, greeks = [accrual(96, high) for high in (103, 104, 105)], ["delta", "gamma"]
    answer = book(contracts, MARKET, greeks, execution := Recording(), backend="numpy", paths=2**13)
    assert execution.runs == 2
    for contract, trade in zip(contracts, (each.result for each in answer.trades), strict=True):
        alone = greekfire.price(contract=contract, market=MARKET, greeks=greeks, simulation=trade.simulation)
        for greek in greeks:
            assert trade.greeks[greek].method == "antithetic_weight"
            assert math.isclose(trade.greeks[greek].value, alone.greeks[greek].value, rel_tol=1e-9)
