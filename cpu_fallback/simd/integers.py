"""The top halves of products, which take most of Philox's time, and the short tables that Sobol points read."""

from greekfire.kernel.code import SHORT_TABLE

from .ir import Value, join

_LOW_HALF = 0xFFFFFFFF


def crosses(integer: Value) -> bool:
    """Whether `crossed_high_half` suits this vector."""
    return integer.code.module.is_x86 and integer.lanes % 4 == 0


def can_look_up(indices: Value) -> bool:
    return indices.code.module.has_avx2 and indices.lanes % SHORT_TABLE == 0


def look_up(table: Value, indices: Value) -> Value:
    """Each lane's choice among the table's first `SHORT_TABLE` integers."""
    entries = table.load("i32", SHORT_TABLE, fixed=True)
    parts = indices.split(SHORT_TABLE)
    return join([table.code.call("llvm.x86.avx2.permd", [entries, part], "i32", SHORT_TABLE) for part in parts])


def high_half(a: Value, b: Value) -> Value:
    return (a.convert("zext", "i64") * b.convert("zext", "i64") >> 32).convert("trunc", "i32")


def crossed(integer: Value) -> Value:
    """With the middle two of every four lanes swapped. Doing it twice restores them."""
    return integer.shuffle([first + lane for first in range(0, integer.lanes, 4) for lane in (0, 2, 1, 3)])


def crossed_high_half(a: Value, b: Value) -> Value:
    """`crossed(high_half(a, b))` for a scalar b.

    x86 multiplies every other integer, so it takes two products. One shuffle gathers their top halves, but crossed.
    """
    lanes, pairs = a.lanes, a.view("i64", a.lanes // 2)
    factor = b.convert("zext", "i64")
    even, odd = ((part * factor).view("i32", lanes) for part in (pairs & _LOW_HALF, pairs >> 32))
    return even.shuffle([first + lane for first in range(0, lanes, 4) for lane in (1, 3, lanes + 1, lanes + 3)], odd)
