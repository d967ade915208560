"""Random contracts and markets in each model, with values that no simulation made."""

import math
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy.stats import norm

from tests.error_bars import pde
from tests.models import peer


class Case(NamedTuple):
    contract: dict
    market: dict
    truth: dict


def _log_uniform(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _carry(random):
    return {"spot": 100, "rate": random.uniform(-0.01, 0.08), "dividend_yield": random.uniform(0, 0.04)}


def _vanilla(random, volatility, longest=1800):
    """Out to about two deviations either way. The peer counts 360 days to a year."""
    expiry = round(_log_uniform(random, 10, longest)) / 360
    strike = 100 * math.exp(random.uniform(-2, 1.5) * volatility * math.sqrt(expiry))
    return {"type": "european", "option": str(random.choice(["call", "put"])), "strike": strike, "expiry": expiry}


def _knock_out(random, vanilla, volatility):
    side = random.choice([-1, 1])
    level = 100 * math.exp(side * random.uniform(0.4, 1.8) * volatility * math.sqrt(vanilla["expiry"]))
    terms = {"type": "barrier", "barrier": level, "direction": "up" if side > 0 else "down", "knock": "out"}
    return {**vanilla, **terms, "strike": 100 * (vanilla["strike"] / 100) ** 0.2}


def shifted(market, shift):
    """As vega moves it."""
    volatility = market["volatility"]
    if isinstance(volatility, float):
        return {**market, "volatility": volatility + shift}
    if volatility["type"] == "local":
        return {**market, "volatility": {**volatility, "values": np.add(volatility["values"], shift)}}
    variances = {name: (math.sqrt(volatility[name]) + shift) ** 2 for name in ("v0", "theta")}
    return {**market, "volatility": volatility | variances}


def _slope_and_bend(price, bump):
    """At 0, by differences of the fourth order."""
    values = np.array([price(bump * multiple) for multiple in range(-2, 3)])
    return values @ [1, -8, 0, 8, -1] / (12 * bump), values @ [-1, 16, -30, 16, -1] / (12 * bump**2)


def _with_greeks(price, market):
    delta, gamma = _slope_and_bend(lambda bump: price({**market, "spot": 100 + bump}), 0.02)
    vega, _ = _slope_and_bend(lambda shift: price(shifted(market, shift)), 5e-4)
    return {"price": price(market), "delta": delta, "gamma": gamma, "vega": vega}


def black_scholes(random):
    market = {**_carry(random), "volatility": _log_uniform(random, 0.08, 0.9)}
    contract = _knock_out(random, _vanilla(random, market["volatility"]), market["volatility"])
    kind = ql.Barrier.UpOut if contract["direction"] == "up" else ql.Barrier.DownOut

    def price(moved):
        option = ql.BarrierOption(kind, contract["barrier"], 0, peer.payoff(contract), peer.exercise(contract))
        return peer.worth(option, ql.AnalyticBarrierEngine(peer.black_scholes(moved)))

    return Case(contract, market, _with_greeks(price, market))


def _variance(random):
    """From tame to a kappa of 30 and a xi of 4. Most of these break Feller's condition."""
    kappa = _log_uniform(random, 0.3, 30)
    return {
        "type": "heston",
        "v0": _log_uniform(random, 0.01, 0.2),
        "kappa": kappa,
        "theta": _log_uniform(random, 0.02, 0.15),
        "xi": min(_log_uniform(random, 0.25, 1) * math.sqrt(1 + kappa), 4),
        "rho": random.uniform(-0.95, 0.2),
    }


def _fourier(contract, market):
    model = peer.heston(market)
    engine = ql.BatesEngine if "jumps" in market else ql.AnalyticHestonEngine
    return peer.vanilla({**contract, "type": "european"}, engine(model, 1e-11, 1_000_000))


def heston(random, **more):
    market = {**_carry(random), "volatility": _variance(random), **more}
    contract = _vanilla(random, math.sqrt(market["volatility"]["v0"]))
    return Case(contract, market, _with_greeks(lambda moved: _fourier(contract, moved), market))


def bates(random):
    jumps = {"intensity": _log_uniform(random, 0.2, 3), "mean": random.uniform(-0.2, 0.05)}
    return heston(random, jumps={**jumps, "volatility": random.uniform(0.03, 0.2)})


def heston_barrier(random):
    """With no correlation and no carry, a down-and-out call is a call less a reflected put (Carr's symmetry)."""
    market = {"spot": 100, "rate": 0.03, "dividend_yield": 0.03, "volatility": {**_variance(random), "rho": 0}}
    volatility = math.sqrt(market["volatility"]["v0"])
    call = {**_vanilla(random, volatility, longest=720), "option": "call"}
    level = 100 * math.exp(-random.uniform(0.3, 1.5) * volatility * math.sqrt(call["expiry"]))
    call["strike"] = strike = max(call["strike"], level)
    put = {**call, "option": "put", "strike": level**2 / strike}
    contract = {**call, "type": "barrier", "barrier": level, "direction": "down", "knock": "out"}
    truth = _with_greeks(lambda moved: _fourier(call, moved) - strike / level * _fourier(put, moved), market)
    return Case(contract, market, truth)


def _local_market(random):
    level, spots, times = _log_uniform(random, 0.12, 0.45), np.array([40, 60, 75, 90, 103, 115, 140, 200]), [0, 0.4, 3]
    skew, smile, logs = random.uniform(-2, 0.5), random.uniform(0, 1.5), np.log(spots / 100)
    rows = [level * random.uniform(0.8, 1.25) * np.exp((skew + smile * logs) * logs / (1 + time)) for time in times]
    grid = {"type": "local", "times": times, "spots": spots.tolist(), "values": np.minimum(rows, 1).tolist()}
    return {**_carry(random), "volatility": grid}, level


def local(random):
    market, level = _local_market(random)
    vanilla = _vanilla(random, level, longest=1080)
    contract = [vanilla, {**vanilla, "type": "digital"}, _knock_out(random, vanilla, level)][random.integers(3)]
    return Case(contract, market, by_pde(contract, market))


def by_pde(contract, market):
    up, down = (pde.figures(contract, shifted(market, shift), market)["price"] for shift in (5e-4, -5e-4))
    return {**pde.figures(contract, market), "vega": (up - down) / 1e-3}


def american(random):
    """Under local volatility, which may be flat."""
    market, level = _local_market(random)
    if random.integers(2):
        market["volatility"]["values"] = np.full_like(market["volatility"]["values"], level).tolist()
    vanilla = _vanilla(random, level, longest=720)
    contract = {**vanilla, "type": "american", "strike": 100 * (vanilla["strike"] / 100) ** 0.5}
    case = Case(contract, market, by_pde(contract, market))
    return case if abs(case.truth["delta"]) < 0.99 else american(random)  # Exercise today leaves nothing to estimate.


def surface(random):
    """An SSVI surface, maybe with an overnight row or an earnings day. At a quote, the truth is Black and Scholes's."""
    market, level = _carry(random), _log_uniform(random, 0.12, 0.4)
    times = np.array([1 / 365, 0.02, 0.1, 0.103, 0.25, 0.5, 1, 2])[random.choice([0, 2]) :]
    earnings = random.choice([0, random.uniform(0.02, 0.06)]) ** 2
    at_the_money = (level**2 * times + earnings * (times > 0.1))[:, None]
    strikes = np.arange(50, 171, 2.5)
    logs = np.log(strikes / 100) - (market["rate"] - market["dividend_yield"]) * times[:, None]
    rho, steepness = random.uniform(-0.7, 0), random.uniform(0.3, 0.9) / (at_the_money + 0.002) ** 0.4
    variances = at_the_money / 2 * (1 + rho * steepness * logs + np.hypot(steepness * logs + rho, (1 - rho**2) ** 0.5))
    values = np.sqrt(variances / times[:, None])
    market["volatility"] = {"type": "surface", "times": times.tolist(), "strikes": strikes.tolist()}
    market["volatility"]["values"] = values.tolist()

    row = random.integers(len(times) - 5, len(times))
    column = np.abs(logs[row] - random.uniform(-1.5, 1) * at_the_money[row, 0] ** 0.5).argmin()
    expiry, strike, deviation = times[row], strikes[column], math.sqrt(variances[row, column])
    above = -logs[row, column] / deviation + deviation / 2
    delta = math.exp(-market["dividend_yield"] * expiry) * norm.cdf(above)
    price = 100 * delta - strike * math.exp(-market["rate"] * expiry) * norm.cdf(above - deviation)
    density = math.exp(-market["dividend_yield"] * expiry) * norm.pdf(above)
    truth = {"price": price, "delta": delta, "gamma": density / (100 * deviation), "vega": 100 * density * expiry**0.5}
    return Case({"type": "european", "option": "call", "strike": strike, "expiry": expiry}, market, truth)


MODELS = {each.__name__: each for each in (black_scholes, heston, bates, heston_barrier, local, surface, american)}
