"""What each elementwise operation means, in NumPy. Constant folding, the host and the reference backend share it."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


def _multiply_high(a: Any, b: Any) -> Any:
    return (np.multiply(a, b, dtype=np.uint64) >> np.uint64(32)).astype(np.uint32)


def _reverse_bits(integer: Any) -> Any:
    for width, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0x0000FFFF)):
        integer = ((integer >> width) & mask) | ((integer & mask) << width)
    return integer


def _where(flag: Any, a: Any, b: Any) -> Any:
    if isinstance(flag, np.bool_):
        return a if flag else b
    return np.where(flag, a, b)


def _in_single(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *held: operation(*(each.view(np.float32) for each in held)).view(np.uint32)


def _fused(a: Any, b: Any, c: Any) -> Any:
    """The product is exact in float64. Rounding the sum twice changes its last bit once in about 2^29 times."""
    return (np.multiply(a, b, dtype=np.float64) + c).astype(np.float32)


# `to_real` (an integer as a real) and `from_single` are missing because they depend on the precision.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "add": operator.add,  # add, sub and mul take reals or integers
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": operator.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "erfcx": special.erfcx,  # only ever of x >= 0 (or NaN)
    "ndtri": special.ndtri,  # the inverse of the normal distribution function
    "sinpi": lambda x: np.sin(np.pi * x),  # sinpi and cospi only ever of -1 <= x <= 1
    "cospi": lambda x: np.cos(np.pi * x),
    "lt": operator.lt,  # comparisons take reals or integers, and are false for NaN
    "le": operator.le,
    "eq": operator.eq,
    "and": operator.and_,  # and, or and xor take integers or flags
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,  # flags only
    "shl": operator.lshift,  # shifts are by less than 32
    "shr": operator.rshift,
    "mulhi": _multiply_high,  # the top half of the 64-bit product
    "reverse_bits": _reverse_bits,
    "to_integer": lambda x: x.astype(np.uint32),  # truncates a real in [0, 2^31)
    "where": _where,
    # On float32 numbers that are held as integers: see `single.py`.
    "to_single": lambda integer: integer.view(np.int32).astype(np.float32).view(np.uint32),
    "single_add": _in_single(operator.add),
    "single_mul": _in_single(operator.mul),
    "single_fma": _in_single(_fused),
    "single_sqrt": _in_single(np.sqrt),
}

SCALAR_TYPES: dict[str, Any] = {"real": np.float64, "integer": np.uint32, "flag": np.bool_}
