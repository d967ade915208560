"""Continuously monitored lookbacks: Goldman, Sosin and Gatto's floating strike, and Conze and Viswanathan's fixed."""

import numpy as np

from greekfire.core.params import real
from greekfire.formulas.parts import Always, Discounted, Forward, Vanilla, Worth, cash
from greekfire.formulas.setting import FlatMarket, Formula, Setting, side_of
from greekfire.kernel.functions import log, scaled_cdf, scaled_density, select, sqrt, total
from greekfire.kernel.value import Value

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_SMALL_CARRY = 0.1


def lookback_option(setting: Setting, option: str, strike: float | None, running_extremum: float | None) -> Formula:
    # 1 where the contract follows the maximum, and -1 where it follows the minimum.
    side = side_of(option) * (-1 if strike is None else 1)
    furthest = max if side > 0 else min
    extremum = furthest(setting.spot, running_extremum or setting.spot)
    if strike is None:
        forward_contract = Vanilla(Always(), real(extremum), -side)
        return Formula("Goldman-Sosin-Gatto", Discounted(forward_contract + _excess(setting, extremum, side)))
    level = furthest(extremum, strike)
    return Formula("Conze-Viswanathan", Discounted(cash(abs(level - strike)) + _excess(setting, level, side)))


def _excess(setting: Setting, level: float, side: int) -> Worth:
    """How far the extremum is expected to pass a level that the spot has not passed yet."""
    market = setting.flat_market()
    if level == 0:
        return cash(0.0)
    return Vanilla(setting.binaries(level, side), real(level), side) + _Premium(market, real(level), side)


class _Premium(Worth):
    """The excess over a vanilla's: spot * side * deviation * f(c) / c, with c = 2 * carry / deviation.

    f(0) is 0, so near zero carry the ratio is taken as the mean of f's slope between 0 and c.
    """

    market: FlatMarket
    level: Value
    side: int

    def value(self, forward: Forward) -> Value:
        side = self.side
        deviation = sqrt(self.market.variance_rate * forward.time_left)
        distance = log(forward.spot / self.level) / deviation
        half = 0.5 * deviation

        def direct(c: Value) -> Value:
            return scaled_cdf(c * half, side * (distance + half + 0.5 * c))

        def mirrored(c: Value) -> Value:
            return scaled_cdf(-c * distance, side * (distance + half - 0.5 * c))

        def slope(c: Value) -> Value:
            density = scaled_density(c * half, distance + half + 0.5 * c)
            return half * direct(c) + distance * mirrored(c) + side * density

        c = self.market.carry * forward.time_left / half
        mean_slope = total(slope(c * float(1 + x) / 2) * float(w / 2) for x, w in zip(_NODES, _WEIGHTS, strict=True))
        ratio = select(abs(c) * (1.0 + deviation) < _SMALL_CARRY, mean_slope, (direct(c) - mirrored(c)) / c)
        return forward.spot * (side * deviation * ratio)
