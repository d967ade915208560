"""Ranges that a kernel's values are sure to lie in, which let a backend leave out checks."""

import math
from collections.abc import Mapping

from greekfire.kernel.code import Instruction

_LEAST, _MOST = 1e-30, 1e30  # well inside float32's normal numbers


def is_plainly_positive(id: int, definitions: Mapping[int, Instruction]) -> bool:
    """Whether a real is never zero, negative, subnormal, infinite or NaN, as a uniform made from bits never is."""
    low, high = _positive_range(id, definitions, depth=3)
    return low >= _LEAST and high <= _MOST


def _positive_range(id: int, definitions: Mapping[int, Instruction], depth: int) -> tuple[float, float]:
    """NaNs where it may be negative, or is not known."""
    match definitions.get(id):
        case Instruction(op="const", data=value) if value == 0 or _LEAST <= value <= _MOST:
            return value, value
        case Instruction(op="to_real"):
            return 0.0, 2.0**32
        case Instruction(op="add" | "mul" as op, args=args) if depth:
            (a, b), (c, d) = (_positive_range(arg, definitions, depth - 1) for arg in args)
            low, high = (a + c, b + d) if op == "add" else (a * c, b * d)
            if high <= _MOST:
                return low, high
    return math.nan, math.nan
