"""AVX-512 instructions that LLVM has no portable name for, on vectors of any number of whole registers."""

from collections.abc import Sequence

from .ir import BITS, Value, join

_CURRENT_ROUNDING = 4
_THREE_QUARTERS_UP_OR_NAN = 0b1111


def usable(x: Value) -> bool:
    return x.code.module.vector_bits == 512 and x.lanes >= register_lanes(x)


def register_lanes(x: Value) -> int:
    return 512 // BITS[x.element]


def _letter(x: Value) -> str:
    return "pd" if x.element == "double" else "ps"


def _unmasked(name: str, vectors: Sequence[Value], *immediates: int) -> Value:
    x = vectors[0]
    code, lanes = x.code, register_lanes(x)
    rest = [
        *(code.constant(immediate, "i32") for immediate in immediates),
        code.constant(0, x.element, lanes),
        code.constant(-1, f"i{lanes}"),
        code.constant(_CURRENT_ROUNDING, "i32"),
    ]
    name = f"llvm.x86.avx512.mask.{name}.{_letter(x)}.512"
    registers = zip(*(vector.split(lanes) for vector in vectors), strict=True)
    return join([code.call(name, [*parts, *rest], x.element, lanes) for parts in registers])


def scale(x: Value, power: Value) -> Value:
    """x times 2 to the floor of `power`, with overflow and gradual underflow."""
    return _unmasked("scalef", [x, power])


def exponent(x: Value) -> Value:
    """The floor of log2 |x|."""
    return _unmasked("getexp", [x])


def mantissa(x: Value) -> Value:
    """x times the power of 2 that brings it into [0.75, 1.5); 1 for 0 and infinity, NaN below 0."""
    return _unmasked("getmant", [x], _THREE_QUARTERS_UP_OR_NAN)


def look_up(low: Value, high: Value, index: Value) -> Value:
    """Lanes of the two registers `low` and `high`, picked by the low bits of integers as wide as the lanes."""
    name = f"llvm.x86.avx512.vpermi2var.{_letter(low)}.512"
    return join([low.code.call(name, [low, part, high], low.element, low.lanes) for part in index.split(low.lanes)])
