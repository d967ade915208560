"""Reads neighbouring numbers from each lane's own place in a table.

A load for each lane and a transposition take far less time than a gather for each number.
"""

from collections.abc import Sequence

from greekfire.kernel.code import SHORT_TABLE

from .ir import BITS, Value, join


def run_of(offset: int, offsets: Sequence[int], register_lanes: int) -> range:
    """Of the sorted offsets that are read, those to load together with this one. Their count is a power of two."""
    longest = min(register_lanes, SHORT_TABLE)
    together = [each for each in offsets if (each - offsets[0]) // longest == (offset - offsets[0]) // longest]
    return range(together[0], together[0] + (1 << (together[-1] - together[0]).bit_length()))


def transposed(places: Sequence[Value], element: str, count: int) -> list[Value]:
    """Vectors of the first `count` numbers from each lane's place on."""
    lanes = min(places[0].code.module.vector_bits // BITS[element], len(places))
    records = [place.load(element, count, fixed=True) for place in places]
    by_register = [_unzipped(records[first : first + lanes]) for first in range(0, len(records), lanes)]
    return [join(registers) for registers in zip(*by_register, strict=True)]


def _unzipped(records: Sequence[Value]) -> list[Value]:
    lanes, count = len(records), records[0].lanes
    registers = [join(records[first : first + lanes // count]) for first in range(0, lanes, lanes // count)]
    for _ in range(count.bit_length() - 1):
        pairs = list(zip(registers[::2], registers[1::2], strict=True))
        registers = [a.shuffle(range(parity, 2 * lanes, 2), b) for parity in (0, 1) for a, b in pairs]
    return registers
