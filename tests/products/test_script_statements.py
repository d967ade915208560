"""stop, exercise, issuer_call and pay(lag=): against Python's own execution, arithmetic and induction on a grid."""

import contextlib
import math
import random

import numpy as np
import pytest

import greekfire
from greekfire.core.errors import Refusal
from tests.api.analysis.support import ladder_of
from tests.models import peer
from tests.products.term_sheet import Grid
from tests.support import MARKET, PLAIN, assert_figures, run

STILL = {"spot": 100, "volatility": 0, "rate": 0.1}
TIMES = [0, 0.25, 0.5, 1]


def script(*events, **terms):
    return {"type": "script", "events": [{"at": at, "do": do} for at, do in events], **terms}


def random_statements(rng, depth):
    lines = []
    for _ in range(rng.randint(1, 3)):
        if depth and rng.random() < 0.6:
            for head in [f"if spot + total > {rng.randint(101, 125)}.5:", "else:"][: rng.randint(1, 2)]:
                lines += [head, *("  " + line for line in random_statements(rng, depth - 1))]
        else:
            forms = ["pay(total)", "pay(spot, lag=0.7)", "pay(2, lag=1 - time)", "total += 3", "total += 1", "stop()"]
            lines.append(rng.choice(forms))
    return lines


def executed(texts):
    worth, scope = [], {"total": 1, "stop": iter(()).__next__}
    scope["pay"] = lambda amount, lag=0.2: worth.append(amount * math.exp(-0.1 * (scope["time"] + lag)))
    with contextlib.suppress(StopIteration):
        for time in TIMES:
            scope |= {"time": time, "spot": 100 * math.exp(0.1 * time)}
            for text in texts:
                exec(text, scope)
    return sum(worth)


@pytest.mark.parametrize("seed", range(25))
def test_random_scripts_pay_what_python_does(seed):
    rng = random.Random(seed)
    texts = ["\n".join(["pay(1)", *random_statements(rng, 2)]) for _ in range(2)]
    contract = script(*((TIMES, text) for text in texts), variables={"total": 1}, payment_lag=0.2)
    assert run(contract, STILL, paths=64).price.value == pytest.approx(executed(texts), rel=1e-12)


def test_nothing_after_a_stop_can_fail():
    contract = script(([0.5, 1], "pay(3, lag=0)\nstop()\npay(log(-spot))"), ([1], "pay(exp(spot * 100), lag=-time)"))
    assert run(contract, STILL, paths=64).price.value == pytest.approx(3 * math.exp(-0.05))


def test_the_new_words_still_serve_as_variables():
    text = "issuer_call = stop * exercise\npay(issuer_call, lag=lag)\nstop()"
    contract = script(([0.5, 1], text), variables={"stop": 2, "exercise": 3, "lag": 5})
    assert run(contract, STILL, paths=64).price.value == pytest.approx(6 * math.exp(-0.55))


@pytest.mark.parametrize(
    ("text", "worth"),
    [
        ("pay(3)\nexercise(10)", 13),
        ("exercise(10)\npay(3)", 10),
        ("exercise(10)\npay(30, lag=1)\nstop()", 30 * math.exp(-0.1)),
        ("issuer_call(10)\npay(30, lag=1)", 10),
        ("issuer_call(10)\npay(3)\nstop()", 3),
        ("pay(1)\nstop()\nexercise(10)", 1),
        ("exercise(-2)\npay(-5)", -2),
        ("if spot < 50: exercise(10)", 0),
        ("issuer_call(10)\nexercise(20)", 10),
    ],
)
def test_a_right_ends_the_contract_at_its_own_line(text, worth):
    answer = run(script(([0.5], text)), {**MARKET, "rate": 0.1, "volatility": 0.05}, paths=256, steps=2, **PLAIN)
    assert answer.price.value == pytest.approx(worth * math.exp(-0.05), abs=1e-9)


def instalment_call(market):
    grid = Grid(market, 0.25, [100])
    worth = np.maximum(grid.levels - 100, 0)
    for _ in range(3):
        worth = grid.step @ worth - 3
        worth = np.where(grid.levels < 100, np.maximum(worth, 0), worth)
    return float((grid.first_step @ worth)[0])


def convertible(market):
    grid = Grid(market, 0.25, [100])
    worth = np.maximum(grid.levels, 100)
    for _ in range(3):
        worth = 2 + np.maximum(grid.levels, np.minimum(grid.step @ worth, 108))
    return float((grid.first_step @ worth)[0])


@pytest.mark.parametrize(
    ("truth", "quarterly", "final"),
    [
        (instalment_call, "if spot < 100: exercise(0)\npay(-3)", "pay(max(spot - 100, 0))"),
        (convertible, "pay(2)\nexercise(spot)\nissuer_call(108)", "pay(max(spot, 100))"),
    ],
)
def test_rights_against_induction(truth, quarterly, final):
    contract = script(([0.25, 0.5, 0.75], quarterly), ([1], final))
    answer = run(contract, MARKET, ["delta"], paths=1 << 15, steps=4)
    figures = peer.differences(truth, MARKET)
    assert abs(answer.price.value - figures["price"]) < 0.02 + 4 * answer.price.std_error < 0.2
    assert_figures(answer, figures, precision=0.02, tolerance=0.005 * 5 / figures["price"])


def test_a_pathwise_greek_is_refused_where_a_right_comes_and_goes_with_the_spot():
    contract = script(([0.5], "if spot < 100: exercise(0)"), ([1], "pay(-3)"))
    with pytest.raises(greekfire.Refusal, match="jump"):
        run(contract, MARKET, ["delta"], paths=256, steps=2, greek_method="pathwise")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("stop(1)", "stop takes no value"),
        ("stop", r"write stop\(\)"),
        ("pay(exercise(1))", "has no value"),
        ("exercise()", "exercise takes one value"),
        ("pay(1, 2)", "lag=years"),
        ("pay(1, delay=2)", "lag=years"),
        ("pay(1, lag=-1)", "a lag is from 0"),
        ("pay(1, lag=time - 2)", "NaN"),
    ],
)
def test_refusals(text, said):
    with pytest.raises(greekfire.Refusal, match=said):
        run(script(([1], text)), paths=64)


def test_a_script_that_stops_today_ages_to_nothing():
    contract = {**script(([0], "if spot > 90: stop()"), ([1], "pay(spot)")), "expiry": 1}
    (point,) = ladder_of(contract=contract, market=MARKET, spot_shifts=[-0.5], time_shifts=[0.25]).points
    assert point.result.price.value == 0


@pytest.mark.parametrize("text", ["", " \n", "# to do"])
def test_an_empty_script_is_refused(text):
    with pytest.raises(Refusal, match="the script is empty") as refused:
        run(script(([1], text), expiry=1), MARKET)
    assert refused.value.loc == ("contract", "events", 0, "do")
