import random
import warnings

import pytest

from greekfire.core.params import enter
from greekfire.kernel.graph import tracing
from greekfire.kernel.value import number
from greekfire.products.language.parser import ScriptError, check_variable_name, parse
from greekfire.products.language.tracer import bind, run


def parse_and_trace(text):
    block = parse(text, ["total"], ["ACME"])
    with tracing() as graph:
        run(enter(bind(block)), {"total": number(0)}, {name: number(1) for name in ("spot", "time", "ACME")})
    return len(graph.nodes)


@pytest.mark.parametrize(
    ("text", "line", "column", "mentions"),
    [
        ("pay(totl)", 1, 5, "'totl' (did you mean 'total'?)"),
        ("pay(acme)", 1, 5, "did you mean 'ACME'"),
        ("pay(open('x'))", 1, 5, "'open'"),
        ("pay(Max(1, 2))", 1, 5, "did you mean 'max'"),
        ("pay(np.exp(1))", 1, 5, "after a dot"),
        ("# note\r\n    total = 1\r\n    spot = 2", 3, 5, "'spot' is observed"),
        ("ACME += 1", 1, 1, "'ACME' is observed"),
        ("pay(max)", 1, 5, "is a function"),
        ("pay(low(spot * 2))", 1, 5, "takes spot or the name of an asset"),
        ("pay(rank(3, spot, 1))", 1, 10, "to 2"),
        ("totl = total + 1", 1, 1, "never read (did you mean 'total'?)"),
        ("if spot > 1:\n  x = 1\npay(x)", 3, 5, "every branch"),
        ("é = 1; pay(é + y)", 1, 16, "'y'"),
        ("x += 1", 1, 1, "unknown name 'x'"),
        ("max(spot - 100, 0)", 1, 1, "pay(...)"),
        ("total = pay(1)", 1, 9, "no value"),
        ("pay(max(spot))", 1, 5, "two or more"),
        ("pay(1, 2)", 1, 1, "one value"),
        ("pay(spot ^ 2)", 1, 10, "**"),
        ("pay(spot // 2)", 1, 5, "operators"),
        ("pay(1if spot else 2)", 1, 5, "runs into"),
        ("pay(1e999)", 1, 5, "too large"),
        ("pay(spot.real)", 1, 5, "a value must"),
        ("pay(spot is 1)", 1, 5, "compare with"),
        ("import os", 1, 1, "a statement must"),
        ("while 1: pass", 1, 1, "a statement must"),
        ("pay(1)\nif spot > 1\n  pay(1)", 2, 12, "':'"),
        ("pay(1)\0", 1, 7, "character"),
        ("pay(\ud800)", 1, 5, "character"),
    ],
)
def test_a_refusal_says_where_and_why(text, line, column, mentions):
    with pytest.raises(ScriptError) as caught:
        parse_and_trace(text)
    assert (caught.value.line, caught.value.column) == (line, column)
    assert mentions in caught.value.problem


@pytest.mark.parametrize(
    "text",
    [
        "pay(1)\n" * 5000,
        "pay(max(" + "1<1," * 900 + "))",
        "pay(" + "(" * 3000 + ")",
        "pay(" + "-" * 3900 + "1)",
        "pay(1" + "+1" * 1900 + ")",
        "pay(1" + "**1" * 1300 + ")",
        "pay(1" + " or 1" * 700 + ")",
        "pay(1" + "<1" * 900 + ")",
        "pay(" + "9" * 3900 + ")",
        "if 1: pass\n" + "elif 1: pass\n" * 300,
    ],
    ids=lambda text: text[:16],
)
def test_limits(text):
    with pytest.raises(ScriptError):
        parse_and_trace(text)


@pytest.mark.parametrize(
    "text",
    [
        "pay(" + "(1 < " * 28 + "spot" + " == 2)" * 28 + ")",
        "pay(" + "(" * 28 + "spot" + " or 2)" * 28 + ")",
        "if spot" + " or spot" * 95 + ": pay(1)",
        "pay(spot" + " + spot" * 95 + ")",
    ],
    ids=lambda text: text[:16],
)
def test_the_trace_grows_no_faster_than_the_text(text):
    assert parse_and_trace(text) < 3 * len(text)


@pytest.mark.parametrize("name", ["", "2x", "a b", "if", "True", "spot", "time", "ACME", "\ufb01x"])
def test_bad_variable_names(name):
    check_variable_name("coupon_2", ["ACME"])
    with pytest.raises(ScriptError):
        check_variable_name(name, ["ACME"])


def fuzz(seed, count):
    """Mutate a valid script, and count the mutants that are still valid. Anything but a ScriptError escapes."""
    rng, accepted = random.Random(seed), 0
    valid = "x = spot / 2 # half\nif 1 < x <= 3 and not total:\n  total += max(x, 0.5) ** 2\nelse:\n  pay(log(ACME))"
    pieces = [*"()[]{}'\"\\#\n\r\t\f\0 .,:;=<>!+-*/@%_0123456789eEjxé\u2028\u0663\u00b7\udc80", "f'{", "'\\d'", "\\\n"]
    pieces += ["if", " if ", "else", " or ", "in", "is", "lambda", "await ", "yield", "None", ":=", "**", "spot", "0x"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(count):
            text = valid
            for _ in range(rng.randint(1, 3)):
                at = rng.randrange(len(text) + 1)
                insert = "".join(rng.choices(pieces, k=rng.randint(0, 3))) * rng.choice([1, 1, 1, 1, 25])
                text = text[:at] + insert + text[at + rng.randint(0, 3) :]
            try:
                parse_and_trace(text)
                accepted += 1
            except ScriptError as error:
                assert min(error.line, error.column) >= 1, text
                str(error).encode()
            assert not caught, text
    return accepted


def test_mutants_are_parsed_or_refused():
    assert 20 < fuzz(seed=1, count=4000) < 2000
