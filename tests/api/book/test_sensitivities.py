import pytest

import greekfire
from tests.api.risk.books import FLAT, PUT, QUICK, black, slope
from tests.support import assert_near


def test_a_books_sensitivities_are_summed_by_market():
    trades = [{"contract": PUT, "market": name, "quantity": size} for name, size in (("A", 3), ("A", -1), ("B", 1))]
    answer = greekfire.price_portfolio(
        trades=trades, markets=[FLAT, FLAT | {"name": "B"}], sensitivities=True, simulation=QUICK
    )
    vega = slope(lambda step: black(**PUT, volatility=0.25 + step))
    assert_near(answer.trades[1].result.sensitivities["volatility"], vega, max_error=0.05)
    assert_near(answer.total.sensitivities["A.volatility"], 2 * vega, max_error=0.1)
    errors = [answer.total.sensitivities[f"{name}.spot"].std_error for name in "AB"]
    assert errors[0] == pytest.approx(2 * errors[1])
