"""Which engine values a trade, and what its answer says."""

import random

import pytest

import greekfire
from greekfire import Refusal
from tests.engines import samples
from tests.engines.support import valued
from tests.support import GREEKS, MARKET, digits, warning_codes

CALL = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
AMERICAN = {**CALL, "type": "american", "option": "put"}
BARRIER = {**CALL, "type": "barrier", "barrier": 85, "direction": "down", "knock": "out"}
ASIAN = {**CALL, "type": "asian", "fixings": 12}
SURFACE = {**MARKET, "volatility": samples.volatility("surface", random.Random(0))}
HESTON = {**MARKET, "volatility": {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.04, "xi": 0.5, "rho": -0.7}}
JUMPS = {"intensity": 0.5, "mean": -0.1, "volatility": 0.1}
QUANTO = {"rate": 0.01, "fx_volatility": 0.1, "correlation": 0.3}
FEW = {"paths": 256, "backend": "numpy"}


@pytest.mark.parametrize(
    ("contract", "market", "engine"),
    [
        (CALL, MARKET, "formula"),
        (BARRIER, MARKET, "formula"),
        (CALL, SURFACE, "formula"),
        (CALL, {**HESTON, "jumps": JUMPS}, "formula"),
        (AMERICAN, MARKET, "pde"),
        ({**BARRIER, "monitoring": 12}, MARKET, "pde"),  # Its closed form is only an approximation.
        (BARRIER, SURFACE, "pde"),
        (CALL, {**SURFACE, "quanto": QUANTO}, "pde"),
        (CALL, {**MARKET, "dividends": [{"time": 0.5, "amount": 2}]}, "pde"),
        (CALL, {**SURFACE, "jumps": JUMPS}, "monte_carlo"),
        (BARRIER, HESTON, "monte_carlo"),
        (ASIAN, MARKET, "monte_carlo"),
    ],
)
def test_auto_takes_the_first_that_applies_and_its_echo_gives_the_same_figures(contract, market, engine):
    request = {"contract": contract, "market": market, "greeks": ["delta"]}
    answer = greekfire.price(request, simulation={"engine": "auto", **FEW})
    assert answer.simulation.engine == engine
    assert digits(greekfire.price(request, simulation=answer.simulation.model_dump(mode="json"))) == digits(answer)
    if engine != "monte_carlo":
        assert (answer.greeks["delta"].method, answer.upper_bound, answer.simulation.paths) == (engine, None, None)


def test_a_request_that_names_none_is_simulated():
    assert greekfire.price(contract=CALL, market=MARKET, simulation=FEW).simulation.engine == "monte_carlo"


@pytest.mark.parametrize(
    ("contract", "market", "engine", "others"),
    [
        (AMERICAN, MARKET, "formula", "pde, monte_carlo"),
        (CALL, HESTON, "pde", "formula, monte_carlo"),
        (ASIAN, MARKET, "pde", "monte_carlo"),
    ],
)
def test_one_that_does_not_apply_is_refused_with_those_that_do(contract, market, engine, others):
    with pytest.raises(Refusal, match=f"use auto, or: {others}$") as refused:
        valued(contract, market, engine)
    assert refused.value.loc == ("simulation", "engine")


def test_a_trades_digits_do_not_depend_on_the_rest_of_its_book():
    contracts = [{**each, "strike": strike} for each in (CALL, AMERICAN, BARRIER) for strike in (60, 95, 100, 130)]
    trades = [{"id": str(index), "contract": each} for index, each in enumerate(contracts)]
    book = greekfire.price_portfolio(trades=trades, market=SURFACE, greeks="all", simulation={"engine": "auto"})
    for contract, row in zip(contracts, book.trades, strict=True):
        alone = valued(contract, SURFACE, "auto")
        assert row.result.price.value == pytest.approx(alone.price.value, rel=1e-12)
        for greek in GREEKS:
            assert row.result.greeks[greek].value == pytest.approx(alone.greeks[greek].value, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("engine", ["formula", "pde"])
def test_a_market_of_one_named_asset_names_it_in_the_greeks(engine):
    asset = {name: MARKET[name] for name in ("spot", "volatility", "dividend_yield")}
    named = valued(CALL, {"rate": MARKET["rate"], "assets": [{"name": "A", **asset}]}, engine, ["delta", "rho"])
    plain = valued(CALL, MARKET, engine, ["delta", "rho"])
    assert named.greeks == {"delta.A": plain.greeks["delta"], "rho": plain.greeks["rho"]}


@pytest.mark.parametrize("engine", ["formula", "pde"])
def test_a_barrier_that_is_hit_today_is_warned_of_as_in_a_simulation(engine):
    hit = {**BARRIER, "barrier": 105, "knock": "in"}
    answer, simulated = valued(hit, MARKET, engine), greekfire.price(contract=hit, market=MARKET, simulation=FEW)
    assert answer.price.value == pytest.approx(valued(CALL, MARKET, "formula").price.value, rel=1e-5)
    assert warning_codes(answer) == warning_codes(simulated) != set()
