from typing import get_args

import pytest

import greekfire
from greekfire.api.analysis.capabilities import capabilities
from greekfire.core.settings import Crossing, MethodName, Reduction
from greekfire.products.catalogue import AnyContract
from tests.api.analysis.support import assert_refused
from tests.support import run, warning_codes


def accepted(names, example, market, attempt):
    def is_accepted(name):
        try:
            return "setting_unused" not in warning_codes(run(example.contract, market, paths=512, **attempt(name)))
        except greekfire.Refusal:
            return False

    return set(filter(is_accepted, get_args(names)))


def test_every_type_of_contract_is_covered():
    types = {model.model_fields["type"].default for model in get_args(get_args(AnyContract)[0])}
    assert {example.contract["type"] for example in capabilities().contracts} == types


def test_the_textbook_s_rules_hold():
    (call,), (digital,) = (capabilities(name).contracts for name in ("european", "digital"))
    assert "pathwise" in call.greeks["delta"].methods
    assert "pathwise" not in call.greeks["gamma"].methods
    assert "pathwise" not in digital.greeks["delta"].methods
    assert "likelihood_ratio" in digital.greeks["gamma"].methods
    assert "control_vanilla" not in call.variance_reduction
    assert call.crossing == ()


@pytest.mark.parametrize(
    ("name", "form", "greek"),
    [
        ("digital", 0, "delta"),
        ("barrier", 1, "gamma"),
        ("lookback", 0, "theta"),
        ("asian", 1, "vega"),
    ],
)
def test_what_is_listed_is_exactly_what_a_price_request_accepts(name, form, greek):
    found = capabilities(name)
    example, market = found.contracts[form], found.market
    methods = example.greeks[greek]
    assert set(methods.methods) == accepted(
        MethodName, example, market, lambda m: {"greeks": [greek], "greek_method": m}
    )
    assert methods.auto == run(example.contract, market, [greek], paths=512).greeks[greek].method
    assert set(example.crossing) == accepted(Crossing, example, market, lambda c: {"crossing": c})

    def reducing(name):
        return {"variance_reduction": [name], **({"scheme": "milstein", "steps": 12} if name == "multilevel" else {})}

    assert set(example.variance_reduction) == accepted(Reduction, example, market, reducing)


def test_an_unknown_type_gets_the_nearest():
    assert_refused(lambda: capabilities("barier"), ("contract",), "barrier")
