"""Rights of either side, beside cash flows and state, against backward induction on a fine grid of spots."""

import math

import numpy as np
import pytest
import QuantLib as ql

import greekfire
from greekfire import Refusal
from greekfire.api.request import PriceRequest
from greekfire.estimators.exercise.nodes import node_time_indices
from greekfire.pipeline.job import Job
from greekfire.pipeline.tuning.sampling import bridged
from greekfire.simulation.execution import Execution, Runner
from tests import support
from tests.models import peer
from tests.support import MARKET, MOST_ERRORS, assert_near, run

SPACING = 0.0005
SPOTS = 100 * np.exp(SPACING * np.arange(-4000, 4001))
QUARTERS = [0.25, 0.5, 0.75]
FAST = {"paths": 1 << 16, "backend": "cpu"}


def script(*events, **variables):
    return {"type": "script", "expiry": 1, "variables": variables, "events": [{"at": a, "do": d} for a, d in events]}


def quarter_earlier(worth):
    rate, volatility = MARKET["rate"], MARKET["volatility"]
    drift = (rate - MARKET["dividend_yield"] - volatility**2 / 2) / 4
    density = np.exp(-((SPACING * np.arange(-2000, 2001) - drift) ** 2) / (2 * volatility**2 / 4))
    return math.exp(-rate / 4) * np.correlate(np.pad(worth, 2000, "edge"), density / density.sum())


def induced(final, on_date, dates=3):
    """The price and delta, if `on_date` turns the continuation value into the worth on each quarter before the last."""
    worth = quarter_earlier(final)
    for _ in range(dates):
        worth = quarter_earlier(on_date(worth))
    return worth[4000], np.gradient(worth, SPOTS)[4000]


def share_above(level):
    """Of each point's cell, which keeps a jump from biasing the sums."""
    return np.clip(np.log(SPOTS / level) / SPACING + 0.5, 0, 1)


def plan_of(contract, **simulation):
    return support.plan_of(PriceRequest(contract=contract, market=MARKET, simulation=simulation))


def test_a_convertible_that_the_issuer_may_call():
    convertible = script((QUARTERS, "pay(1)\nexercise(spot)\nissuer_call(108)"), ([1], "pay(max(spot, 100))"))
    price, delta = induced(np.maximum(SPOTS, 100), lambda later: 1 + np.maximum(SPOTS, np.minimum(later, 108)))
    answer = run(convertible, MARKET, ["delta"], **FAST)
    assert_near(answer.price, price, max_error=0.02, tolerance=0.002)
    assert_near(answer.greeks["delta"], delta, max_error=0.003, tolerance=0.001)
    bound = answer.upper_bound
    assert price - MOST_ERRORS * bound.std_error <= bound.value <= 1.003 * price
    assert any("Both sides" in notice.message for notice in answer.warnings)


def test_an_issuer_alone_biases_the_price_up_and_leaves_no_upper_bound():
    note = script((QUARTERS, "if spot > 80: pay(3)\nissuer_call(100)"), ([1], "pay(min(spot, 100) + 5)"))
    price, delta = induced(np.minimum(SPOTS, 100) + 5, lambda later: 3 * share_above(80) + np.minimum(later, 100))
    answer = run(note, MARKET, ["delta"], **FAST)
    assert_near(answer.price, price, max_error=0.02, tolerance=0.005)
    assert_near(answer.greeks["delta"], delta, max_error=0.003)
    assert answer.upper_bound is None
    assert [notice.code for notice in answer.warnings if "biased high" in notice.message] == ["exercise_bias"]


def test_a_holder_who_must_pay_to_wait_gets_out_at_a_loss():
    swap = script((QUARTERS, "pay(spot - 100)\nexercise(-5)"), ([1], "pay(spot - 100)"))
    price, _ = induced(SPOTS - 100, lambda later: SPOTS - 100 + np.maximum(later, -5))
    assert_near(run(swap, MARKET, **FAST).price, price, max_error=0.05, tolerance=0.005)


def test_losing_a_right_is_a_jump():
    put = script((QUARTERS, "if spot > 85: exercise(110 - spot)"))
    price, delta = induced(0 * SPOTS, lambda later: later + share_above(85) * np.maximum(110 - SPOTS - later, 0))
    answer = run(put, MARKET, ["delta"], **FAST)
    assert_near(answer.price, price, max_error=0.03, tolerance=0.005)
    assert_near(answer.greeks["delta"], delta, max_error=0.005)
    with pytest.raises(Refusal, match="jump"):
        run(put, MARKET, ["delta"], greek_method="pathwise", **FAST)


def test_a_script_that_has_stopped_is_neither_exercised_nor_hedged():
    put = script(([*QUARTERS, 1], "if spot > 105: stop()\nexercise(110 - spot)"))
    goes_on = 1 - share_above(105)
    price, delta = induced(goes_on * (110 - SPOTS), lambda later: goes_on * np.maximum(110 - SPOTS, later))
    answer = run(put, MARKET, ["delta"], **FAST)
    assert_near(answer.price, price, max_error=0.03)
    assert_near(answer.greeks["delta"], delta, max_error=0.002)
    assert price - MOST_ERRORS * answer.upper_bound.std_error <= answer.upper_bound.value <= 1.02 * price


def test_the_rule_knows_a_strike_that_the_path_has_set():
    """A put that starts later is so many of a put that starts today."""
    put = script(([0.25], "strike = 1.1 * spot"), ([0.5, 0.75, 1], "exercise(strike - spot)"), strike=0)
    started, _ = induced(np.maximum(110 - SPOTS, 0), lambda later: np.maximum(110 - SPOTS, later), dates=2)
    price = started * math.exp(-MARKET["dividend_yield"] / 4)
    answer = run(put, MARKET, **FAST)
    assert_near(answer.price, price, max_error=0.02, tolerance=0.01)
    assert price - MOST_ERRORS * answer.upper_bound.std_error <= answer.upper_bound.value <= 1.02 * price


def test_a_rule_serves_another_timeline_with_the_same_dates():
    plan = plan_of({"type": "american", "option": "put", "strike": 110, "expiry": 1, "exercise": 4}, steps=12)
    price, _ = induced(np.maximum(110 - SPOTS, 0), lambda later: np.maximum(110 - SPOTS, later))
    runner = Runner(Execution(), Execution().backend("numpy"))
    plan.fitter.run_on(runner, 1 << 14)
    for steps in (1, 7, 24):
        other = plan.on(plan.discretisation.timeline(steps))
        job = Job.of([other], bridged(other, plan.design(32, 512)))
        prices = job.means(job.run(runner), runner)[0]["price"]
        error = prices.std() / math.sqrt(len(prices))
        assert abs(prices.mean() - price) <= MOST_ERRORS * error <= 0.2


def test_a_daily_timeline_is_fitted_on_few_dates():
    note = {"type": "autocallable", "expiry": 5, "observations": 20, "coupon": 0.02, "issuer_call": True}
    plan = plan_of({**note, "protection_barrier": 0.6, "protection_monitoring": 1260})
    times = plan.problem.timeline.times[node_time_indices(plan.problem, plan.fitter.terms.dates, 32)]
    assert times == pytest.approx(np.arange(41) / 8, abs=0.003)
    assert times[::2] == pytest.approx(np.arange(21) / 4)


@pytest.mark.parametrize(
    ("strike", "expiry", "carry", "volatility"), [(111.11, 0.1, 0.1, 0.15), (115, 0.25, 0.08, 0.2), (100, 1, 0.05, 0.3)]
)
def test_the_upper_bound_allows_for_exercise_between_its_dates(strike, expiry, carry, volatility):
    """Just outside the exercise region, the right to wait for less than a step is most of the time value."""
    put = {"type": "american", "option": "put", "strike": strike, "expiry": expiry}
    market = {"spot": 100, "rate": carry, "dividend_yield": carry, "volatility": volatility}
    engine = ql.QdFpAmericanEngine(peer.black_scholes(market), ql.QdFpAmericanEngine.highPrecisionScheme())
    truth, bound = peer.vanilla(put, engine), run(put, market, **FAST).upper_bound
    assert truth <= bound.ci[1]
    assert bound.value + MOST_ERRORS * bound.std_error <= 1.01 * truth


@pytest.mark.parametrize("seed", range(4))
def test_a_call_that_is_never_worth_exercising_early_has_a_europeans_greeks(seed):
    """Its boundary is near five times the strike. A rule that errs there, or at expiry, shows in so fine an error."""
    call = {"option": "call", "strike": 96.687, "expiry": 0.03}
    market, greeks = {"spot": 100, "volatility": 0.22, "rate": 0.06, "dividend_yield": 0.012}, ["delta", "vega"]
    asked = {"market": market, "greeks": greeks, "simulation": FAST | {"paths": 1 << 17, "seed": seed}}
    answer = greekfire.price(contract={"type": "american", **call}, **asked)
    truth = support.by_formula(greekfire.price(contract={"type": "european", **call}, **asked))
    for name, most in {"price": 1e-5, "delta": 3e-5, "vega": 5e-4}.items():
        assert_near(support.estimates(answer)[name], truth[name], max_error=most, name=name)
