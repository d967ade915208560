"""Requests in a line, and a formula that owes nothing to the package."""

import math

import pytest
from pydantic import ValidationError
from scipy.stats import norm

from greekfire.api.analysis.ladder import LadderRequest, ladder
from greekfire.core.errors import Refusal, detail
from tests.support import MARKET

CALL = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
BARRIER = {**CALL, "type": "barrier", "barrier": 90, "direction": "down", "knock": "out"}
NOTE = {
    "type": "autocallable",
    "expiry": 1,
    "observations": 2,
    "autocall_barrier": 1.05,
    "coupon": 0.04,
    "coupon_barrier": 0.9,
    "protection_barrier": 0.8,
}
HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.06, "xi": 0.3, "rho": -0.7}
TWO_ASSETS = {
    "assets": [{"name": "A", "spot": 100, "volatility": 0.2}, {"name": "B", "spot": 50, "volatility": 0.3}],
    "correlation": 0.5,
    "rate": 0.05,
}


def body(contract=CALL, market=MARKET, simulation=(), **fields):
    simulation = {"seed": 1, "backend": "numpy", **dict(simulation)}
    return {"contract": contract, "market": market, "simulation": simulation, **fields}


def black_scholes(spot=100, volatility=0.25, expiry=1, rate=0.05, dividend_yield=0.02, strike=100):
    """A call's price, delta and gamma."""
    deviation, kept = volatility * math.sqrt(expiry), math.exp(-dividend_yield * expiry)
    d = (math.log(spot / strike) + (rate - dividend_yield) * expiry) / deviation + deviation / 2
    return {
        "price": spot * kept * norm.cdf(d) - strike * math.exp(-rate * expiry) * norm.cdf(d - deviation),
        "delta": kept * norm.cdf(d),
        "gamma": kept * norm.pdf(d) / (spot * deviation),
    }


def assert_refused(attempt, loc, words):
    with pytest.raises((Refusal, ValidationError)) as raised:
        attempt()
    (fault,) = detail(raised.value)
    assert tuple(fault["loc"]) == loc, fault
    assert words in fault["msg"]


def ladder_of(**request):
    return ladder(LadderRequest.model_validate(request))
