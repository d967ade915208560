"""Schemes and treatments of continuous monitoring: their values, their weak orders, and the warnings on them."""

import math
import re

import numpy as np
import pytest

from tests.products import quadrature
from tests.products.terms import barrier, european, lookback
from tests.support import MARKET, assert_figures, assert_near, digits, run, warning_codes

BARRIER, LOOKBACK = barrier("call", "down", "out", 85), lookback("call", strike=100)
WILD = {"spot": 100, "volatility": 0.5, "rate": 0.1}


@pytest.mark.parametrize("steps", [1, 5])
@pytest.mark.parametrize(
    ("contract", "crossing"),
    [
        *((barrier("put", "up", "out", 115, rebate=4), name) for name in ("bridge", "sampled", "newton")),
        *((LOOKBACK, name) for name in ("sampled", "newton")),
    ],
)
def test_bridges_leave_no_bias_on_any_grid(contract, crossing, steps):
    answer = run(contract, greeks=["delta", "gamma", "vega", "theta"], crossing=crossing, steps=steps)
    assert_figures(answer, precision=0.03)
    assert "time_step_bias" not in warning_codes(answer)


def test_newtons_method_finds_the_sampled_extremum():
    sampled, newton = (digits(run(LOOKBACK, crossing=name, steps=3))["price"] for name in ("sampled", "newton"))
    assert newton[0] == pytest.approx(sampled[0], rel=1e-9)


@pytest.mark.parametrize("crossing", ["none", "shift"])
def test_checks_on_the_grid_price_a_discrete_barrier(crossing):
    level = 85 * math.exp(0.5826 * 0.25 / 8**0.5) if crossing == "shift" else 85
    truth = quadrature.figures({**BARRIER, "barrier": level, "monitoring": 8}, MARKET)
    assert_figures(run(BARRIER, greeks=["delta"], crossing=crossing, steps=8), truth, precision=0.003)


@pytest.mark.parametrize(
    ("contract", "settings", "steps", "paths", "order"),
    [
        (BARRIER, {"crossing": "none"}, (8, 32, 128), 1 << 15, 0.5),
        (LOOKBACK, {"crossing": "none"}, (8, 32, 128), 1 << 13, 0.5),
        (BARRIER, {"crossing": "bridge", "scheme": "euler"}, (4, 8, 16), 1 << 20, 1),
        (european("call", 100), {"scheme": "milstein"}, (4, 8, 16), 1 << 17, 1),
    ],
)
def test_weak_order(contract, settings, steps, paths, order):
    answers = [run(contract, WILD, steps=count, paths=paths, backend="cpu", **settings) for count in steps]
    biases = np.array([abs(answer.price.value - answer.closed_form.price) for answer in answers])
    assert all(answer.price.std_error < bias / 10 for answer, bias in zip(answers, biases, strict=True))
    assert -np.polyfit(np.log(steps), np.log(biases), 1)[0] == pytest.approx(order, abs=0.15)
    assert all("time_step_bias" in warning_codes(answer) for answer in answers)


def test_the_warning_says_how_large_the_bias_is():
    answer = run(BARRIER, WILD, crossing="none", steps=16, paths=1 << 18, backend="cpu")
    (message,) = [notice.message for notice in answer.warnings if notice.code == "time_step_bias"]
    said, error = map(float, re.search(r"estimated (\S+) ± (\S+),", message).groups())
    bias = answer.price.value - answer.closed_form.price
    assert abs(said - bias) < 4 * error + 0.2 * bias
    assert error < 0.25 * bias


def test_one_euler_step_is_bachelier():
    mean, deviation = 100 * (1 + 0.03), 25
    wanted = math.exp(-0.05) * deviation / math.sqrt(2 * math.pi)
    assert_near(run(european("put", mean), scheme="euler", steps=1).price, wanted, max_error=1e-3)
