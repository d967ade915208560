"""Takes the premium of early exercise out of a chain's American quotes."""

from collections.abc import Callable

import numpy as np

from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import Chain, Rows
from greekfire.core.black import Array, black_price, black_vega, implied_deviation
from greekfire.core.short_limits import most_volatility
from greekfire.engines.tree import early_exercise_premiums

_OPTIONS_AT_ONCE = 256
_MOST_ITERATIONS = 12
_VOLATILITY_TOLERANCE = 2e-6


class EarlyExercise:
    """The premiums of a chain's options in one market."""

    def __init__(self, chain: Chain, carry: Carry, checkpoint: Callable[[], None]) -> None:
        self._chain = chain
        self._carry = carry
        self._checkpoint = checkpoint

    def at_volatilities(self, rows: Rows, volatilities: Array) -> Array:
        """0 where the volatility is NaN."""
        chain = self._chain
        premiums = np.zeros(len(rows))
        known = np.flatnonzero(np.isfinite(volatilities))
        for start in range(0, len(known), _OPTIONS_AT_ONCE):
            self._checkpoint()
            part = known[start : start + _OPTIONS_AT_ONCE]
            options = (chain.expiries[rows[part]], chain.strikes[rows[part]], chain.is_call[rows[part]])
            premiums[part] = early_exercise_premiums(self._carry, *options, volatilities[part])
        return premiums * chain.premium_scales[rows]

    def implied(self, rows: Rows) -> tuple[Array, Array]:
        """The volatilities at which the options are worth their prices, and their premiums there.

        Both are NaN for a price that no volatility gives, such as one no higher than exercise would pay.
        """
        chain = self._chain
        expiries = chain.expiries[rows]
        strikes = chain.strikes[rows]
        is_call = chain.is_call[rows]
        prices = chain.prices[rows]
        forwards = self._carry.forward(expiries)
        discounts = self._carry.discount(expiries)
        root_times = np.sqrt(expiries)

        # With no premium the volatility is too high, so the search starts above the root.
        volatilities = implied_deviation(prices / discounts, forwards, strikes, is_call) / root_times
        volatilities[prices <= np.where(is_call, 1, -1) * (self._carry.spot - strikes)] = np.nan
        volatilities[volatilities > 2 * most_volatility(expiries)] = np.nan
        premiums = self.at_volatilities(rows, volatilities)
        premium_slopes = np.zeros(len(rows))
        for _ in range(_MOST_ITERATIONS):
            deviations = volatilities * root_times
            excess = discounts * black_price(forwards, strikes, deviations, is_call) + premiums - prices
            vegas = discounts * root_times * black_vega(forwards, strikes, deviations)
            slopes = np.maximum(vegas + premium_slopes, vegas / 20)
            # No step is of more than half the volatility.
            steps = excess / np.maximum(slopes, 2 * np.abs(excess) / volatilities + 1e-300)
            moving = np.flatnonzero((np.abs(steps) > _VOLATILITY_TOLERANCE) & (premiums > 0))
            if not len(moving):
                break
            volatilities[moving] -= steps[moving]
            moved = self.at_volatilities(rows[moving], volatilities[moving])
            premium_slopes[moving] = (premiums[moving] - moved) / steps[moving]
            premiums[moving] = moved
        volatilities[np.abs(excess) > chain.noise[rows] + 100 * _VOLATILITY_TOLERANCE * vegas] = np.nan
        return volatilities, np.where(np.isnan(volatilities), np.nan, premiums)
