"""A script's operations on traced values, each with a flag that says where it failed.

An operand outside an operation's domain is replaced by a harmless one. Otherwise a NaN in a branch that is not taken
would leak out through an adjoint or a smoothed `indicator`.
"""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

from greekfire.kernel.functions import (
    at_most,
    exp,
    indicator,
    log,
    maximum,
    minimum,
    normal_cdf,
    select,
    sqrt,
    to_integer,
    to_real,
    unsigned,
)
from greekfire.kernel.value import Value, is_constant, lift


class Outcome(NamedTuple):
    """`positive` says that the value stays clear of 0 by its very form."""

    value: Value
    failed: Value
    positive: bool = False


def never() -> Value:
    return lift(0, "flag")


def _checked(value: Value, failed: Value, *, positive: bool = False) -> Outcome:
    overflowed = ~(value - value).equals(0.0)
    # Constants fold, and a kernel's source has no way to spell an infinity.
    return Outcome(lift(1.0) if is_constant(overflowed, 1) else value, failed | overflowed, positive)


def _divide(a: Outcome, b: Outcome) -> Outcome:
    by_zero = b.value.equals(0.0)
    return _checked(a.value / select(by_zero, 1.0, b.value), by_zero, positive=a.positive and b.positive)


def _log(x: Outcome) -> Outcome:
    outside = x.value <= 0.0
    return Outcome(log(select(outside, 1.0, x.value)), outside)


def _sqrt(x: Outcome) -> Outcome:
    root = sqrt(select(x.value > 0.0, x.value, 0.0))
    # The slope at 0 is unbounded, which spoils a pathwise Greek as a jump does, so it is declared as one.
    return Outcome(root if x.positive else indicator(x.value, root, 0.0), x.value < 0.0, x.positive)


def _power(base: Outcome, exponent: Outcome) -> Outcome:
    x, y = base.value, exponent.value
    is_zero = x.equals(0.0)
    magnitude = exp(select(is_zero, 0.0, y) * log(select(is_zero, 1.0, unsigned(x))))
    whole_part = to_integer(at_most(abs(y), 2.0**30))
    undefined = (is_zero & (y < 0.0)) | ((x < 0.0) & ~to_real(whole_part).equals(abs(y)))
    at_zero = select(y.equals(0.0), 1.0, 0.0)
    if base.positive:
        return _checked(select(is_zero, at_zero, magnitude), undefined, positive=True)
    signed = select((whole_part & 1).equals(1), -magnitude, magnitude)
    return _checked(indicator(x, magnitude, indicator(-x, signed, at_zero)), undefined)


def whole_power(base: Outcome, exponent: int) -> Outcome:
    """By squaring, which is smooth at 0 and exact for small whole numbers."""
    result = lift(1.0)
    for bit in f"{exponent:b}":
        result = result * result * base.value if bit == "1" else result * result
    return _checked(result, never(), positive=base.positive)


def ranked(k: int | Outcome, operands: list[Outcome]) -> Outcome:
    """The k-th least. A k that varies fails unless it is one of the places."""
    values, is_positive = [each.value for each in operands], all(each.positive for each in operands)
    if isinstance(k, int):
        if 2 * k > len(values):
            return Outcome(-_least([-each for each in values], len(values) + 1 - k)[-1], never(), is_positive)
        return Outcome(_least(values, k)[-1], never(), is_positive)
    (value, *others), is_valid = _least(values, len(values)), k.value.equals(1.0)
    for place, other in enumerate(others, 2):
        value, is_valid = indicator(k.value - (place - 0.5), other, value), is_valid | k.value.equals(float(place))
    return Outcome(value, k.failed | ~is_valid, is_positive)


def _least(values: list[Value], count: int) -> list[Value]:
    """So many of the least, in order, by an insertion sort that has no branch."""
    least: list[Value] = []
    for value in values:
        for place, kept in enumerate(least):
            least[place], value = minimum(kept, value), maximum(kept, value)
        least += [value][: count - len(least)]
    return least


def _safe(combine: Callable[[Value, Value], Value], positive: Callable[[list[bool]], bool]) -> Callable[..., Outcome]:
    def operation(*operands: Outcome) -> Outcome:
        value = functools.reduce(combine, [operand.value for operand in operands])
        return Outcome(value, never(), positive([operand.positive for operand in operands]))

    return operation


# An outcome's flag covers the operation itself, not its operands. The two scalings are by a literal of modest size.
OPERATIONS: dict[str, Callable[..., Outcome]] = {
    "add": _safe(operator.add, all),
    "subtract": _safe(operator.sub, lambda _: False),
    "scale_up": _safe(operator.mul, all),
    "scale_down": _safe(operator.truediv, all),
    "max": _safe(maximum, any),
    "min": _safe(minimum, all),
    "abs": lambda x: Outcome(maximum(x.value, -x.value), never(), x.positive),
    "multiply": lambda a, b: _checked(a.value * b.value, never(), positive=a.positive and b.positive),
    "finite": lambda x: _checked(x.value, never(), positive=x.positive),
    "exp": lambda x: _checked(exp(x.value), never(), positive=True),
    "divide": _divide,
    "power": _power,
    "log": _log,
    "sqrt": _sqrt,
    "normal_cdf": lambda x: Outcome(normal_cdf(x.value), never()),
}
