"""Each engine against formulas that it does not use, and against QuantLib."""

import random

import numpy as np
import pytest
import QuantLib as ql

import greekfire
from tests.engines import samples
from tests.engines.support import size_of, valued
from tests.error_bars import cases
from tests.models import peer
from tests.support import MARKET, assert_near, by_formula, estimates


def test_the_grid_meets_the_closed_forms_within_errors_that_are_small_and_not_padded():
    misses, sizes = [], []
    for seed in range(48):
        draw = random.Random(seed)
        contract = samples.contract(samples.KINDS[seed % 4], draw, is_plain=True)
        answer = valued(contract, samples.market("number", draw, is_plain=True), "pde")
        if answer.closed_form is None:  # a double barrier with a rebate
            continue
        for name, each in estimates(answer).items():
            misses.append(abs(each.value - by_formula(answer)[name]) / each.std_error)
            sizes.append(each.std_error / size_of(name, contract, answer.price.value))
    assert len(misses) > 300
    assert max(misses) < 5
    assert np.mean(np.array(misses) < 1.96) > 0.94
    assert np.quantile(misses, 0.9) > 0.2
    assert np.median(sizes) < 3e-5
    assert max(sizes) < 3e-3


@pytest.mark.parametrize("seed", [*range(6), 22, 51, 83, 147])  # On the last four, three meshes agree by chance.
def test_an_american_on_the_grid_is_quantlibs_by_its_integral_equation(seed):
    draw = random.Random(seed)
    market = samples.market("number", draw, is_plain=True) | {"rate": draw.uniform(0.01, 0.08)}
    contract = {**samples.contract("american", draw, is_plain=True), "expiry": draw.randint(20, 720) / 360}

    def price(moved):
        scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
        return peer.vanilla(contract, ql.QdFpAmericanEngine(peer.black_scholes(moved), scheme))

    truth = peer.differences(price, market, spot_step=0.0005, volatility_step=0.001)
    for name, each in estimates(valued(contract, market, "pde", list(truth)[1:])).items():
        size = size_of(name, contract, truth["price"])
        most = {"price": 1e-4, "delta": 3e-4, "vega": 1e-3, "rho": 3e-3}.get(name, 3e-2) * size
        assert_near(each, truth[name], max_error=most, tolerance=most / 30, name=name)


@pytest.mark.parametrize("option", ["call", "put"])
@pytest.mark.parametrize("exercise", ["continuous", 4])
def test_cash_dividends_on_the_grid_are_quantlibs(option, exercise):
    market = {**MARKET, "dividend_yield": 0, "dividends": [{"time": 0.3, "amount": 2}, {"time": 0.8, "amount": 3}]}
    contract = {"type": "american", "option": option, "strike": 98, "expiry": 1, "exercise": exercise}
    coarse, fine = (
        peer.vanilla(contract, ql.FdBlackScholesVanillaEngine(peer.black_scholes(market), peer.dividends(market), n, n))
        for n in (900, 1800)
    )
    found = valued(contract, market, "pde", ()).price
    assert_near(found, fine, max_error=1e-3, tolerance=2 * abs(fine - coarse))


@pytest.mark.parametrize("model", ["black_scholes", "heston", "bates", "surface"])
@pytest.mark.parametrize("seed", range(3))
def test_formulas_are_quantlibs_and_blacks_at_a_quote(model, seed):
    contract, market, truth = cases.MODELS[model](np.random.default_rng([19, seed]))
    for name, each in estimates(valued(contract, market, "formula", list(truth)[1:])).items():
        size = size_of(name, contract, truth["price"])
        assert_near(each, truth[name], max_error=1e-5 * size, tolerance=2e-6 * size, name=name)
        assert each.std_error > 0


@pytest.mark.parametrize("seed", range(6))
def test_the_grid_under_a_local_volatility_is_that_of_an_independent_solver(seed):
    contract, market, truth = (cases.local, cases.american)[seed % 2](np.random.default_rng([19, seed]))
    for name, each in estimates(valued(contract, market, "pde", list(truth)[1:])).items():
        size = size_of(name, contract, truth["price"]) * (10 if name == "gamma" else 1)
        assert_near(each, truth[name], max_error=1e-3 * size, tolerance=2e-4 * size, name=name)


@pytest.mark.parametrize("seed", range(8))
def test_the_grid_on_a_surfaces_local_volatility_gives_back_the_surface(seed):
    draw = random.Random(seed)
    contract, market = samples.contract(samples.KINDS[seed % 2], draw), samples.market("surface", draw)
    market.pop("quanto", None)
    read = estimates(valued(contract, market, "formula"))
    for name, each in estimates(valued(contract, market, "pde")).items():
        size = size_of(name, contract, read["price"].value)
        assert_near(each, read[name].value, max_error=1e-2 * size, tolerance=5 * read[name].std_error, name=name)


@pytest.mark.parametrize("seed", range(20))
def test_each_engine_values_the_model_that_is_simulated(seed):
    """With curves, dividends, lags, spreads and quantos."""
    draw = random.Random(f"simulated {seed}")
    kind, volatility = samples.KINDS[seed % 5], samples.VOLATILITIES[seed // 5]
    contract, market = samples.contract(kind, draw), samples.market(volatility, draw)
    greeks = ["delta", *draw.sample(["gamma", "vega", "theta", "rho"], 2)]
    simulation = {"paths": 1 << 16, "seed": seed, "backend": "cpu"}
    simulated = greekfire.price(contract=contract, market=market, greeks=greeks, simulation=simulation)
    for engine in {valued(contract, market, "auto", ()).simulation.engine, "pde"}:
        for name, each in estimates(valued(contract, market, engine, greeks)).items():
            size = size_of(name, contract, simulated.price.value)
            most = {"price": 0.02, "delta": 0.1}.get(name, 1.5 if name == "gamma" else 0.5) * size
            said = f"{name} by {engine}"
            assert_near(estimates(simulated)[name], each.value, max_error=most, tolerance=5 * each.std_error, name=said)
