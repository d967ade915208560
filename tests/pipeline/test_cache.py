import random

import pytest

import greekfire
from greekfire.core import tracing
from greekfire.core.reuse import forget_reused
from tests.pipeline.samples import request
from tests.support import MARKET, run


def figures(answer):
    return answer.model_dump(exclude={"run"})


@pytest.fixture
def traces(monkeypatch):
    made, start = [], tracing.tracing
    monkeypatch.setattr(tracing, "tracing", lambda: made.append(1) or start())
    return made


def labels_of_numbers(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(child, float):
            yield node, key
        elif isinstance(child, dict | list):
            yield from labels_of_numbers(child)


def assert_one_moved_number_is_seen(wanted, draw):
    """A request that is nearly the last one reuses most of what that lowered."""
    for node, key in draw.sample(list(labels_of_numbers(wanted)), 2):
        node[key] *= 0.9999
        try:
            warm = greekfire.price(wanted)
        except greekfire.Refusal:  # an expiry before the last date
            node[key] /= 0.9999
            continue
        forget_reused()
        assert figures(warm) == figures(greekfire.price(wanted)), (key, wanted)


def test_a_warm_cache_gives_the_digits_of_a_cold_one(traces):
    """It is warmed on other numbers, so one that had been compiled in would show."""
    reused = 0
    for seed in range(40):
        other, wanted = (request(random.Random(seed), random.Random(f"{seed} {each}")) for each in "ab")
        tracing.forget_traces()
        greekfire.price(other)
        traces.clear()
        warm = greekfire.price(wanted)
        reused += not traces
        tracing.forget_traces()
        assert figures(warm) == figures(greekfire.price(wanted)), wanted
        assert_one_moved_number_is_seen(wanted, random.Random(seed))
    assert reused >= 25


def test_a_new_quote_traces_nothing(traces):
    call = {"type": "european", "option": "call", "strike": 100}
    tracing.forget_traces()
    run(call, MARKET, "all")
    assert traces
    traces.clear()
    run({**call, "strike": 103, "expiry": 2}, {**MARKET, "spot": 99, "volatility": 0.3}, "all", seed=5, paths=4096)
    assert not traces
