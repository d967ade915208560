"""Normals from words, worked out in float32: Box and Muller's pair, and the quantile.

That takes under half the time of float64, and a normal needs no more: the rounding is like a little independent noise.
The polynomials are least-squares fits, each coefficient rounded to float32 before the next was fitted.
"""

import math

from greekfire.kernel import single
from greekfire.kernel.value import Value

# -2 log(1 + f) / f, for 1 + f between the roots of a half and of two
_LOG = (
    *(-0.172153473, 0.28832823, -0.300432503, 0.331148744, -0.398959935),
    *(0.500043273, -0.666690886, 0.999999762, -1.99999988),
)
# sin(pi t) / t and -cos(pi t), in the square of t, for |t| up to a half
_SINE = (0.0768851414, -0.597844839, 2.54999042, -5.16770363, 3.1415925)
_COSINE = (-0.220178008, 1.33214247, -4.05845881, 4.93479586, -1.0)
# The quantile at p over 2 p - 1, in the root of -2 log(4 p (1 - p)) less 1.5, which is smooth out to the last word
_QUANTILE = (
    *(1.2927693e-09, -3.0126756e-08, 2.610195e-07, -8.5847813e-07, -8.0035625e-07, 1.0770155e-05),
    *(-4.767302e-06, -7.135703e-05, -5.040905e-06, 0.00042540126, 0.0007285591, -0.002178749),
    *(-0.009007011, -0.00391531, 0.18664108, 0.52775145, 1.6382465),
)


def _scaled_uniform(integer: Value) -> Value:
    """2^31 u, from an integer of 31 bits."""
    return single.add(single.of_signed(integer), 0.5)


def _radius(scaled: Value) -> Value:
    """The root of -2 log u, from 2^31 u."""
    # In its bits, split u into a power of two and a factor near one.
    split = scaled - single.bits(2**31 * math.sqrt(0.5))
    exponent = single.of_signed(split & (0xFFFFFFFF ^ single.FRACTION))  # times 2^23
    excess = single.add((split & single.FRACTION) + single.bits(math.sqrt(0.5)), -1.0)
    of_power = single.multiply(exponent, -2 * math.log(2) / 2**23)
    return single.sqrt(single.multiply_add(excess, single.polynomial(excess, _LOG), of_power))


def normal_pair(first: Value, second: Value) -> tuple[Value, Value]:
    """The radius times the cosine and the sine of an angle that runs from -pi to pi with the second word."""
    radius, signed = _radius(_scaled_uniform(first >> 1)), single.of_signed(second)
    from_quarter_turn = single.multiply_add(signed & (single.SIGN - 1), 2.0**-31, -0.5)
    square = single.multiply(from_quarter_turn, from_quarter_turn)
    along = single.multiply(single.multiply(radius, from_quarter_turn), single.polynomial(square, _SINE))
    across = single.multiply(radius, single.polynomial(square, _COSINE)) ^ (second & single.SIGN)
    return single.to_real(along), single.to_real(across)


def normal_at(word: Value) -> Value:
    """The normal quantile of the word's share of 2^32."""
    is_high = 0 - (word >> 31)  # in every bit
    tails = _scaled_uniform(word ^ is_high)  # the chance of a normal further from zero
    middle = single.multiply_add(tails, -(2.0**-31), 1.0)
    x = single.add(_radius(single.multiply_add(tails, middle, tails)), -1.5)
    square = single.multiply(x, x)  # Two chains of half the length take half the time.
    ratio = single.multiply_add(
        single.polynomial(square, _QUANTILE[1::2]), x, single.polynomial(square, _QUANTILE[::2])
    )
    return single.to_real(single.multiply(middle, ratio) ^ (word & single.SIGN) ^ single.SIGN)
