"""Traced scripts against Python's own execution of the same text, and the shape of their traces."""

import math
import random
from collections import Counter

import pytest

from greekfire.core.params import enter
from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import shift
from greekfire.kernel.graph import tracing
from greekfire.kernel.partials import NotDifferentiable
from greekfire.kernel.program import Output, evaluate
from greekfire.kernel.value import number
from greekfire.products.language.parser import parse
from greekfire.products.language.tracer import bind, run


def trace(text, spot=100.0, **variables):
    state = {name: number(value) for name, value in variables.items()}
    names = {"spot": number(spot) + shift("spot"), "time": number(0.5)}
    state, effects = run(enter(bind(parse(text, variables, ()))), state, names)
    return state, effects.payments.plain


def traced(text, spot=100.0, **variables):
    with tracing():
        state, paid = trace(text, spot, **variables)
        return evaluate([paid, *state.values()])


def executed(text, spot, **variables):
    payments = []
    scope = {"spot": spot, "time": 0.5, "pay": payments.append, "exp": math.exp, "log": math.log, "sqrt": math.sqrt}
    scope |= variables
    exec(text, scope)
    return [sum(payments), *(float(scope[name]) for name in variables)]


def random_expression(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(["a", "b", "spot", "time", "0", "1", "2", "-3", "0.25", "True"])
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "-{}", "{} ** 2", "{} ** -1", "min({}, {})", "max({}, {}, {})"]
    forms += ["abs({})", "log({})", "sqrt({})", "{} and {}", "{} or {} or {}", "not {}", "{} if {} else {}"]
    forms += ["{} < {}", "{} >= {}", "{} == {}", "{} != {}", "{} <= {} > {}"]
    return "(" + rng.choice(forms).format(*(random_expression(rng, depth - 1) for _ in range(3))) + ")"


def random_statements(rng, depth):
    lines = []
    for _ in range(rng.randint(1, 2)):
        if depth and rng.random() < 0.6:
            heads = [f"if {random_expression(rng, 2)}:", f"elif {random_expression(rng, 2)}:", "else:"]
            for head in heads[: rng.randint(1, 3)]:
                lines += [head, *("  " + line for line in random_statements(rng, depth - 1))]
        else:
            form = rng.choice(["a = {}", "b += {}", "a -= {}", "b *= {}", "a /= {}", "pay({})", "c = {}; pay(c)"])
            lines.append(form.format(random_expression(rng, 2)))
    return lines


def test_random_scripts_do_what_python_does():
    rng, seen = random.Random(1), Counter()
    for _ in range(400):
        text = "\n".join(random_statements(rng, 2))
        values = {"spot": rng.choice([0.25, 2.0, 4.0]), "a": rng.choice([0.0, 2.0]), "b": rng.choice([-3.0, 1.0])}
        try:
            expected = executed(text, **values)
        except (ValueError, ZeroDivisionError):
            seen["failed"] += 1
            assert math.isnan(traced(text, **values)[0]), (text, values)
        else:
            seen["ran"] += 1
            assert traced(text, **values) == pytest.approx(expected, rel=1e-12), (text, values)
    assert min(seen["failed"], seen["ran"]) > 50


@pytest.mark.parametrize(("a", "b"), [(2, 0.5), (-2, 3), (-2, -2), (0, 0), (0, 1.5), (3, -1.5), (-1, 1001)])
def test_powers(a, b):
    assert traced("pay(a ** b)", a=a, b=b)[0] == pytest.approx(a**b)


@pytest.mark.parametrize(
    "failing",
    [
        "log(-spot)",
        "log(0)",
        "0 / zero",
        "1 / 0",
        "sqrt(zero - 1)",
        "exp(10 * spot)",
        "exp(exp(exp(exp(1))))",
        "huge * huge",
        "huge * 1e300",
        "huge ** 2",
        "(-spot) ** 0.5",
        "zero ** -0.5",
    ],
)
def test_a_failure_poisons_the_path_only_if_it_is_reached(failing):
    def paid(text):
        return traced(text.format(failing), zero=0, huge=1e200)[0]

    for text in ["pay(min(1, {}))", "pay(max(1, {}))", "if {} > 0: pay(1)", "zero = {}", "pay(0 * ({}))"]:
        assert math.isnan(paid(text)), text
    for text in ["pay(2 if spot > 0 else {})", "if spot > 0 or {} > 0: pay(2)", "pay(2)\nif spot < 0: pay({})"]:
        assert paid(text) == 2, text


def test_a_variable_that_compounds_to_infinity_poisons_the_path():
    assert math.isnan(traced("x *= 1000", x=1e307)[0])


def test_a_simple_condition_is_one_subtraction_and_one_indicator():
    with tracing() as graph:
        state, paid = trace("if total <= 100 * count:\n    alive = 0", total=1, count=1, alive=1)
        operations = Counter(graph.nodes[id].op for id in graph.reachable([paid.id, state["alive"].id]))
    assert {op: n for op, n in operations.items() if op not in ("input", "const")} == {
        "mul": 1,
        "sub": 1,
        "indicator": 1,
    }


def test_new_numbers_and_names_keep_the_structure():
    with tracing() as first:
        trace("pay(max(spot - 100, 0) / 12 + x)", x=1)
    with tracing() as second:
        trace("pay(max(spot - 12, 0) / 12 + other)", other=7)
    assert first.nodes == second.nodes


def test_a_second_run_adds_no_nodes():
    with tracing() as graph:
        block = enter(bind(parse("if spot > 90: x += log(spot / 80)\npay(x)", ["x"], ())))
        state, names = {"x": number(1)}, {"spot": number(100)}
        first = run(block, state, names)[1].payments.plain.id, len(graph.nodes)
        assert (run(block, state, names)[1].payments.plain.id, len(graph.nodes)) == first


def derivative(text, order):
    with tracing():
        return evaluate([Output(trace(text)[1].id, (Direction("spot"),) * order)])[0]


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("pay(spot > 90)", 1),
        ("if spot >= 90: pay(1)", 1),
        ("pay(sqrt(max(spot - 90, 0)))", 1),
        ("pay(((spot - 90) ** 2) ** 0.5)", 1),
        ("pay(abs(spot - 90))", 2),
        ("pay(min(spot, 90))", 2),
    ],
)
def test_jumps_and_kinks_are_declared(text, order):
    with pytest.raises(NotDifferentiable):
        derivative(text, order)


def test_smooth_payoffs_declare_none():
    text = "pay(sqrt(spot) + (spot / 4) ** 1.5 + log(spot) + (spot - 100) ** 2)"
    assert derivative(text, 2) == pytest.approx(-0.25e-3 + 0.75 / 80 - 1e-4 + 2)
