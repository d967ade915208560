"""What the right of early exercise adds to an option's price, by a binomial tree at the option's own volatility.

The tree follows the market's curves. Cash dividends are escrowed: the spot is a lognormal part, plus the worth of the
dividends still to come before expiry. The European price is then Black's on the forward, as a surface quotes it.
"""

from typing import Protocol

import numpy as np

from greekfire.core.black import black_price
from greekfire.core.timeline import Array, Flags

_STEPS = 96
_WIDEST_DEVIATION = 10.0


class Carry(Protocol):
    def discount(self, times: Array) -> Array: ...

    def forward(self, times: Array) -> Array: ...

    def forward_before_dividends(self, times: Array) -> Array: ...


def early_exercise_premiums(
    carry: Carry, expiries: Array, strikes: Array, is_call: Flags, volatilities: Array
) -> Array:
    """The tree's error falls as one over its steps, so two trees cancel most of it."""
    deviations = np.minimum(volatilities * np.sqrt(expiries), _WIDEST_DEVIATION)
    fine, coarse = (_tree(carry, expiries, strikes, is_call, deviations, steps) for steps in (_STEPS, _STEPS // 2))
    return np.maximum(2 * fine - coarse, 0.0)


def _tree(carry: Carry, expiries: Array, strikes: Array, is_call: Flags, deviations: Array, steps: int) -> Array:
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
