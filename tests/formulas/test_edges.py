import math
import random

import pytest

from tests.formulas.support import CURVES, GREEKS, HESTON, JUMPS, MARKET, formula

CALL = {"type": "european", "option": "call", "strike": 90}
BARRIER = CALL | {"type": "barrier", "barrier": 80, "direction": "down", "knock": "out"}
ASIAN = CALL | {"type": "asian", "fixings": 4}
LOOKBACK = CALL | {"type": "lookback"}
DOUBLE = CALL | {"type": "double_barrier", "lower": 50, "upper": 200, "knock": "out"}
LOCAL = {"type": "local", "times": [1], "spots": [90, 110], "values": [[0.2, 0.3]]}


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (CALL, MARKET | {"dividends": [{"time": 1, "amount": 1}]}),
        (CALL, MARKET | {"volatility": LOCAL}),
        (CALL, {"assets": [{"name": name, "spot": 100, "volatility": 0.2} for name in "AB"], "correlation": 0}),
        (CALL | {"underlying": {"type": "basket", "weights": [2]}}, MARKET),
        (CALL | {"type": "american"}, MARKET),
        (BARRIER, CURVES),
        (BARRIER, MARKET | {"jumps": JUMPS}),
        (BARRIER | {"monitoring": 12, "barrier": 101}, MARKET),
        (LOOKBACK, MARKET | {"volatility": HESTON}),
        (LOOKBACK | {"monitoring": 12}, MARKET),
        (ASIAN | {"strike": None}, MARKET),
        (ASIAN | {"average": "geometric"}, MARKET | {"jumps": JUMPS}),
        (CALL | {"type": "digital", "strike": 100, "expiry": 0}, MARKET),
        (CALL | {"type": "digital", "strike": 100}, {"spot": 100, "volatility": 0}),
        (BARRIER | {"direction": "up", "barrier": 100 * math.exp(0.03)}, MARKET | {"volatility": 1e-9}),
    ],
)
def test_no_formula(contract, market):
    assert formula(contract, market) is None


def test_what_does_not_matter_keeps_the_formula():
    idle = {"dividends": [{"time": 2, "amount": 1}], "jumps": JUMPS | {"intensity": 0}}
    flat = {"rate": {"times": [0.5, 2], "values": [0.05, 0.05]}}
    assert formula(BARRIER, MARKET | idle | flat).price == pytest.approx(formula(BARRIER).price, 1e-14)


@pytest.mark.parametrize("contract", [CALL, BARRIER, DOUBLE, ASIAN | {"fixings": 1}])
@pytest.mark.parametrize("volatility", [0, 1e-7])
def test_without_volatility_a_call_is_a_forward(contract, volatility):
    answer = formula(contract, MARKET | {"volatility": volatility}, GREEKS)
    asset, cash = 100 * math.exp(-0.02), 90 * math.exp(-0.05)
    known = {"delta": asset / 100, "rho": cash, "theta": 0.02 * asset - 0.05 * cash}
    assert answer.price == pytest.approx(asset - cash, 1e-13)
    assert answer.greeks == pytest.approx(dict.fromkeys(GREEKS, 0) | known, abs=1e-11)


@pytest.mark.parametrize("contract", [CALL, BARRIER, DOUBLE, ASIAN, ASIAN | {"fixings": "continuous"}, LOOKBACK])
def test_at_expiry_the_price_is_the_payoff(contract):
    assert formula(contract | {"expiry": 0}).price == pytest.approx(10, 1e-10)


def test_a_kink_with_no_variance_has_a_price_and_no_greeks():
    contract = CALL | {"strike": 100, "expiry": 0}
    assert formula(contract).price == pytest.approx(0, abs=1e-10)
    assert formula(contract, greeks=["delta"]) is None


@pytest.mark.parametrize("model", [{}, {"volatility": HESTON}, {"jumps": JUMPS}])
def test_a_call_struck_at_zero_is_the_asset(model):
    assert formula(CALL | {"strike": 0}, MARKET | model).price == pytest.approx(100 * math.exp(-0.02))


def extreme_case(rng):
    terms = {"option": rng.choice(["call", "put"]), "strike": rng.choice([0, 1e-6, 60, 100, 130, 1e6])}
    terms["expiry"] = rng.choice([0, 1e-9, 0.003, 1, 100])
    market = {"spot": 100, "volatility": rng.choice([0, 1e-8, 1e-3, 0.3, 5])}
    market |= {name: rng.choice([-1, -0.01, 0, 0.03, 1]) for name in ("rate", "dividend_yield")}
    return terms, market


@pytest.mark.filterwarnings("error")
def test_extreme_inputs_keep_prices_in_order():
    """Two barriers are worth less than one, one less than none, and none less than a lookback."""
    rng, compared = random.Random(1), 0
    for _ in range(400):
        terms, market = extreme_case(rng)
        single = BARRIER | rng.choice([{"barrier": 50}, {"barrier": 200, "direction": "up"}])
        chain = [formula(contract | terms, market) for contract in (DOUBLE, single, CALL, LOOKBACK)]
        prices = [answer.price for answer in chain if answer]
        discounts = [math.exp(-market[name] * terms["expiry"]) for name in ("rate", "dividend_yield")]
        rounding = 1e-12 * (max(terms["strike"], 100) * discounts[0] + 100 * discounts[1])
        assert prices == pytest.approx(sorted(prices), abs=rounding), (terms, market)
        compared += len(prices) == 4
    assert compared > 390
