"""A trade's value on a later day, plus what it paid, averages to today's value grown at the rate.

The paths to that day are drawn here, and reach the service only as closes.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import greekfire
from greekfire.api.book.pricing import book_of
from greekfire.pipeline.ageing import aged_book
from tests.support import MOST_ERRORS, assert_near

EXAMPLES = Path(__file__).parents[2] / "examples"
START, LATER, END = "2027-01-14", "2027-03-16", "2027-10-14"
DATES = ["2027-03-15", "2027-05-14", "2027-07-14", END]
DAYS, RATE, INCOME = 61, 0.08, 0.02
STRATA, HEDGES = 20, [0.6, 0.8, 0.3, 0.6]
SETTINGS = {"backend": "numpy", "paths": 512, "seed": 1, "steps": 8, "variance_reduction": []}
# Each with its volatility at a time and a spot.
MODELS = {
    "plain": (0.25, lambda time, spot: 0.25),
    "term_structure": (
        {
            "type": "term_structure",
            "times": [DATES[0], END],
            "values": [0.4, math.sqrt((60 * 0.16 + 213 * 0.04) / 273)],
        },
        lambda time, spot: 0.4 if time < 60 / 365 else 0.2,
    ),
    "local": (
        {"type": "local", "times": [0, 1], "spots": [60, 140], "values": [[0.45, 0.25], [0.25, 0.05]]},
        lambda time, spot: np.interp(spot, [60, 140], [0.45, 0.25]) - 0.2 * time,
    ),
}
CALL = {"option": "call", "strike": 100}
CONTRACTS = {
    "asian": {"type": "asian", **CALL, "fixings": DATES},
    "barrier": {"type": "barrier", **CALL, "barrier": 95, "direction": "down", "knock": "out", "monitoring": DATES}
    | {"rebate": 6, "payment_lag": "2M"},
    "note": {"type": "autocallable", "observations": DATES, "autocall_barrier": 1.05, "protection_barrier": 0.85}
    | {"coupon": 0.05, "coupon_barrier": 0.95, "memory": True, "payment_lag": "2M"},
    "script": {
        "type": "script",
        "variables": {"last": 0},
        "events": [
            {"at": [0], "do": "last = spot"},
            {"at": DATES, "do": "pay(max(spot - last, 0) + time)\nlast = spot"},
        ],
    },
}


def daily_paths(volatility):
    """By path and day. Two paths fall in each stratum of the noise until the first date, and bridges fill it in."""
    rng = np.random.default_rng(21)
    ends = norm.ppf((np.repeat(np.arange(STRATA), 2) + rng.random(2 * STRATA)) / STRATA)
    noise = rng.standard_normal((DAYS, 2 * STRATA))
    noise[:60] += ends / math.sqrt(60) - noise[:60].mean(axis=0)
    spots = [np.full(2 * STRATA, 100.0)]
    for day, z in enumerate(noise):
        deviation = volatility((day + 0.5) / 365, spots[-1]) / math.sqrt(365)
        spots.append(spots[-1] * np.exp((RATE - INCOME) / 365 - deviation**2 / 2 + deviation * z))
    return np.transpose(spots)


def worth_later(trades, market, path, seed):
    """Each trade's value on the later day, and what it paid, with interest."""
    closes = {str(np.datetime64(START) + np.timedelta64(day, "D")): level for day, level in enumerate(path[:-1])}
    market = {**market, "as_of": START, "valuation_date": LATER, "spot": path[-1], "closes": closes}
    request = greekfire.PortfolioRequest(trades=trades, market=market, simulation={**SETTINGS, "seed": seed})
    paid = [each.statement.paid for each in aged_book(book_of(request)[0])[0].values()]
    cash = [sum(amount * math.exp(-RATE * time) for time, amount in each) for each in paid]
    return np.add([trade.result.price.value for trade in greekfire.price_portfolio(request).trades], cash)


@pytest.mark.parametrize("model", MODELS)
def test_later_value_and_cash_average_to_today_s_value_grown(model):
    volatility, local = MODELS[model]
    market = {"spot": 100, "volatility": volatility, "rate": RATE, "dividend_yield": INCOME, "valuation_date": START}
    trades = [{"contract": {**each, "trade_date": START, "expiry": END}} for each in CONTRACTS.values()]
    today = greekfire.price_portfolio(
        trades=trades, market=market, simulation={**SETTINGS, "paths": 1 << 14, "steps": 32}
    )
    paths = daily_paths(local)
    worths = np.array([worth_later(trades, market, path, seed) for seed, path in enumerate(paths)])
    # Shares held throughout have a known mean, and hedge away much of the noise.
    gains = paths[:, -1] - 100 * math.exp((RATE - INCOME) * DAYS / 365)
    worths = (worths - np.outer(gains, HEDGES)) * math.exp(-RATE * DAYS / 365)
    errors = np.linalg.norm(worths[::2] - worths[1::2], axis=0) / len(worths)
    for name, trade, mean, error in zip(CONTRACTS, today.trades, worths.mean(axis=0), errors, strict=True):
        assert error < 0.25
        assert_near(trade.result.price, mean, max_error=0.05, tolerance=MOST_ERRORS * error, name=name)


def example(name, **market):
    request = json.loads((EXAMPLES / f"{name}.json").read_text())
    request["market"] |= market
    return greekfire.price(request, greeks=[], simulation={"backend": "numpy", "paths": 4096})


def test_the_variance_swap_adds_its_past_to_the_variance_to_come():
    closes, weekdays = (
        np.log([6600, 6551, 6410, 6502, 6525, 6480]),
        np.arange("2027-03-08", "2027-06-02", dtype="M8[D]"),
    )
    gaps = np.diff(weekdays[np.is_busday(weekdays)]).astype(int) / 365
    squares = np.sum(np.diff(closes) ** 2) + np.sum(0.21**2 * gaps + ((0.027 - 0.21**2 / 2) * gaps) ** 2)
    worth = 2500 * (252e4 * squares / (5 + len(gaps)) - 400) * math.exp(-0.04 * 85 / 365)
    assert_near(example("variance_swap").price, worth, max_error=3000)


def test_the_target_redemption_forward_ends_at_its_target():
    assert example("target_redemption_forward").pending.value == pytest.approx(20_000 * math.exp(-0.04 / 365))
    closes = {"2027-02-15": 1.17, "2027-03-15": 1.06, "2027-04-14": 1.12}
    assert example("target_redemption_forward", closes=closes).price.value == pytest.approx(
        20_000 * math.exp(-0.04 / 365)
    )


def test_the_accumulator_owes_last_week_s_shares_and_ends_at_its_barrier():
    answer = example("accumulator", spot=53)
    assert answer.pending.value == pytest.approx(600 * (47 - 45))
    assert_near(answer.price, 1200 + 100 * (53 - 45) * math.exp(-0.04 * 2 / 365), max_error=1)
