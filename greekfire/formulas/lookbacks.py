"""Continuously monitored lookbacks."""

import numpy as np

from greekfire.formulas.setting import Formula, NoFormula, Setting, side_of
from greekfire.formulas.terminal import vanilla
from greekfire.kernel.functions import log, routine, scaled_cdf, scaled_density, sqrt, total, where
from greekfire.kernel.value import Value, lift, number
from greekfire.products.lookback import Lookback

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_SMALL_CARRY = 0.1


def lookback(contract: Lookback, setting: Setting) -> Formula:
    if contract.monitoring != "continuous":
        raise NoFormula
    strike, spot = contract.strike, setting.quoted_spot
    # 1 where the contract follows the maximum, and -1 where it follows the minimum.
    side = side_of(contract.option) * (-1 if strike is None else 1)
    furthest = max if side > 0 else min
    extremum = furthest(spot, contract.running_extremum or spot)
    if strike is None:
        paid = side * (number(extremum) - setting.forward) + _excess(setting, extremum, side)
        return Formula("Goldman-Sosin-Gatto", setting.discount * paid)
    level = furthest(extremum, strike)
    return Formula(
        "Conze-Viswanathan", setting.discount * (number(abs(level - strike)) + _excess(setting, level, side))
    )


def _excess(setting: Setting, level: float, side: float) -> Value:
    """How far the extremum is expected to pass a level that the spot has not passed yet."""
    carry = setting.constants().carry * setting.time_left
    if level == 0:
        return lift(0.0)
    (premium,) = _premium(log(setting.spot / number(level)), carry, sqrt(setting.diffusive_variance), side)
    return vanilla(setting, level, side) + setting.spot * premium


@routine("real")
def _premium(log_ratio: Value, carry: Value, deviation: Value, side: Value) -> tuple[Value]:
    """The excess over a vanilla's, per unit of spot: side * deviation * f(c) / c, with c = 2 * carry / deviation.

    f(0) is 0, so near zero carry the ratio is taken as the mean of f's slope between 0 and c.
    """
    distance, half = log_ratio / deviation, 0.5 * deviation

    def direct(c: Value) -> Value:
        return scaled_cdf(c * half, side * (distance + half + 0.5 * c))

    def mirrored(c: Value) -> Value:
        return scaled_cdf(-c * distance, side * (distance + half - 0.5 * c))

    def slope(c: Value) -> Value:
        return half * direct(c) + distance * mirrored(c) + side * scaled_density(c * half, distance + half + 0.5 * c)

    c = carry / half
    mean_slope = total(slope(c * float(1 + x) / 2) * float(w / 2) for x, w in zip(_NODES, _WEIGHTS, strict=True))
    ratio = where(abs(c) * (1.0 + deviation) < _SMALL_CARRY, mean_slope, (direct(c) - mirrored(c)) / c)
    return (side * deviation * ratio,)
