"""Merton's jump diffusion: given the count of jumps, the spot is lognormal."""

import math

from greekfire.formulas.lognormal import InTheMoney, black
from greekfire.formulas.setting import NoFormula, Setting
from greekfire.kernel.functions import exp, log, total
from greekfire.kernel.value import number
from greekfire.models.market import Jumps

_MAX_TERMS = 256


def mean_jump(jumps: Jumps) -> float:
    """The expected relative move of the spot in one jump."""
    return math.expm1(jumps.mean + jumps.volatility**2 / 2)


def in_the_money(setting: Setting, jumps: Jumps, strike: float, side: float) -> InTheMoney:
    # The asset's part weighs each count by its growth too, which moves the counts that matter.
    typical = jumps.intensity * setting.expiry * max(1.0, 1 + mean_jump(jumps))
    terms = 8 * math.ceil((typical + 9 * math.sqrt(typical) + 9) / 8)
    if terms > _MAX_TERMS:
        raise NoFormula
    expected = number(jumps.intensity) * setting.time_left
    log_expected, level = log(expected), number(strike)
    growth, jump_variance = number(1 + mean_jump(jumps)), number(jumps.volatility**2)
    forward = setting.forward * exp(-expected * number(mean_jump(jumps)))
    variance, log_chance = setting.diffusive_variance, -expected
    parts = []
    for count in range(1, terms + 1):
        parts.append(black(forward, level, variance, side, log_chance))
        forward, variance = forward * growth, variance + jump_variance
        log_chance += log_expected - math.log(count)
    return InTheMoney(total(part.asset for part in parts), total(part.cash for part in parts))
