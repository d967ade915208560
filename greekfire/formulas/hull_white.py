"""The integrals of Hull-White's bond volatility, and what its rates do to a lognormal spot (Merton, 1973)."""

import math
from typing import NamedTuple

from greekfire.core.params import Lowered
from greekfire.formulas.integrals import shifted
from greekfire.kernel.functions import at_least, at_most, exp, polynomial, select
from greekfire.kernel.value import Value

_JOIN = 0.5  # Below this product of reversion and time, the closed forms cancel, and a series takes over.
_SERIES = tuple(1 / math.factorial(k + 3) for k in reversed(range(13)))


class Duration(NamedTuple):
    """B(t) = (1 - exp(-a t)) / a: how a bond's log price falls with the short rate. With no reversion it is t."""

    at_end: Value
    mean: Value  # over the times until then
    variance: Value  # over the same

    @classmethod
    def of(cls, reversion: Value, time: Value) -> "Duration":
        x = reversion * time
        # Each of the three is the one before less its first Taylor term, over -x. The guards lie beyond the join.
        third = polynomial(-at_most(x, 2 * _JOIN), _SERIES)
        second = 0.5 - x * third
        series = 1.0 - x * second, second, third
        inverse = 1.0 / at_least(x, _JOIN / 2)
        first = (1.0 - exp(-x)) * inverse
        second = (1.0 - first) * inverse
        closed = first, second, (0.5 - second) * inverse
        first, second, third = (select(x < _JOIN, *pair) for pair in zip(series, closed, strict=True))
        return cls(time * first, time * second, time * time * first * (0.5 * second - third))

    @property
    def mean_square(self) -> Value:
        return self.mean * self.mean + self.variance


class RateEffect(Lowered):
    """On the law of a spot at expiry, under the measure of the bond that matures when it is paid."""

    reversion: Value
    volatility: Value
    correlation: Value
    spot_volatility: Value
    lag: Value  # from expiry to the payment
    follows_rate: bool  # unlike a future or a quanto

    @property
    def _covariance(self) -> Value:
        return self.correlation * self.volatility * (self.spot_volatility + shifted("volatility"))

    def added_variance(self, time: Value) -> Value:
        duration = Duration.of(self.reversion, time)
        added = time * (
            2.0 * self._covariance * duration.mean + self.volatility * self.volatility * duration.mean_square
        )
        return float(self.follows_rate) * added

    def convexity(self, time: Value) -> Value:
        """The log of the spot's mean over its forward."""
        duration, later = Duration.of(self.reversion, time), Duration.of(self.reversion, self.lag).at_end
        with_rate = self._covariance * duration.at_end
        if not self.follows_rate:
            return -later * with_rate - self._covariance * time * duration.mean
        spread = self.volatility * duration.at_end
        return -later * (with_rate + 0.5 * spread * spread)
