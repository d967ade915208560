import math

import pytest
from scipy import stats

import greekfire
from greekfire import Refusal
from tests.support import MARKET, assert_near, run

A, B, C = ({"name": n, "spot": s, "volatility": v} for n, s, v in (("A", 100, 0.25), ("B", 53, 0.3), ("C", 7, 0.2)))
CALL = {"type": "european", "option": "call", "strike": 0, "expiry": 1}
SIMULATION = {"paths": 4096, "backend": "numpy"}


def exchange(*weights):
    return CALL | {"underlying": {"type": "basket", "weights": weights}}


def margrabe():
    """The cross gamma of the right to give two of B for one of A."""
    deviation = math.sqrt(0.25**2 + 0.3**2 - 2 * 0.5 * 0.25 * 0.3)
    return -stats.norm.pdf(math.log(100 / 106) / deviation + deviation / 2) / (53 * deviation)


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "likelihood_ratio",
        "vibrato",
        "hybrid",
        "antithetic_weight",
        "finite_difference",
        "extrapolated_difference",
    ],
)
def test_each_method_matches_margrabe(method):
    market = {"assets": [A, C, B], "correlation": 0.5, "rate": 0.03}
    answer = run(exchange(1, 0, -2), market, ["cross_gamma"], greek_method=method)
    assert list(answer.greeks) == ["cross_gamma.A.C", "cross_gamma.A.B", "cross_gamma.C.B"]
    assert_near(answer.greeks["cross_gamma.A.B"], margrabe(), max_error=1e-3, tolerance=1e-4)
    assert_near(answer.greeks["cross_gamma.A.C"], 0, max_error=1e-2, tolerance=1e-9)


def test_it_goes_with_a_control_and_is_not_among_all():
    market = {"assets": [A, B], "correlation": 0.5}
    answer = run(exchange(1, -2), market, ["delta", "cross_gamma"], variance_reduction=["control_underlying"])
    assert_near(answer.greeks["cross_gamma.A.B"], margrabe(), max_error=1e-3)
    assert len(greekfire.PriceRequest(contract=exchange(1, -2), market=market, greeks="all").greeks) == 7


def test_a_book_sums_a_pair_in_either_order_and_passes_over_single_assets():
    trades = [
        {"contract": exchange(1, -2), "market": {"assets": [A, B], "correlation": 0.5}},
        {"contract": exchange(-2, 1), "market": {"assets": [B, A], "correlation": 0.5}, "quantity": 2},
        {"contract": CALL, "market": MARKET},
    ]
    total = greekfire.price_portfolio(trades=trades, greeks=["cross_gamma"], simulation=SIMULATION).total
    assert list(total.greeks) == ["cross_gamma.A.B"] and total.left_out == 0
    assert_near(total.greeks["cross_gamma.A.B"], 3 * margrabe(), max_error=3e-3)


def test_one_asset_has_none():
    with pytest.raises(Refusal, match="cross_gamma is between two assets"):
        run(CALL, MARKET, ["cross_gamma"])
