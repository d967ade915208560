"""The scaled complementary error function and the normal quantile."""

import math

import numpy as np
from scipy import special

from .elementary import log, log_of_positive
from .ir import Value
from .polynomials import Fit, Reals

_PIVOT = 4.0  # erfcx maps [0, pivot] and [pivot, infinity] to the two halves of [-1, 1]

# The quantile is smooth in depth = -log(4 p (1 - p)), as in Giles, "Approximating the erfinv function".
_TAIL_DEPTH = 6.25  # one draw in a thousand lies deeper
_LOG_DEPTHS = math.log(_TAIL_DEPTH), math.log(745.0)
_LOG_MIDDLE = sum(_LOG_DEPTHS) / 2


def _erfcx_times_distance(mapped: Reals) -> Reals:
    distance = 2 * _PIVOT / (mapped + 1)
    return np.asarray(special.erfcx(distance - _PIVOT) * distance)


def _quantile_at(depth: Reals) -> Reals:
    width = np.sqrt(-np.expm1(-depth))
    from_tail = -special.ndtri_exp(-depth - np.log(2 + 2 * width))
    return np.where(depth < 1, math.sqrt(2) * special.erfinv(width), from_tail)


def _centre(centred: Reals) -> Reals:
    depth = centred + _TAIL_DEPTH / 2
    return 2 * _quantile_at(depth) / np.sqrt(-np.expm1(-depth))


def _tail(centred: Reals) -> Reals:
    depth = np.exp(centred + _LOG_MIDDLE)
    return _quantile_at(depth) / np.sqrt(depth)


_ERFCX = Fit(_erfcx_times_distance, -1.0, 1.0, 21, 9)
_CENTRE = Fit(_centre, -_TAIL_DEPTH / 2, _TAIL_DEPTH / 2, 25, 9)
_TAIL = Fit(_tail, _LOG_DEPTHS[0] - _LOG_MIDDLE, _LOG_DEPTHS[1] - _LOG_MIDDLE, 37, 11)


def erfcx(x: Value) -> Value:
    """For x >= 0."""
    inverse = 1.0 / (x + _PIVOT)
    return inverse * _ERFCX(inverse * (2 * _PIVOT) - 1.0)


def ndtri(p: Value) -> Value:
    spread, side = p * 4.0 * (1.0 - p), p - 0.5
    central = side * _CENTRE(-_TAIL_DEPTH / 2 - log_of_positive(spread))
    deep = (spread > math.exp(-_TAIL_DEPTH)) ^ 1  # NaN too, and all else that `log_of_positive` does not take

    def with_tails() -> list[Value]:
        return [deep.where(p.code.call_shared(_tail_quantile, spread).intrinsic("copysign", side), central)]

    return p.code.when(deep.any(), with_tails, [central], rare=True)[0]


def _tail_quantile(spread: Value) -> Value:
    depth = -log(spread)
    return depth.intrinsic("sqrt") * _TAIL(log(depth).at_most(_LOG_DEPTHS[1]) - _LOG_MIDDLE)
