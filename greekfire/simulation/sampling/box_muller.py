"""Box and Muller's pair of normals from two words, worked out in float32.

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


def _radius(word: Value) -> Value:
    """The root of -2 log u, for a uniform u made of the word's top 31 bits."""
    scaled = single.add(single.of_signed(word >> 1), 0.5)  # 2^31 u
    # In its bits, split u into a power of two and a factor near one.
    split = scaled - single.bits(2**31 * math.sqrt(0.5))
    exponent = single.of_signed(split & (0xFFFFFFFF ^ single.FRACTION))  # times 2^23
    excess = single.add((split & single.FRACTION) + single.bits(math.sqrt(0.5)), -1.0)
    of_power = single.multiply(exponent, -2 * math.log(2) / 2**23)
    return single.sqrt(single.multiply_add(excess, single.polynomial(excess, _LOG), of_power))


def normal_pair(first: Value, second: Value) -> tuple[Value, Value]:
    """The radius times the cosine and the sine of an angle that runs from -pi to pi with the second word."""
    radius, signed = _radius(first), single.of_signed(second)
    from_quarter_turn = single.multiply_add(signed & (single.SIGN - 1), 2.0**-31, -0.5)
    square = single.multiply(from_quarter_turn, from_quarter_turn)
    along = single.multiply(single.multiply(radius, from_quarter_turn), single.polynomial(square, _SINE))
    across = single.multiply(radius, single.polynomial(square, _COSINE)) ^ (second & single.SIGN)
    return single.to_real(along), single.to_real(across)
