"""What must hold whatever the terms, on seeded random ones, and the edges that have answers by arithmetic."""

import math

import numpy as np
import pytest

from tests.products.terms import asian, barrier, digital, european, lookback, spread
from tests.support import GREEKS, MARKET, PLAIN, assert_agree, assert_near, estimates, run, warning_codes

SEEDS = range(6)
DISCOUNT = math.exp(-0.05)


def random_setting(seed):
    """A market, an expiry, and three increasing levels within two deviations of the spot."""
    random = np.random.default_rng(seed)
    volatility, expiry = random.uniform(0.05, 0.6), 10 ** random.uniform(-1.5, 0.5)
    rate, dividend_yield = random.uniform(-0.02, 0.1, 2)
    market = {"spot": 100, "volatility": volatility, "rate": rate, "dividend_yield": dividend_yield}
    return market, expiry, 100 * np.exp(volatility * math.sqrt(expiry) * np.sort(random.uniform(-2, 2, 3)))


def on_shared_paths(contracts, market, greeks=(), **simulation):
    """Each contract's figures as an array. One seed gives them all the same paths, so identities hold to rounding."""
    answers = [run(each, market, greeks, **PLAIN, paths=2048, **simulation) for each in contracts]
    return [np.array([figure.value for figure in estimates(answer).values()]) for answer in answers]


@pytest.mark.parametrize("seed", SEEDS)
def test_terminal_payoffs_are_made_of_each_other(seed):
    market, expiry, (low, _, high) = random_setting(seed)
    contracts = [european("call", low), european("call", high), spread("call", low, high)]
    contracts += [digital("call", low), digital("call", low, pays="asset")]
    near, far, between, cash, asset = on_shared_paths([{**c, "expiry": expiry} for c in contracts], market, GREEKS)
    assert near[0] > 0
    assert between == pytest.approx(near - far, rel=1e-9, abs=1e-9)
    assert near == pytest.approx(asset - low * cash, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("monitoring", ["continuous", 5])
def test_knock_in_and_knock_out_add_up_to_the_option(seed, monitoring):
    market, expiry, (_, level, _) = random_setting(seed)
    direction, strike = ("up" if level > 100 else "down"), 1.5 * max(level, 100)
    contracts = [barrier("put", direction, knock, level, strike, monitoring=monitoring) for knock in ("in", "out")]
    contracts = [{**each, "expiry": expiry} for each in [*contracts, european("put", strike)]]
    knock_in, knock_out, option = on_shared_paths(contracts, market, steps=5)
    assert 0 < knock_in < option
    assert knock_in + knock_out == pytest.approx(option, rel=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_payoffs_that_are_ordered_path_by_path(seed):
    market, expiry, (strike, _, _) = random_setting(seed)
    contracts = [asian("call", 6, average=average) for average in ("geometric", "arithmetic")]
    contracts = [{**each, "strike": strike, "expiry": expiry} for each in [*contracts, lookback("call", monitoring=6)]]
    geometric, arithmetic, highest = on_shared_paths(contracts, market)
    assert 0 < geometric < arithmetic < highest


@pytest.mark.parametrize("scale", [1e-6, 1e7])
def test_the_unit_of_money_does_not_matter(scale):
    def figures(unit):
        contract = barrier("call", "down", "out", 90 * unit, 100 * unit, monitoring=4, rebate=2 * unit)
        return on_shared_paths([contract], {**MARKET, "spot": 100 * unit}, ["delta", "gamma", "vega"])[0]

    assert figures(scale) == pytest.approx(figures(1) * [scale, 1, 1 / scale, scale], rel=1e-9)


@pytest.mark.parametrize("strike", [100, None])
@pytest.mark.parametrize("start", [0, 0.37])
def test_a_continuous_average_is_the_limit_of_midpoint_fixings(strike, start):
    midpoints = start + (1 - start) * (np.arange(128) + 0.5) / 128
    continuous = run(asian("put", "continuous", strike=strike, averaging_start=start), paths=4096)
    discrete = run(asian("put", midpoints.tolist(), strike=strike), paths=4096, seed=2)
    assert_agree(continuous.price, discrete.price, max_error=0.004)


def test_a_seasoned_continuous_average_is_a_fresh_one_with_another_strike():
    seasoned = run(asian("call", "continuous", strike=100, averaging_start=-1, past_average=96), paths=4096)
    fresh = run(asian("call", "continuous", strike=104), paths=4096)
    assert_near(seasoned.price, fresh.price.value / 2, max_error=0.002, tolerance=2 * fresh.price.std_error)


@pytest.mark.parametrize(
    ("contract", "market", "price", "delta"),
    [
        (european("call", 90, expiry=0), MARKET, 10, 1),
        (digital("put", 110, expiry=0), MARKET, 1, 0),
        (european("call", 90), {**MARKET, "volatility": 0}, 100 * math.exp(-0.02) - 90 * DISCOUNT, math.exp(-0.02)),
        (barrier("call", "down", "out", 100, rebate=2), MARKET, 2, 0),
        (barrier("call", "down", "out", 105, rebate=2, rebate_at="expiry"), MARKET, 2 * DISCOUNT, 0),
        (barrier("call", "down", "out", 90, rebate=2, knocked=True), MARKET, 0, 0),
        (asian("call", [], strike=100, past_fixings=[101, 107]), MARKET, 4 * DISCOUNT, 0),
        (lookback("call", strike=100, running_extremum=120, expiry=0), MARKET, 20, 0),
    ],
)
def test_a_certain_worth_is_exact(contract, market, price, delta):
    answer = run(contract, market, ["delta"])
    assert_near(answer.price, price, max_error=0, tolerance=1e-12)
    assert_near(answer.greeks["delta"], delta, max_error=0, tolerance=1e-12)
    assert "no_variation" not in warning_codes(answer)
