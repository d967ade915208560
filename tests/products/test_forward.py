import math

import pytest

from tests.api.analysis.support import HESTON
from tests.support import MARKET, assert_near, estimates, run

SURFACE = {"type": "surface", "times": [0.5, 1], "strikes": [70, 100, 130], "values": [[0.3, 0.26, 0.25]] * 2}


@pytest.mark.parametrize(
    ("engine", "volatility"),
    [("monte_carlo", 0.25), ("formula", 0.25), ("formula", HESTON), ("formula", SURFACE), ("pde", 0.25)],
)
def test_it_is_worth_the_discounted_forward_less_the_strike(engine, volatility):
    market, shares, cash = {**MARKET, "volatility": volatility}, math.exp(-0.02), 120 * math.exp(-0.05)
    answer = run({"type": "forward", "strike": 120}, market, ["delta", "gamma", "rho"], engine=engine)
    truths = {"price": 100 * shares - cash, "delta": shares, "gamma": 0, "rho": cash}
    for name, estimate in estimates(answer).items():
        assert_near(estimate, truths[name], max_error=0.02, tolerance=1e-8, name=name)
