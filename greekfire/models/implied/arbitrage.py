"""Arbitrage in the quotes themselves, which no interpolation could mend.

Calls must fall and be convex in strike, and rise with time. The dearest calls that do so, with no quote raised by more
than a given move, are the convex hull below the raised quotes. A quote still above it when lowered is an arbitrage.
"""

from typing import NamedTuple

import numpy as np
import scipy

from greekfire.core.black import black_price
from greekfire.core.curves import Array
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.implied.quotes import Forwards

# As a fraction of the forward. Rounding a quote far in the wings can leave this much, and it is worth nothing.
_TOLERANCE = 1e-7
_BISECTIONS = 10


class Arbitrage(NamedTuple):
    row: int
    column: int
    message: str


class QuotedCalls:
    """The call prices of a grid of quotes, to check for arbitrage.

    `volatilities` has a row for each time, and NaN where there is no quote.
    """

    def __init__(self, times: Array, strikes: Array, volatilities: Array, forwards: Forwards) -> None:
        self._times = times
        self._strikes = strikes
        self._is_quoted = np.isfinite(volatilities)
        self._volatilities = np.nan_to_num(volatilities)
        kept = forwards.kept(times)[:, None]  # Both sides are restated as if no proportional dividend had been paid.
        self._net = forwards.net(times)[:, None] / kept
        self._scaled_strikes = strikes / kept
        self._gross = forwards.gross(times)[:, None]
        self._moneyness = (self._scaled_strikes + self._gross - self._net) / self._gross

    def arbitrage(self, move: float = 0.0) -> Arbitrage | None:
        """One that remains however each volatility is moved, by up to `move`."""
        lowered = np.where(self._is_quoted, self._calls(-move), 0)
        raised = self._calls(move)
        for row in with_checkpoints(np.flatnonzero(self._is_quoted.any(axis=1)).tolist()):
            quoted = self._is_quoted[row]
            # A call struck at 0 is worth the forward.
            share = self._net[row] / self._gross[row]
            x = np.concatenate([1 - share, self._moneyness[row, quoted]])
            calls = np.concatenate([share, raised[row, quoted]])
            hull = _falling_convex_hull(x, calls)
            excess = lowered[: row + 1] - np.interp(self._moneyness[: row + 1], [0, *x], [1, *hull])
            if excess[row].max() > _TOLERANCE:
                return self._in_strike(row, excess[row], lowered[row], raised[row])
            if excess.max() > _TOLERANCE:
                return self._in_time(row, *divmod(int(excess.argmax()), len(self._strikes)))
        return None

    def least_move(self, most: float) -> float:
        """The least, up to `most`, that the largest move of a repair can be."""
        low, high = 0.0, most
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.arbitrage(middle) else (low, middle)
        return high

    def _calls(self, move: float) -> Array:
        """As fractions of the gross forward."""
        deviations = np.maximum(self._volatilities + move, 0) * np.sqrt(self._times)[:, None]
        return black_price(self._net, self._scaled_strikes, deviations, True) / self._gross

    def _in_strike(self, row: int, excess: Array, lowered: Array, raised: Array) -> Arbitrage:
        rise = lowered - np.minimum.accumulate(np.where(self._is_quoted[row], raised, np.inf))
        if rise.max() > _TOLERANCE:
            why = "the call costs more than one at a lower strike; lower this volatility, or raise that one"
            return self._named(row, int(rise.argmax()), "call spread", why)
        why = "the call costs more than the mix of its neighbours in strike; lower this volatility, or raise theirs"
        return self._named(row, int(excess.argmax()), "butterfly", why)

    def _in_time(self, row: int, earlier: int, column: int) -> Arbitrage:
        distances = np.abs(self._moneyness[row] - self._moneyness[earlier, column])
        nearest = int(np.where(self._is_quoted[row], distances, np.inf).argmin())
        time = self._times[earlier]
        why = f"the option is worth less than at time {time:g}; raise this volatility, or lower that one"
        return self._named(row, nearest, "calendar", why)

    def _named(self, row: int, column: int, kind: str, why: str) -> Arbitrage:
        location = f"time {self._times[row]:g} and strike {self._strikes[column]:g}"
        return Arbitrage(row, column, f"{kind} arbitrage at {location}: {why}")


def _falling_convex_hull(x: Array, y: Array) -> Array:
    """The greatest convex function below the points that never rises: its slopes are their isotonic regression."""
    gaps = np.maximum(np.diff(x), 1e-100)
    slopes = scipy.optimize.isotonic_regression(np.diff(y) / gaps, weights=gaps).x
    return np.asarray(y[0] + np.concatenate([[0.0], np.cumsum(np.minimum(slopes, 0) * gaps)]))
