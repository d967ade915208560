import pytest

import greekfire
from greekfire.api import solving
from tests.api.risk.books import FLAT, PUT, QUICK, black, scripted
from tests.support import assert_near, warning_codes


@pytest.mark.parametrize(
    ("place", "truth"),
    [
        ("market.volatility", 0.6),
        ("contract.strike", 140),
        ("contract.expiry", 0.05),
        ("market.rate", -0.01),
        ("market.spot", 60),
    ],
)
def test_a_formulas_inverse(place, truth):
    target = black(**PUT | {place.partition(".")[2]: truth})
    answer = greekfire.solve(contract=PUT, market=FLAT, solve_for=place, target=target, greeks="delta")
    assert_near(answer.solution, truth, max_error=1e-9 * abs(truth))
    assert answer.result.price.value == pytest.approx(target) and answer.result.greeks["delta"].value < 0


def test_the_number_may_be_left_out():
    market = {name: value for name, value in FLAT.items() if name != "volatility"}
    answer = greekfire.solve(contract=PUT, market=market, solve_for="market.volatility", target=black(**PUT))
    assert answer.solution.value == pytest.approx(0.25)


def test_a_coupon_takes_three_prices(monkeypatch):
    """The note is never called and never loses, so it is a bond and a strip of digitals."""
    note = {"type": "autocallable", "expiry": 1, "observations": 2, "autocall_barrier": 9, "coupon": 0.05}
    note |= {"coupon_barrier": 0.9, "protection_barrier": 0.001}
    digitals = sum((black("call", 89.99, time) - black("call", 90.01, time)) / 0.02 for time in (0.5, 1))
    prices, price_trade = [], solving.price_trade
    monkeypatch.setattr(solving, "price_trade", lambda *given: prices.append(1) or price_trade(*given))
    target = 100 * (2.718281828459045**-0.04 + 0.02 * digitals)
    answer = greekfire.solve(contract=note, market=FLAT, solve_for="contract.coupon", target=target, simulation=QUICK)
    assert_near(answer.solution, 0.02, max_error=1e-4)
    assert len(prices) == 3


def test_the_error_of_a_solution_is_true_where_the_payoff_jumps():
    digital = scripted("if spot < level: pay(1)") | {"variables": {"level": 100}}
    target = (black("put", 85.01, 1) - black("put", 84.99, 1)) / 0.02
    misses = []
    for seed in range(40):
        simulation = QUICK | {"seed": seed, "generator": "philox", "variance_reduction": []}
        found = greekfire.solve(
            contract=digital, market=FLAT, solve_for="contract.variables.level", target=target, simulation=simulation
        ).solution
        misses.append((found.value - 85) / found.std_error)
    assert 0.6 < (sum(miss**2 for miss in misses) / len(misses)) ** 0.5 < 1.4


def test_between_chooses_among_several_solutions():
    """A knock-out's price rises with the volatility, and then falls."""
    barrier = {
        "type": "barrier",
        "option": "call",
        "strike": 110,
        "expiry": 1,
        "barrier": 140,
        "direction": "up",
        "knock": "out",
    }
    low, high = (
        greekfire.solve(contract=barrier, market=FLAT, solve_for="market.volatility", target=1, between=bounds)
        for bounds in ([0.01, 0.15], [0.15, 2])
    )
    assert low.solution.value < 0.15 < high.solution.value and not warning_codes(low)
    assert (low.result.price.value, high.result.price.value) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"target": 200}, "target", r"prices run from 0 to 85\.\d"),
        ({"solve_for": "market.volatilty"}, "solve_for", "did you mean 'volatility'"),
        ({"solve_for": "contract.option"}, "solve_for", "a number that can vary"),
        ({"solve_for": "simulation.paths"}, "solve_for", "no place"),
        ({"between": [7, 8]}, "between", "from 0 to 5"),
    ],
)
def test_refusals(fields, field, words):
    with pytest.raises(greekfire.Refusal, match=words) as caught:
        greekfire.solve({"contract": PUT, "market": FLAT, "solve_for": "market.volatility", "target": 5} | fields)
    assert caught.value.loc == (field,)
