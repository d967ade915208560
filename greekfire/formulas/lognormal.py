"""A lognormal spot: Black's formula, and Merton's sum of it over the count of jumps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from greekfire.core.curves import Quote
from greekfire.core.params import real
from greekfire.formulas.integrals import IntegratedVariance, integrated_variance
from greekfire.formulas.parts import Binaries, Forward, InTheMoney
from greekfire.formulas.setting import JumpLaw, Law, NoFormula, Setting
from greekfire.kernel.functions import exp, log, scaled_cdf, sqrt, total
from greekfire.kernel.value import Operand, Value

_MAX_TERMS = 256
_TERMS_STEP = 8  # Counts of terms are rounded up to a multiple of this, so that few Specs serve every intensity.


def black(forward: Value, strike: Value, variance: Value, side: int, log_weight: Operand = 0.0) -> InTheMoney:
    """For a lognormal level, whose log has this variance. Both parts are scaled by exp(log_weight)."""
    deviation = sqrt(variance)
    distance = log(forward / strike) / deviation
    d1 = distance + 0.5 * deviation
    d2 = distance - 0.5 * deviation
    return InTheMoney(forward * scaled_cdf(log_weight, side * d1), scaled_cdf(log_weight, side * d2))


class _Quotes(NamedTuple):
    times: Sequence[float]
    values: Sequence[float]


class LognormalLaw(Law):
    """The law of the spot under Black-Scholes. `volatility` is one number, or implied volatilities by expiry."""

    def __init__(self, volatility: Quote) -> None:
        self._volatility = volatility

    def name(self, jumps: JumpLaw | None) -> str:
        return "Merton" if jumps else "Black-Scholes"

    def lognormal_volatility(self) -> Quote:
        return self._volatility

    def floored(self, floor: float, expiry: float) -> Law:
        quote = self._volatility
        if isinstance(quote, float | int):
            return self if quote >= floor else LognormalLaw(floor)
        if min(quote.values) >= floor:
            return self
        return LognormalLaw(_Quotes(quote.times, [max(value, floor) for value in quote.values]))

    def binaries(self, setting: Setting, strike: float, side: int) -> Binaries:
        variance = integrated_variance(self._volatility, setting.expiry)
        jumps = setting.jumps
        if not jumps:
            return _BlackScholes(variance, real(strike), side)
        return _Merton(
            variance=variance,
            strike=real(strike),
            side=side,
            intensity=real(jumps.intensity),
            mean_move=real(jumps.mean_move),
            jump_variance=real(jumps.volatility**2),
            terms=_merton_terms(jumps, setting.expiry),
        )


class _BlackScholes(Binaries):
    variance: IntegratedVariance
    strike: Value
    side: int

    def value(self, forward: Forward) -> InTheMoney:
        return black(forward.price, self.strike, self.variance.value() + forward.added_variance, self.side)


def _merton_terms(jumps: JumpLaw, expiry: float) -> int:
    # The asset's part weighs each count by its growth too, which moves the counts that matter.
    typical = jumps.intensity * expiry * max(1.0, 1 + jumps.mean_move)
    terms = _TERMS_STEP * math.ceil((typical + 9 * math.sqrt(typical) + 9) / _TERMS_STEP)
    if terms > _MAX_TERMS:
        raise NoFormula
    return terms


class _Merton(Binaries):
    """The law of the spot under Merton's model. Given the count of jumps, which is Poisson, the spot is lognormal."""

    variance: IntegratedVariance
    strike: Value
    side: int
    intensity: Value
    mean_move: Value
    jump_variance: Value
    terms: int

    def value(self, forward: Forward) -> InTheMoney:
        expected_jumps = self.intensity * forward.time_left
        mean = forward.price * exp(-expected_jumps * self.mean_move)
        variance = self.variance.value() + forward.added_variance
        log_probability = -expected_jumps
        parts = []
        for count in range(1, self.terms + 1):
            parts.append(black(mean, self.strike, variance, self.side, log_probability))
            mean *= 1.0 + self.mean_move
            variance += self.jump_variance
            log_probability += log(expected_jumps) - math.log(count)
        return InTheMoney(total(part.asset for part in parts), total(part.cash for part in parts))
