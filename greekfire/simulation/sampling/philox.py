"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): four random words from a counter and a key."""

from greekfire.kernel.functions import multiply_high, routine
from greekfire.kernel.value import Value

_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_KEY_STEPS = 0x9E3779B9, 0xBB67AE85


@routine("integer", "integer", "integer", "integer")
def philox(a: Value, b: Value, c: Value, d: Value, key0: Value, key1: Value) -> tuple[Value, ...]:
    first, second = _MULTIPLIERS
    for _ in range(10):
        a, b, c, d = multiply_high(c, second) ^ b ^ key0, c * second, multiply_high(a, first) ^ d ^ key1, a * first
        key0, key1 = key0 + _KEY_STEPS[0], key1 + _KEY_STEPS[1]
    return a, b, c, d
