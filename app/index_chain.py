"""A made-up index chain: a known smile, priced in ticks with noisy spreads, and zero bids in the wings."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

SPOT = 6000.0
RATE = 0.04
YIELD = 0.013
_TICK = 0.05


def forward(expiry: float) -> float:
    return float(SPOT * np.exp((RATE - YIELD) * expiry))


def volatility(expiry: float, strikes: ArrayLike) -> NDArray[np.float64]:
    """An SSVI surface, with a skew that steepens toward short expiries."""
    at_the_money = expiry * (0.2 - 0.04 * np.exp(-2 * expiry)) ** 2
    stretched = np.log(np.divide(strikes, forward(expiry))) * 0.9 / np.sqrt(at_the_money * (1 + at_the_money))
    rho = -0.7
    variance = at_the_money / 2 * (1 + rho * stretched + np.sqrt((stretched + rho) ** 2 + 1 - rho**2))
    return np.asarray(np.sqrt(variance / expiry))


def price(expiry: float, strikes: ArrayLike, option: str) -> NDArray[np.float64]:
    side = 1 if option == "call" else -1
    deviation = volatility(expiry, strikes) * np.sqrt(expiry)
    d1 = np.log(np.divide(forward(expiry), strikes)) / deviation + deviation / 2
    worth = forward(expiry) * special.ndtr(side * d1) - np.multiply(strikes, special.ndtr(side * (d1 - deviation)))
    return np.asarray(np.exp(-RATE * expiry) * side * worth)


def index_chain(expiry_count: int, strike_count: int, seed: int = 0) -> dict[str, Any]:
    """A calibration request, with expiries from two days to five years. Each spread holds the true price."""
    random = np.random.default_rng(seed)
    days = np.arange(expiry_count) + np.geomspace(2, 1826 - expiry_count, expiry_count).round()
    quotes = []
    for expiry in (days / 365).tolist():
        reach = 0.18 * np.sqrt(expiry) * np.sinh(np.linspace(-2.5, 1.8, strike_count))
        strikes = np.unique((forward(expiry) * np.exp(reach)).round(1))
        for option in ("call", "put"):
            prices = price(expiry, strikes, option)
            below, above = (0.1 + 0.003 * prices) * random.uniform(0.3, 1, (2, len(strikes)))
            bids = np.maximum(np.floor((prices - below) / _TICK) * _TICK, 0).round(2)
            asks = (np.ceil((prices + above) / _TICK) * _TICK).round(2)
            quotes += [
                {"expiry": expiry, "strike": strike, "option": option, "bid": bid, "ask": ask}
                for strike, bid, ask in zip(strikes.tolist(), bids.tolist(), asks.tolist(), strict=True)
            ]
    return {"market": {"spot": SPOT}, "quotes": quotes}
