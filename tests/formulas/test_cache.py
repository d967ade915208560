import random

import pytest

from greekfire.core.tracing import forget_traces
from greekfire.formulas import compiled
from tests.formulas.random_requests import random_contract, random_market
from tests.formulas.support import CURVES, GREEKS, HESTON, JUMPS, MARKET, formula

CALL = {"type": "european", "option": "call", "strike": 90}


@pytest.fixture
def traces(monkeypatch):
    """Grows by one with each formula that is traced."""
    seen = []
    compile_formula = compiled.compile_formula

    def counted(outputs):
        seen.append(outputs)
        return compile_formula(outputs)

    monkeypatch.setattr(compiled, "compile_formula", counted)
    forget_traces()
    return seen


def test_a_warm_cache_gives_the_digits_of_a_cold_one(traces):
    rng = random.Random(11)
    borrowed = []
    for _ in range(300):
        request = random_contract(rng), random_market(rng), ("delta", "theta")
        before = len(traces)
        answer = formula(*request)
        if answer and len(traces) == before:  # It ran on the trace of an earlier request, with other numbers.
            borrowed.append((request, answer))
    for request, warm in borrowed:
        forget_traces()
        assert formula(*request) == warm, request
    assert len(borrowed) > 80


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (CALL, CURVES),
        (CALL, MARKET | {"volatility": HESTON, "jumps": JUMPS}),
        (CALL | {"type": "barrier", "barrier": 70, "direction": "down", "knock": "out", "rebate": 2}, MARKET),
        (CALL | {"type": "lookback"}, MARKET),
        (CALL | {"type": "asian", "fixings": 12}, MARKET),
    ],
)
def test_new_numbers_are_not_traced(contract, market, traces):
    first = formula(contract, market, GREEKS)
    second = formula(contract | {"strike": 101, "expiry": 2}, market | {"spot": 77, "rate": 0.03}, GREEKS)
    assert len(traces) == 1
    assert first.price != second.price
