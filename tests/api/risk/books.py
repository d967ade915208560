"""Books and markets for the tests of risk, and Black's formula to hold them to."""

import numpy as np
from scipy.special import ndtr

import greekfire

FLAT = {"name": "A", "spot": 100, "volatility": 0.25, "rate": 0.04, "dividend_yield": 0.015}
_TIMES, _STRIKES = [0.25, 0.5, 1, 2], list(range(60, 150, 10))
PUT = {"type": "european", "option": "put", "strike": 90, "expiry": 1}
QUICK = {"backend": "numpy", "paths": 1 << 13}


def smile(time, strike):
    return 0.22 - 0.1 * np.log(strike / 100) / time**0.3 + 0.1 * np.log(strike / 100) ** 2


SURFACE = {
    "type": "surface",
    "times": _TIMES,
    "strikes": _STRIKES,
    "values": [[smile(t, k) for k in _STRIKES] for t in _TIMES],
}
SKEWED = FLAT | {"volatility": SURFACE}


def black(option, strike, expiry, spot=100, volatility=0.25, rate=0.04, dividend_yield=0.015, **_):
    side, forward = 1 if option == "call" else -1, spot * np.exp((rate - dividend_yield) * expiry)
    deviation = volatility * np.sqrt(expiry)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    return np.exp(-rate * expiry) * side * (forward * ndtr(side * d1) - strike * ndtr(side * (d1 - deviation)))


def slope(function, step=1e-4):
    return (function(step) - function(-step)) / (2 * step)


def scripted(text, expiry=1):
    return {"type": "script", "expiry": expiry, "events": [{"at": [expiry], "do": text}]}


def report(contract, market=FLAT, **fields):
    answer = greekfire.risk(trades=[{"contract": contract}], market=market, **fields)
    assert answer.trades[0].error is None, answer.trades[0].error
    return answer


def table(cells, field="value"):
    return np.array([table(each, field) if isinstance(each, tuple) else getattr(each, field) for each in cells])
