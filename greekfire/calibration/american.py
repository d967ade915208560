"""What the right of early exercise adds to an option's price, by a binomial tree at the option's own volatility.

The tree follows the market's curves. Cash dividends are escrowed: the spot is a lognormal part, plus the worth of the
dividends still to come before expiry. The European price is then Black's on the forward, as a surface quotes it.
"""

from collections.abc import Callable

import numpy as np

from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import Chain, Mask, Rows
from greekfire.core import limits
from greekfire.core.black import Array, black_price, black_vega, implied_deviation

_STEPS = 96
_OPTIONS_AT_ONCE = 256
_MOST_ITERATIONS = 12
_VOLATILITY_TOLERANCE = 2e-6
_WIDEST_DEVIATION = 10.0


class EarlyExercise:
    """The premiums of a chain's options in one market."""

    def __init__(self, chain: Chain, carry: Carry, pause: Callable[[], None]) -> None:
        self._chain = chain
        self._carry = carry
        self._pause = pause

    def at_volatilities(self, rows: Rows, volatilities: Array) -> Array:
        """0 where the volatility is NaN."""
        chain = self._chain
        premiums = np.zeros(len(rows))
        known = np.flatnonzero(np.isfinite(volatilities))
        for start in range(0, len(known), _OPTIONS_AT_ONCE):
            self._pause()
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
        volatilities[volatilities > 2 * limits.MAX_VOLATILITY] = np.nan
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


def early_exercise_premiums(carry: Carry, expiries: Array, strikes: Array, is_call: Mask, volatilities: Array) -> Array:
    """The tree's error falls as one over its steps, so two trees cancel most of it."""
    deviations = np.minimum(volatilities * np.sqrt(expiries), _WIDEST_DEVIATION)
    fine, coarse = (_tree(carry, expiries, strikes, is_call, deviations, steps) for steps in (_STEPS, _STEPS // 2))
    return np.maximum(2 * fine - coarse, 0.0)


def _tree(carry: Carry, expiries: Array, strikes: Array, is_call: Mask, deviations: Array, steps: int) -> Array:
    """The American price less the European. Arrays have a row for each date or node, and a column for each option."""
    times = np.linspace(0, 1, steps + 1)[:, None] * expiries
    discounts = carry.discount(times)
    forwards = carry.forward(times)
    growth = carry.forward_before_dividends(times)
    lognormal_means = forwards[-1] * growth / growth[-1]
    move = deviations / np.sqrt(steps)
    # Up and down are equally likely. Dividing by the cosh keeps each date's mean.
    levels = np.exp(np.arange(-steps, steps + 1)[:, None] * move)
    shrink = np.cosh(move) ** -np.arange(steps + 1)[:, None]
    # Today's worth of exercise on a date is `per_level` times the node's level, plus `fixed`.
    signed_discounts = np.where(is_call, 1.0, -1.0) * discounts
    per_level = signed_discounts * lognormal_means * shrink
    fixed = signed_discounts * (forwards - lognormal_means - strikes)

    # Black's formula takes the last step, which smooths the payoff's kink.
    last_forwards = forwards[-1] * shrink[-2] * levels[1:-1:2]
    european = discounts[-1] * black_price(last_forwards, strikes, move, is_call)
    american = european
    for date in range(steps - 1, -1, -1):
        american = np.maximum(american, per_level[date] * levels[steps - date : steps + date + 1 : 2] + fixed[date])
        if date:
            american = (american[1:] + american[:-1]) / 2
            european = (european[1:] + european[:-1]) / 2
    premiums = american[0] - european[0]
    return np.where(premiums > 1e-13 * american[0], premiums, 0.0)
