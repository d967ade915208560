import datetime
import json
import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from greekfire.api.reading import read_json
from greekfire.api.request import PriceRequest
from greekfire.app import examples
from greekfire.core.day_counts import Calendar
from greekfire.core.errors import Refusal, detail, dotted
from greekfire.core.schedule import Count, dates
from greekfire.core.settings import Simulation
from tests.app.samples import ASIAN, CALL, MARKET

BARRIER = {**CALL, "type": "barrier", "barrier": 90, "direction": "down", "knock": "in"}
BASKET = {**CALL, "underlying": {"type": "basket"}}
GRID = {"type": "local", "times": [0, 1], "spots": [90, 110]}


def read(contract=CALL, market=MARKET, **fields):
    return PriceRequest.model_validate({"contract": contract, "market": market, **fields})


def several(correlation, names="ABC"):
    return {"assets": [{"name": name, "spot": 100, "volatility": 0.2} for name in names], "correlation": correlation}


def market(**fields):
    return {"market": {**MARKET, **fields}}


@pytest.mark.parametrize(
    ("fields", "where", "advice"),
    [
        (market(dividend_yeild=0.02), "market.dividend_yeild", "did you mean 'dividend_yield'"),
        (market(volatility=20), "market.volatility", "20% is 0.2"),
        (market(rate={"times": [1], "values": [5]}), "market.rate.values[0]", "20% is 0.2"),
        (market(rate={"times": [2, 1], "values": [0, 0]}), "market.rate.times[1]", "increasing"),
        (market(rate=None), "market.rate", "not null"),
        (market(spot=True), "market.spot", "not true"),
        (market(spot="100%"), "market.spot", "percentage"),
        (market(spot=math.nan), "market.spot", "finite"),
        (market(spot=10**400), "market.spot", "finite"),
        (market(valuation_date="2027-02-30"), "market.valuation_date", "not in the calendar"),
        (market(volatility={"type": "hestn"}), "market.volatility.type", "did you mean 'heston'"),
        (market(volatility={**GRID, "values": [[0.2, 0.2], [0.2]]}), "market.volatility.values[1]", "2 spots"),
        (
            market(volatility={"type": "term_structure", "times": [1, 4], "values": [0.4, 0.1]}),
            "market.volatility.values[1]",
            "at least 0.2 ",
        ),
        ({"market": {"spot": 100}}, "market.volatility", "required"),
        ({"market": several(0.5)}, "contract.underlying", "basket"),
        ({"market": several(-0.6), "contract": BASKET}, "market.correlation", "-0.5"),
        ({"market": several(0, "ABA"), "contract": BASKET}, "market.assets[2].name", "twice"),
        ({"market": several([[1, 0.5], [0.4, 1]], "AB"), "contract": BASKET}, "market.correlation[1][0]", "symmetric"),
        (
            {"market": several([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "contract": BASKET},
            "market.correlation[2]",
            "'C'",
        ),
        ({"market": {**several(0), "spot": 1}, "contract": BASKET}, "market.spot", "each asset"),
        (
            {"market": several(0), "contract": {**CALL, "underlying": {"type": "basket", "weights": [1]}}},
            "contract.underlying.weights",
            "3, not 1",
        ),
        ({"contract": {**CALL, "type": "asain"}}, "contract.type", "did you mean 'asian'"),
        ({"contract": {**CALL, "expiry": "2028-01-04"}}, "contract.expiry", "valuation_date"),
        ({"contract": {**CALL, "expiry": "01/02/2028"}}, "contract.expiry", "YYYY-MM-DD"),
        ({"contract": {**ASIAN, "fixings": [0.5, 1.5]}}, "contract.fixings[1]", "after expiry"),
        ({"contract": {**ASIAN, "fixings": [-0.5]}}, "contract.past_fixings", "before today"),
        ({"contract": {**ASIAN, "fixings": "continous"}}, "contract.fixings", "did you mean 'continuous'"),
        ({"contract": {**ASIAN, "fixings": 0.5}}, "contract.fixings", "list of times"),
        ({"contract": {**ASIAN, "past_average": 99}}, "contract.past_average", "continuous"),
        ({"contract": {**BARRIER, "rebate_at": "hit"}}, "contract.rebate_at", "expiry"),
        ({"contract": {**BARRIER, "cash": 5}}, "contract.cash", "pays"),
        (
            {"contract": {"type": "script", "expiry": 1, "events": [{"at": 1, "do": "pay(1)"}]}},
            "contract.events[0].at",
            '{"count": n}',
        ),
        ({"greeks": ["delta", "gama"]}, "greeks[1]", "did you mean 'gamma'"),
        ({"simulation": {"paths": 1000.5}}, "simulation.paths", "whole number"),
        ({"simulation": {"seed": 2**64}}, "simulation.seed", "whole number"),
        ({"simulation": {"variance_reduction": "antithetic"}}, "simulation.variance_reduction", "a list"),
        ({"simulation": {"greek_method": {"name": "vibrato", "bump": 0.1}}}, "simulation.greek_method.bump", "only"),
        ({"simulation": {"greek_method": {"detla": "auto"}}}, "simulation.greek_method.detla", "'delta'"),
    ],
)
def test_a_fault_is_reported_once_at_its_field_with_a_fix(fields, where, advice):
    with pytest.raises(ValidationError) as caught:
        read(**fields)
    (only,) = detail(caught.value)
    assert dotted(only["loc"]) == where
    assert advice in only["msg"]


def test_input_is_accepted_as_people_type_it():
    typed = read(
        {"type": "Asian", "option": " CALL", "strike": "100", "expiry": np.int64(1), "fixings": "1.2e1"},
        {"spot": np.float32(100), "volatility": "20 %", "rate": "5%"},
        greeks=["Delta", "delta"],
        simulation={"paths": 1e6, "seed": str(2**64 - 1), "generator": "Park-Miller", "backend": None},
    )
    exact = {"paths": 1_000_000, "seed": 2**64 - 1, "generator": "park_miller"}
    assert typed == read(ASIAN, greeks=["delta"], simulation=exact)
    assert len(read(greeks="ALL").greeks) == 7


def test_every_time_may_be_a_date():
    request = read(
        {**ASIAN, "expiry": datetime.date(2027, 12, 30), "fixings": ["2027-07-03", 1]},
        {
            **MARKET,
            "valuation_date": "2027-01-04",
            "day_count": "ACT/360",
            "rate": {"times": ["2027-04-04"], "values": [0.01]},
            "dividends": [{"time": "2027-10-01", "amount": 1}],
        },
    )
    assert (request.contract.expiry, request.contract.fixings) == (1, (0.5, 1))
    assert (request.market.rate.times, request.market.dividends[0].time) == ((0.25,), 0.75)


@pytest.mark.parametrize(
    ("name", "reference"),
    [("act/365", ql.Actual365Fixed()), ("act/360", ql.Actual360()), ("30/360", ql.Thirty360(ql.Thirty360.BondBasis))],
)
def test_day_counts_match_quantlib(name, reference):
    days = [datetime.date(2027, 12, 28) + datetime.timedelta(n) for n in range(100)]
    for index, start in enumerate(days):
        for end in days[index:]:
            expected = reference.yearFraction(ql.Date.from_date(start), ql.Date.from_date(end))
            assert Calendar(start, day_count=name).years_until(end) == pytest.approx(expected, abs=1e-15), (start, end)


def test_a_count_ends_exactly_at_expiry():
    assert dates(Count(count=2), 1.0, start=0.5).tolist() == [0.75, 1.0]
    assert dates(Count(count=7), 0.9, start=0.3)[-1] == 0.9


def test_methods_are_written_as_briefly_as_they_can_be():
    methods = {"delta": "pathwise", "gamma": {"name": "vibrato", "inner_samples": 4}, "vega": "auto"}
    simulation = Simulation(greek_method={**methods, "delta": {"name": "Pathwise"}})
    assert simulation.model_dump(mode="json")["greek_method"] == methods
    assert simulation.method_for("gamma").inner_samples == 4
    assert simulation.method_for("vega") is simulation.method_for("rho") is None


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        (b"", "empty"),
        (b'{"a": 1', "ends too soon"),
        (b'{"a": 1,\n}', "remove the comma"),
        (b"{'a': 1}", "double quotes"),
        (b'{"a": 1, "a": 2}', "twice"),
        (b'{"a": "\xe9"}', "UTF-8"),
        (b"[" * 100_000, "nested"),
        (b"1" * 100_000, "digits"),
    ],
    ids=lambda value: value[:12],
)
def test_broken_json_is_explained(body, advice):
    with pytest.raises(Refusal, match=advice):
        read_json(body)


def _places(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(value, dict | list):
            yield from _places(value)


_TEXT = st.text(st.characters(), max_size=8) | st.sampled_from(["type", "count", "name", "1e999", "x" * 9999, "\ud800"])
_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | _TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_TEXT, inner, max_size=3),
    max_leaves=5,
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(examples.PRICE.values())), st.integers(0, 999), _JSON)
def test_any_value_in_any_place_is_accepted_whole_or_refused_briefly(example, choice, value):
    request = json.loads(json.dumps(example))
    places = list(_places(request))
    parent, key = places[choice % len(places)]
    parent[key] = value
    try:
        accepted = PriceRequest.model_validate(request)
    except ValidationError as error:
        assert 0 < len(json.dumps(detail(error), ensure_ascii=False, allow_nan=False).encode()) < 3000
    else:
        assert PriceRequest.model_validate_json(accepted.model_dump_json()) == accepted
