"""Implied volatility quotes as option prices: cash dividends taken out of them, and arbitrage found in them."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from greekfire.core.curves import Array, Curve
from greekfire.core.errors import Refusal
from greekfire.models.market import Dividend, Surface

# As a fraction of the forward. Rounding a quote far in the wings can leave this much, and it is worth nothing.
_TOLERANCE = 1e-7
_LEAST_DEVIATION = 1e-7
_NEWTON_STEPS = 60


class Forwards:
    """The spot with its cash dividends added back (each grown at the carry since) never drops: call it the gross spot.

    A call on the spot is a call on the gross spot, struck higher by the dividends `paid`.
    """

    def __init__(
        self,
        spot: float,
        rate: Curve,
        dividend_yield: Curve,
        dividends: Sequence[Dividend] = (),
        rate_shift: float = 0.0,
        today: float = 0.0,
    ) -> None:
        self._spot, self._rate, self._yield, self._shift, self.today = spot, rate, dividend_yield, rate_shift, today
        self._dividends = np.array(sorted((each.time, each.amount) for each in dividends)).reshape(-1, 2).T

    def _growth(self, times: Array) -> Array:
        def from_zero(times: Array) -> Array:
            return self._rate.integral(times) - self._yield.integral(times) + self._shift * times

        # A curve's integral stops at time 0, and a central difference moves today to before that.
        initial = self._rate.initial - self._yield.initial + self._shift
        return np.exp(from_zero(times) - initial * self.today)

    def carry(self, times: Array) -> Array:
        """The instantaneous rate less the yield."""
        step = 1e-6
        rate, income = (curve.integral(times + step) - curve.integral(times) for curve in (self._rate, self._yield))
        return (rate - income) / step + self._shift

    def gross(self, times: Array) -> Array:
        return self._spot * self._growth(times)

    def paid(self, times: Array) -> Array:
        dates, amounts = self._dividends
        worth_today = np.concatenate([[0.0], np.cumsum(amounts / self._growth(dates))])
        return np.asarray(worth_today[np.searchsorted(dates, times, side="right")] * self._growth(times))


def _log_time_value(log_moneyness: Array, deviation: Array) -> tuple[Array, Array]:
    """The log of an out-of-the-money option over sqrt(forward * strike), and its derivative in the deviation."""
    x = -np.abs(log_moneyness)
    d1 = x / deviation + deviation / 2
    near, far = special.log_ndtr(d1) + x / 2, special.log_ndtr(d1 - deviation) - x / 2
    value = near + np.log(np.maximum(-np.expm1(far - near), 1e-300))
    return value, np.exp(np.minimum(x / 2 - d1 * d1 / 2 - value, 700)) / np.sqrt(2 * np.pi)


def _net_forwards(surface: Surface, forwards: Forwards) -> tuple[Array, Array]:
    times = np.array(surface.times)
    gross, paid = forwards.gross(times), forwards.paid(times)
    if (paid >= gross).any():
        time = times[np.argmax(paid >= gross)]
        raise Refusal(("market", "dividends"), f"they leave no forward for the quotes at time {time:g}; send less")
    return (gross - paid)[:, None], paid[:, None]


def gross_quotes(surface: Surface, forwards: Forwards, volatility_shift: float = 0.0) -> tuple[Array, Array]:
    """The log strikes and implied volatilities of the same options, seen as options on the gross spot."""
    net, paid = _net_forwards(surface, forwards)
    strikes, volatilities = np.array(surface.strikes), np.abs(np.array(surface.values) + volatility_shift)
    if not paid.any():
        return np.log(strikes + paid), volatilities
    root_time = np.sqrt(np.array(surface.times) - forwards.today)[:, None]
    deviation = np.maximum(volatilities * root_time, _LEAST_DEVIATION)
    scale = np.sqrt(net * strikes / ((net + paid) * (strikes + paid)))
    target = _log_time_value(np.log(strikes / net), deviation)[0] + np.log(scale)
    # The log price is concave in the deviation, so Newton's method climbs to it from below without overshooting.
    moneyness, deviation = np.log((strikes + paid) / (net + paid)), deviation * scale
    for _ in range(_NEWTON_STEPS):
        value, slope = _log_time_value(moneyness, deviation)
        step = np.clip((target - value) / np.maximum(slope, 1e-300), -deviation / 2, deviation)
        deviation = deviation + step
        if (np.abs(step) < 1e-10 * deviation).all():
            break
    return np.log(strikes + paid), deviation / root_time


def check_quotes(surface: Surface, forwards: Forwards) -> None:
    """Refuse only what no interpolation could mend: calls must fall and be convex in strike, and rise with time."""
    net, paid = _net_forwards(surface, forwards)
    strikes = np.array(surface.strikes)
    deviations = np.maximum(np.array(surface.values) * np.sqrt(surface.times)[:, None], _LEAST_DEVIATION)
    time_values = np.exp(_log_time_value(np.log(strikes / net), deviations)[0]) * np.sqrt(net * strikes)
    # As fractions of the gross forward, and led by the call struck at 0.
    calls = np.hstack([net, np.maximum(net - strikes, 0) + time_values]) / (net + paid)
    moneyness = (np.concatenate([[0.0], strikes]) + paid) / (net + paid)

    def refusal(row: int, column: int, kind: str, why: str) -> Refusal:
        place = f"time {surface.times[row]:g} and strike {strikes[column]:g}"
        return Refusal(("market", "volatility", "values", row, int(column)), f"{kind} arbitrage at {place}: {why}")

    for row, (x, call) in enumerate(zip(moneyness, calls, strict=True)):
        if (rise := np.diff(call)).max() > _TOLERANCE:
            why = "the call costs more than the one at the strike below; lower this volatility, or raise that one"
            raise refusal(row, int(rise.argmax()), "call spread", why)
        share = (x[1:-1] - x[:-2]) / np.maximum(x[2:] - x[:-2], 1e-300)
        if (bulge := call[1:-1] - call[:-2] - share * (call[2:] - call[:-2])).max(initial=0) > _TOLERANCE:
            why = "the call costs more than the mix of its neighbours in strike; lower this volatility, or raise theirs"
            raise refusal(row, int(bulge.argmax()), "butterfly", why)
        # Between this row's quotes, convexity puts its calls on or below their chords.
        excess = calls[:row, 1:] - np.interp(moneyness[:row, 1:], [0, *x], [1, *call])
        if excess.max(initial=0) > _TOLERANCE:
            earlier, column = divmod(int(excess.argmax()), len(strikes))
            nearest = int(np.abs(x[1:] - moneyness[earlier, column + 1]).argmin())
            why = f"the option is worth less than at time {surface.times[earlier]:g}; raise this volatility"
            raise refusal(row, nearest, "calendar", f"{why}, or lower that one")
