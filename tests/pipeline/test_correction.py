"""Bias correction: who gets it, that it reaches the continuous-time value, and the order of each scheme's bias."""

import math

import numpy as np
import pytest
import QuantLib as ql

import greekfire
from greekfire.core.timeline import StepDensity, Timeline
from greekfire.estimators.richardson import extrapolate
from tests.error_bars import pde
from tests.models import peer
from tests.models.markets import CARRY, HESTON, LOCAL
from tests.products.terms import barrier, european
from tests.support import MARKET, PLAIN, assert_figures, assert_near, by_formula, digits, run, warning_codes

PUT = {**european("put", 90), "expiry": 1}
STEEP = {**CARRY, "volatility": {**LOCAL["volatility"], "values": [[0.9, 0.45, 0.25, 0.15, 0.15]] * 2}}
EARNINGS = {"type": "surface", "times": [0.1, 0.103, 1], "strikes": [100], "values": [[0.17], [0.255], [0.1819]]}
SPIKE = {"type": "local", "times": [0, 0.3007, 0.3017, 0.3027, 1], "spots": [100]}
SPIKE["values"] = [[0.22], [0.22], [1.76], [0.22], [0.22]]


def heston(**numbers):
    return {**HESTON, "volatility": {**HESTON["volatility"], **numbers}}


def fourier(contract, market):
    return peer.vanilla(contract, ql.AnalyticHestonEngine(peer.heston(market), 1e-10, 100_000))


@pytest.mark.parametrize(
    ("market", "settings", "echoed"),
    [
        (HESTON, {}, "richardson"),
        (HESTON, {"steps": 8}, "none"),
        (HESTON, {"scheme": "qe"}, "none"),
        (HESTON, {"bias_correction": "none"}, "none"),
        (HESTON, {"bias_correction": "richardson", "steps": 8}, "richardson"),
        (MARKET, {}, "none"),
        (MARKET, {"bias_correction": "richardson"}, "none"),
    ],
)
def test_auto_corrects_unless_the_grid_is_named(market, settings, echoed):
    answer = run(PUT, market, paths=1024, **settings)
    assert answer.simulation.bias_correction == echoed
    assert echoed == "none" or "time_step_bias" not in warning_codes(answer)


@pytest.mark.parametrize(
    ("contract", "market"),
    [(PUT, STEEP), ({**PUT, "type": "american"}, {**CARRY, "volatility": EARNINGS})],
    ids=["corrected", "short steps"],
)
def test_the_echo_gives_the_same_digits(contract, market):
    first = run(contract, market, ["delta"], paths=1024, backend="cpu")
    again = greekfire.price(contract=contract, market=market, greeks=["delta"], simulation=first.simulation)
    assert digits(again) == digits(first)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        PLAIN,
        {"generator": "park_miller", "variance_reduction": ["antithetic"]},
        {"variance_reduction": ["stratified"]},
        {"variance_reduction": ["moment_matching"]},
        {"variance_reduction": ["multilevel"], "steps": 32},
    ],
    ids=str,
)
def test_it_removes_a_bias_of_many_errors(settings):
    """An Euler step has a large bias at this volatility, and the formula knows the truth."""
    market, common = {"spot": 100, "volatility": 0.6, "rate": 0.4}, {"scheme": "euler", "paths": 1 << 17}
    plain = run(european("call", 60), market, steps=16, **common)
    assert abs(plain.price.value - plain.closed_form.price) > 0.1
    answer = run(
        european("call", 60), market, ["delta"], bias_correction="richardson", **common | {"steps": 16} | settings
    )
    assert_figures(answer, precision=0.008, volatility=0.6)


@pytest.mark.parametrize(
    ("contract", "greeks"), [(PUT, ["delta"]), ({**barrier("put", "down", "out", 70), "strike": 100, "expiry": 1}, [])]
)
def test_a_steep_smile(contract, greeks):
    answer = run(contract, STEEP, greeks, paths=1 << 17, backend="cpu")
    assert_figures(answer, pde.figures(contract, STEEP), precision=0.015)


def test_a_variance_that_reverts_within_days():
    market = heston(v0=0.02, kappa=25, theta=0.05, xi=4, rho=-0.75)
    answer = run(PUT, market, paths=1 << 18, backend="cpu")
    assert_near(answer.price, fourier(PUT, market), max_error=0.02)


def test_a_barrier_where_the_variance_falls_as_the_spot_rises():
    contract = {**barrier("call", "up", "out", 120), "strike": 95, "expiry": 1}
    market = heston(v0=0.03, theta=0.05, xi=0.9, rho=-0.7)
    option = ql.BarrierOption(ql.Barrier.UpOut, 120, 0, peer.payoff(contract), peer.exercise(contract))
    truth = peer.worth(option, ql.FdHestonBarrierEngine(peer.heston(market), 100, 400, 100))
    answer = run(contract, market, paths=1 << 18, backend="cpu", bias_correction="richardson", steps=48)
    assert_near(answer.price, truth, max_error=0.025, tolerance=0.02)


@pytest.mark.parametrize(
    ("volatility", "flat"), [(EARNINGS, 0.1819), (SPIKE, math.sqrt(0.22**2 + 0.002 * (0.22 * 1.54 + 1.54**2 / 3)))]
)
def test_a_short_spell_of_high_volatility(volatility, flat):
    truth = by_formula(run(PUT, {**CARRY, "volatility": flat}, ["delta", "gamma"], paths=64))
    market = {**CARRY, "volatility": volatility}
    assert_figures(run(PUT, market, ["delta", "gamma"], paths=1 << 16, backend="cpu"), truth, precision=0.005)
    assert "time_step_bias" in warning_codes(run(PUT, market, steps=16, paths=1 << 16, backend="cpu"))


def test_an_american_sees_an_earnings_day():
    """With next to no interest, early exercise gains next to nothing, so the put is worth the European."""
    market = {"spot": 100, "volatility": EARNINGS, "rate": 1e-4}
    truth = run(PUT, {**market, "volatility": 0.1819}, paths=64).closed_form.price
    answer = run({**PUT, "type": "american"}, market, paths=1 << 16, backend="cpu")
    assert_near(answer.price, truth, max_error=0.02, tolerance=0.02)


def test_a_target_adds_steps_where_bias_is_in_the_way():
    """Euler's steps compound this rate so badly that the default ones leave more than the target."""
    contract, market = {**european("call", 60), "expiry": 3}, {"spot": 100, "volatility": 0.05, "rate": "100%"}
    settings = {"scheme": "euler", "bias_correction": "richardson", "backend": "cpu"}
    default = run(contract, market, paths=1024, **settings).simulation.steps
    answer = run(contract, market, paths=1 << 18, target_std_error=0.005, **settings)
    assert answer.simulation.steps > default
    assert_near(answer.price, answer.closed_form.price, max_error=0.005)


def test_a_default_run_trades_paths_for_steps_where_bias_swamps_its_noise(monkeypatch):
    monkeypatch.setattr("greekfire.pipeline.tuning.sizing.DEFAULT_PATHS", 1 << 14)
    contract, market = {**european("call", 60), "expiry": 3}, {"spot": 100, "volatility": 0.01, "rate": "100%"}
    settings = {"scheme": "euler", "bias_correction": "richardson", "backend": "cpu"}
    named = run(contract, market, paths=1 << 14, **settings)
    answer = run(contract, market, paths=None, **settings)
    assert (answer.simulation.paths, answer.simulation.steps) == (1 << 12, 3 * named.simulation.steps)
    assert_near(answer.price, answer.closed_form.price, max_error=named.price.std_error / 3)
    assert digits(run(contract, market, **answer.simulation.model_dump())) == digits(answer)


@pytest.mark.parametrize(
    ("market", "scheme", "steps", "orders"),
    [
        (LOCAL, "log_euler", (4, 8, 16), (0.8, 1.2)),
        (heston(xi=0.3, kappa=1, rho=-0.9), "log_euler", (4, 8, 16), (0.75, 1.35)),
        (heston(xi=1.5, kappa=6, rho=-0.9), "qe", (1, 2, 4), (1, 2.5)),
    ],
)
def test_weak_order(market, scheme, steps, orders):
    contract = {**PUT, "strike": 70}
    truth = pde.figures(contract, market)["price"] if market is LOCAL else fourier(contract, market)
    answers = [run(contract, market, scheme=scheme, steps=count, paths=1 << 20, backend="cpu") for count in steps]
    biases = np.array([abs(answer.price.value - truth) for answer in answers])
    assert all(answer.price.std_error < bias / 8 for answer, bias in zip(answers, biases, strict=True))
    assert orders[0] < -np.polyfit(np.log(steps), np.log(biases), 1)[0] < orders[1]


@pytest.mark.parametrize("true_order", [0.5, 1, 2])
def test_the_error_bar_covers_an_order_that_was_not_expected(true_order):
    noise = 1e-5 * np.random.default_rng(0).standard_normal((3, 1, 32))
    runs = 7 + noise + (0.5 ** (true_order * np.arange(3)))[:, None, None]
    units, (residual,) = extrapolate(runs[-1], list(np.diff(runs, axis=0)), order=1)
    miss = abs(units.mean() - 7)
    assert abs(residual) - 1e-4 < 1.3 * miss < 1.4 * abs(residual) + 1e-4


def test_a_paced_timeline_keeps_its_dates_and_follows_the_pace():
    random = np.random.default_rng(0)
    for _ in range(50):
        step_density = StepDensity(np.linspace(0, 2, 9), np.append(0, random.uniform(0.1, 30, 8).cumsum()))
        dates, knots = np.sort(random.uniform(0, 2, 4)), np.sort(random.uniform(0, 3, 3))
        coarse, middle, fine = Timeline.graded(step_density, [dates], [knots]).nested(3)
        assert np.isin([0, *dates, *knots[knots < 2], 2], coarse.times).all()
        assert coarse.lengths.min() > 0
        assert np.diff(step_density.steps_by(coarse.times)).max() <= 1.3 + 1e-9
        assert (fine.times[::2] == middle.times).all()
        assert (fine.coarsest.times == coarse.times).all()
