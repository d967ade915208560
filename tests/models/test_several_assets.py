"""Baskets, worst-of and best-of underlyings, and barriers on them."""

import math

import pytest
import QuantLib as ql
from scipy.stats import norm

from greekfire import Refusal
from tests.models import markets, peer
from tests.support import assert_near, run, warning_codes

PUT = {"type": "european", "option": "put", "strike": 100}
SPREAD = {"type": "basket", "weights": [1, -1]}


def moved(market, index, **moves):
    assets = [dict(asset) for asset in market["assets"]]
    assets[index].update({name: assets[index][name] + move for name, move in moves.items()})
    return {**market, "assets": assets}


def per_asset(price, market):
    truth = {"price": price(market)}
    for index, name in enumerate("AB"):
        up, down = (price(moved(market, index, spot=h)) for h in (0.2, -0.2))
        higher, lower = (price(moved(market, index, volatility=k)) for k in (1e-3, -1e-3))
        truth[f"delta.{name}"], truth[f"vega.{name}"] = (up - down) / 0.4, (higher - lower) / 2e-3
        truth[f"gamma.{name}"] = (up + down - 2 * truth["price"]) / 0.04
    return truth


def assert_per_asset(answer, truth, precision, tolerance=1e-4):
    scales = {"price": 1, "delta": 0.04, "gamma": 0.0016, "vega": 4}
    for name, estimate in {"price": answer.price, **answer.greeks}.items():
        size = truth["price"] * scales[name.split(".")[0]]
        assert_near(estimate, truth[name], max_error=precision * size, tolerance=tolerance * size, name=name)


@pytest.mark.parametrize("kind", ["worst_of", "best_of", "basket"])
def test_a_put_and_its_greeks_by_asset(kind):
    def price(market):
        processes = [peer.black_scholes(markets.alone(market, k)) for k in (0, 1)]
        if kind == "basket":
            payoff = ql.AverageBasketPayoff(peer.payoff(PUT), ql.Array([0.7, 0.3]))
            engine = ql.ChoiBasketEngine(processes, ql.Matrix([[1, 0.4], [0.4, 1]]), 20)
        else:
            payoff = (ql.MinBasketPayoff if kind == "worst_of" else ql.MaxBasketPayoff)(peer.payoff(PUT))
            engine = ql.StulzEngine(*processes, 0.4)
        return peer.worth(ql.BasketOption(payoff, peer.exercise(PUT)), engine)

    underlying = {"type": kind, "weights": [0.7, 0.3] if kind == "basket" else None}
    answer = run({**PUT, "underlying": underlying}, markets.pair(0.4), ["delta", "gamma", "vega"], paths=1 << 16)
    assert_per_asset(answer, per_asset(price, markets.pair(0.4)), 0.003)


@pytest.mark.parametrize("method", ["auto", "vibrato"])
def test_a_basket_digital(method):
    """It pays if A ends above B, and their ratio is lognormal."""

    def price(market):
        a, b = market["assets"]
        variance = a["volatility"] ** 2 + b["volatility"] ** 2 - 0.8 * a["volatility"] * b["volatility"]
        drift = b["dividend_yield"] - (a["volatility"] ** 2 - b["volatility"] ** 2) / 2
        return math.exp(-0.04) * norm.cdf((math.log(a["spot"] / b["spot"]) + drift) / math.sqrt(variance))

    digital = {"type": "digital", "option": "call", "strike": 0, "underlying": SPREAD}
    answer = run(digital, markets.pair(0.4), ["delta", "gamma", "vega"], paths=1 << 16, steps=2, greek_method=method)
    assert_per_asset(answer, per_asset(price, markets.pair(0.4)), 0.015)


def test_fifty_perfectly_correlated_assets_are_one():
    assets = [{"name": f"S{k}", "spot": 2, "volatility": 0.3} for k in range(50)]
    market = {"assets": assets, "correlation": 1, "rate": 0.04}
    truth = peer.european("put", 100, {"spot": 100, "volatility": 0.3, "rate": 0.04})
    assert_near(run({**PUT, "underlying": {"type": "basket"}}, market).price, truth, max_error=0.005)


@pytest.mark.parametrize(("kind", "direction", "barrier"), [("worst_of", "down", 80), ("best_of", "up", 135)])
def test_independent_assets_both_survive_with_the_product_of_their_chances(kind, direction, barrier):
    def price(market):
        chances = []
        for asset in market["assets"]:
            sigma, side = asset["volatility"], 1 if direction == "down" else -1
            drift = side * (0.04 - asset.get("dividend_yield", 0) - sigma**2 / 2)
            room = side * math.log(asset["spot"] / barrier)
            mirrored = math.exp(-2 * drift * room / sigma**2) * norm.cdf((drift - room) / sigma)
            chances.append(norm.cdf((drift + room) / sigma) - mirrored)
        return math.exp(-0.04) * math.prod(chances)

    no_touch = {"type": "barrier", "option": "call", "strike": 0, "pays": "cash", "knock": "out"}
    no_touch |= {"direction": direction, "barrier": barrier, "underlying": {"type": kind}}
    answer = run(no_touch, markets.pair(0), ["delta", "vega"], paths=1 << 17, backend="cpu")
    assert_per_asset(answer, per_asset(price, markets.pair(0)), 0.05, tolerance=0.0005)
    assert "time_step_bias" not in warning_codes(answer)


def test_a_change_of_leader_is_no_jump_for_a_path_to_miss():
    lookback = {"type": "lookback", "option": "put", "running_extremum": 110, "underlying": {"type": "worst_of"}}
    market, simulation = markets.pair(0.4), {"steps": 8, "variance_reduction": []}
    up, down = (run(lookback, moved(market, 0, spot=h), **simulation).price.value for h in (0.5, -0.5))
    delta = run(lookback, market, ["delta"], greek_method="pathwise", **simulation).greeks["delta.A"]
    assert_near(delta, up - down, max_error=0.005)


@pytest.mark.parametrize("monitoring", ["continuous", 6])
def test_a_barrier_on_a_basket_of_twins_is_one_on_a_single_asset(monitoring):
    barrier = {**PUT, "type": "barrier", "barrier": 75, "direction": "down", "knock": "in", "monitoring": monitoring}
    twins = {"assets": [{"name": name, "spot": 50, "volatility": 0.3} for name in "AB"], "correlation": 1}
    single = run(barrier, {"spot": 100, "volatility": 0.3}, paths=1 << 18, backend="cpu").price
    answer = run({**barrier, "underlying": {"type": "basket"}}, twins, paths=1 << 16, backend="cpu")
    assert_near(answer.price, single.value, max_error=0.015, tolerance=4 * single.std_error)


def test_a_spread_has_no_geometric_average():
    asian = {**PUT, "type": "asian", "fixings": 4, "average": "geometric", "underlying": SPREAD}
    with pytest.raises(Refusal, match="positive weights"):
        run(asian, markets.pair(0.4))
