import weakref

import numpy as np
import pytest

from greekfire.core import tracing
from greekfire.core.params import Lowered, count, real, split, table
from greekfire.core.tracing import trace_once
from greekfire.kernel.functions import to_real
from greekfire.kernel.program import Output, compile_formula, compile_program
from greekfire.kernel.value import Table, Value, member, number


class Asset(Lowered):
    spot: Value
    dividends: Table
    is_future: bool = False
    on_host: float = 0.0


class Basket(Lowered):
    assets: tuple[Asset, ...]
    steps: Value


def basket(*spots, **fields):
    return Basket(tuple(Asset(real(spot), table(np.full(int(spot), 0.5)), **fields) for spot in spots), count(3))


def net_worth(lowered):
    return compile_formula([sum(asset.spot - asset.dividends[1] for asset in lowered.assets)])


def test_params_are_labelled_by_their_place():
    params = split(basket(2, 3))
    assert params.labels == ["assets[0].spot", "assets[0].dividends", "assets[1].spot", "assets[1].dividends", "steps"]
    assert params.values[2] == 3


def test_only_choices_change_a_spec():
    spec = split(basket(2, 3)).spec
    assert spec == split(basket(7, 11, on_host=5.0)).spec
    assert spec != split(basket(2, 3, is_future=True)).spec
    assert spec != split(basket(2, 3, 4)).spec


def test_one_trace_serves_other_numbers():
    first, _ = trace_once(net_worth, basket(2, 3))
    second, params = trace_once(net_worth, basket(7, 11))
    assert second is first
    assert second(params.values) == [17]


def uses_a_host_number(lowered):
    return lowered.assets[0].spot * lowered.assets[0].on_host


def branches_on_a_host_number(lowered):
    return lowered.assets[0].on_host == 0


def makes_an_input(lowered):
    return number(5.0)


@pytest.mark.parametrize("trace", [uses_a_host_number, branches_on_a_host_number, makes_an_input])
def test_a_number_cannot_reach_the_tracer(trace):
    with pytest.raises(TypeError, match="real, count or table"):
        trace_once(trace, basket(2, 3))


def test_nor_by_a_closure():
    strike = 5.0
    with pytest.raises(TypeError, match="plain function"):
        trace_once(lambda lowered: lowered.assets[0].spot - strike, basket(2, 3))


def a_token(_):
    return object()


def test_the_cache_forgets_the_oldest():
    first, _ = trace_once(a_token, 0)
    for spec in range(1, tracing._MOST_TRACES + 1):
        trace_once(a_token, spec)
    assert len(tracing._traces) == tracing._MOST_TRACES
    assert trace_once(a_token, 0)[0] is not first


def a_large_program(_):
    x = to_real(member())
    for _ in range(4 * tracing._OPERATIONS_PER_TRACE):
        x = x * x + 1.0
    return compile_program([Output(x.id)])


def test_a_large_program_takes_the_room_of_several():
    tracing.forget_traces()
    trace_once(a_large_program, 0)
    assert tracing._traces.currsize > 8


def test_a_spec_goes_with_its_trace():
    spec = weakref.ref(trace_once(a_token, "rare")[1].spec)
    assert spec() is not None
    tracing.forget_traces()
    assert spec() is None
