"""Arithmetic in float32 within a kernel of either precision, for what needs no more and has no derivative.

Such a number is held as an integer, its bits. Every operation is correctly rounded, so all backends get the same bits.
"""

from collections.abc import Sequence

import numpy as np

from greekfire.kernel.value import Operand, Value, apply, lift

SIGN, FRACTION = 0x80000000, 0x007FFFFF


def bits(number: float) -> int:
    return int(np.float32(number).view(np.uint32))


def _apply(op: str, *args: Operand) -> Value:
    held = [arg if isinstance(arg, Value) else lift(bits(arg), "integer") for arg in args]
    return apply(op, *held, type="integer")


def of_signed(integer: Value) -> Value:
    """The integer is read in two's complement."""
    return _apply("to_single", integer)


def add(a: Value, b: Operand) -> Value:
    return _apply("single_add", a, b)


def multiply(a: Value, b: Operand) -> Value:
    return _apply("single_mul", a, b)


def multiply_add(a: Operand, b: Operand, c: Operand) -> Value:
    """a b + c, rounded once."""
    return _apply("single_fma", a, b, c)


def sqrt(x: Value) -> Value:
    return _apply("single_sqrt", x)


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Coefficients run from the highest power down."""
    result = lift(bits(coefficients[0]), "integer")
    for coefficient in coefficients[1:]:
        result = multiply_add(result, x, coefficient)
    return result


def to_real(x: Value) -> Value:
    return apply("from_single", x)
