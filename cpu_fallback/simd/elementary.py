"""exp, log, sinpi and cospi without branches or libm, good to a few units in the last place."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import avx512
from .ir import Value
from .polynomials import Fit, Reals


class _Format(NamedTuple):
    integer: str
    fraction_bits: int
    bias: int
    exp_limit: float  # exp is 0 or infinite well inside this
    ln2_head: float  # short enough that its product with any exponent is exact
    ln2_tail: float


_FORMATS = {
    "double": _Format("i64", 52, 1023, 800.0, 0.6931471803691238, 1.9082149292705877e-10),
    "float": _Format("i32", 23, 127, 120.0, 0.693359375, -2.1219444005469057e-4),
}
_LN2 = math.log(2)


def _exp_slope(r: Reals) -> Reals:
    return np.expm1(r) / r


def _sine_over_zeros(square: Reals) -> Reals:
    x = 0.5 - np.sqrt(square)
    return np.sin(np.pi * x) / (x * (1 - x))


_EXP_SLOPE = Fit(_exp_slope, -_LN2 / 2, _LN2 / 2, 10, 5)
_EXP_SLOPE_NEAR = {
    "double": Fit(_exp_slope, -_LN2 / 32, _LN2 / 32, 5, 2),
    "float": Fit(_exp_slope, -_LN2 / 64, _LN2 / 64, 5, 1),
}
_LOG_RATIO = Fit(lambda square: 2 * np.arctanh(np.sqrt(square)) / np.sqrt(square), 0.0, 0.04, 7, 3)
_SINE = Fit(_sine_over_zeros, 0.0, 0.25, 7, 4)
_COSINE = Fit(lambda square: np.pi * np.sinc(np.sqrt(square)), 0.0, 0.25, 8, 4)


def _mended(quick: Value, is_right: Value, careful: Callable[[Value], Value], x: Value) -> Value:
    """`quick`, unless a lane needs `careful`. The two agree to the last bit where both are right."""
    return x.code.when((is_right ^ 1).any(), lambda: [x.code.call_shared(careful, x)], [quick], rare=True)[0]


def exp(x: Value) -> Value:
    form = _FORMATS[x.element]
    x = x.at_least(-form.exp_limit).at_most(form.exp_limit)
    steps = 2 * avx512.register_lanes(x) if avx512.usable(x) else 1
    # Adding this rounds to a multiple of 1 / steps, and leaves that multiple in the low bits, with two biases.
    rounder: float = 1.5 * 2**form.fraction_bits / steps + 2 * form.bias
    rounded = x * (1 / _LN2) + rounder
    power, bits = rounded - rounder, rounded.view(form.integer)
    rest = x - power * form.ln2_head - power * form.ln2_tail
    if steps > 1:
        roots = [2 ** (step / steps) for step in range(steps)]
        low, high = (x.code.vector(half, x.element) for half in (roots[: steps // 2], roots[steps // 2 :]))
        root = avx512.look_up(low, high, bits)
        return avx512.scale(root * rest * _EXP_SLOPE_NEAR[x.element](rest) + root, power)
    # Two factors, since one power of 2 cannot reach both the subnormals and infinity.
    half = bits >> 1
    first, second = ((part << form.fraction_bits).view(x.element) for part in (half, bits - half))
    return (rest * _EXP_SLOPE(rest) + 1.0) * first * second


def log(x: Value) -> Value:
    if avx512.usable(x):
        return log_of_positive(x)
    form = _FORMATS[x.element]
    is_usual = (x > 2.0 ** (1 - form.bias)) & (x < math.inf)
    return _mended(log_of_positive(x), is_usual, _log_of_any, x)


def _log_of_any(x: Value) -> Value:
    form = _FORMATS[x.element]
    subnormal = x < 2.0 ** (1 - form.bias)
    mantissa, power = _mantissa_and_power(subnormal.where(x * 2**form.fraction_bits, x))
    power = power - subnormal.where(x.like(form.fraction_bits), 0.0)
    power = (x > 0.0).where((x < math.inf).where(power, x), x.equals(0.0).where(x.like(-math.inf), math.nan))
    return _log_from(mantissa, power)


def log_of_positive(x: Value) -> Value:
    """For a finite x that is not subnormal either."""
    if not avx512.usable(x):
        return _log_from(*_mantissa_and_power(x))
    mantissa = avx512.mantissa(x)
    return _log_from(mantissa, avx512.exponent(x) - avx512.exponent(mantissa))


def _log_from(mantissa: Value, power: Value) -> Value:
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return ratio * _LOG_RATIO(ratio * ratio) + power * _LN2


def _mantissa_and_power(x: Value) -> tuple[Value, Value]:
    """x as a number in [0.75, 1.5) times a power of 2."""
    form = _FORMATS[x.element]
    unit = 2**form.fraction_bits
    bits = x.view(form.integer) + unit // 2
    mantissa = ((bits & (unit - 1)) + (form.bias * unit - unit // 2)).view(x.element)
    biased = ((bits >> form.fraction_bits) | x.like(unit).view(form.integer)).view(x.element)
    return mantissa, biased - (unit + form.bias)


def sinpi(x: Value) -> Value:
    """For |x| <= 1. This and `cospi` are polynomials in one square, times factors that are exact at their zeros."""
    turned = 0.5 - abs(x)
    return x * (1.0 - abs(x)) * _SINE(turned * turned)


def cospi(x: Value) -> Value:
    turned = 0.5 - abs(x)
    return turned * _COSINE(turned * turned)
