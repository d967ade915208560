"""A market's discount factors and forwards, and the curves that give it chosen ones."""

from typing import Literal

import numpy as np

from greekfire.core import limits
from greekfire.core.black import Array
from greekfire.core.curves import ZeroCurve, curve_of
from greekfire.core.short_limits import most_rate
from greekfire.models.market import Market
from greekfire.models.surface import Surface
from greekfire.models.tidy import forwards_of

CurveName = Literal["rate", "dividend_yield"]

_MOST_ITERATIONS = 60


class Carry:
    def __init__(self, market: Market) -> None:
        self.market = market
        self.spot = market.underlyings[0].spot
        self._rate = curve_of(
            market.quanto.rate if market.quanto else market.rate
        )  # Quotes are in the asset's currency.
        self._forwards = forwards_of(market, market.underlyings[0])

    def discount(self, times: Array) -> Array:
        return np.exp(-self._rate.integral(times))

    def forward(self, times: Array) -> Array:
        return self._forwards.kept(times) * (self._forwards.gross(times) - self._forwards.paid(times))

    def forward_before_dividends(self, times: Array) -> Array:
        """What the forward would be with no cash dividends."""
        return self._forwards.kept(times) * self._forwards.gross(times)

    def in_own_currency(self, surface: Surface) -> Market:
        """The market that the quotes are of, with this volatility."""
        market = self.market
        rate = market.quanto.rate if market.quanto else market.rate
        return market.model_copy(update={"volatility": surface, "rate": rate, "quanto": None, "discount_spread": 0.0})

    def late_dividends(self, expiry: float) -> float:
        """The cash dividends as worth at `expiry`, each weighted by the share of the time that passes before it."""
        paid = [each for each in self.market.dividends if each.amount and 0 < each.time <= expiry]
        times = np.array([each.time for each in paid])
        growth = self.forward_before_dividends(np.array([expiry])) / self.forward_before_dividends(times)
        return float(np.sum(np.array([each.amount for each in paid], float) * growth * times / expiry))

    def with_curve(self, name: CurveName, times: Array, values: Array, decimals: int = 15) -> "Carry":
        """The values are held within their limits. A flat curve becomes one number, if a number may be so large."""
        values = _limited(name, times, values.round(decimals)) + 0.0
        is_flat = (values == values[0]).all() and abs(values[0]) <= limits.MAX_RATE
        curve = float(values[0]) if is_flat else ZeroCurve.model_construct(times=_floats(times), values=_floats(values))
        return Carry(self.market.model_copy(update={name: curve}))

    def with_forwards(self, name: CurveName, times: Array, forwards: Array, decimals: int = 15) -> "Carry":
        """Sets one curve so as to give these forwards. It takes rounds, because cash dividends grow at that curve."""
        sign = 1 if name == "rate" else -1
        values = curve_of(getattr(self.market, name)).integral(times) / times
        carry = self.with_curve(name, times, values)
        for _ in range(_MOST_ITERATIONS):
            gross = carry.forward_before_dividends(times)
            wanted = forwards + (gross - carry.forward(times))
            moved = _limited(name, times, values + sign * np.log(wanted / gross) / times)
            is_settled = np.abs((moved - values) * times).max() < 1e-13
            values = moved
            if is_settled:
                break
            carry = self.with_curve(name, times, values)
        return self.with_curve(name, times, values, decimals)


def _limited(name: CurveName, times: Array, values: Array) -> Array:
    """No rate of interest is so large as a short yield may be."""
    most = most_rate(times) if name == "dividend_yield" else limits.MAX_RATE
    return np.asarray(np.clip(values, -most, most))


def _floats(values: Array) -> tuple[float, ...]:
    return tuple(values.tolist())
