"""Park and Miller's minimal standard generator, x -> 16807 x mod (2^31 - 1), with skip-ahead.

Path after path takes its words from one sequence, as a serial program would.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from greekfire.core.params import Lowered, count, table
from greekfire.kernel.functions import multiply_high, select
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Table, Value, group
from greekfire.simulation.sampling.source import Block, Stream

MULTIPLIER = 16807
MODULUS = 2**31 - 1
PERIOD = MODULUS - 1


def _times(a: Value, b: Value | int) -> Value:
    low = a * b
    folded = (low & MODULUS) + ((multiply_high(a, b) << 1) | (low >> 31))
    return (folded & MODULUS) + (folded >> 31)


def _powers(base: int, wanted: int) -> NDArray[np.uint64]:
    powers = np.ones(1, np.uint64)
    while len(powers) < wanted:
        powers = np.concatenate([powers, powers * np.uint64(pow(base, len(powers), MODULUS)) % np.uint64(MODULUS)])
    return powers[:wanted]


class ParkMiller(Lowered):
    """Powers of the multiplier, which skip ahead: by 2^k groups, by 2^k paths, and to each block of each stream."""

    seed: Value
    group_leaps: Table
    path_leaps: Table
    block_leaps: tuple[tuple[str, Table], ...]
    words_per_path: float


def lower_park_miller(key: int, draws_per_group: int, blocks_by_stream: Mapping[str, int]) -> ParkMiller:
    words, block_leaps = 0, []
    for use, blocks in blocks_by_stream.items():
        before = np.uint64(pow(MULTIPLIER, words, MODULUS))
        leaps = _powers(pow(MULTIPLIER, 4, MODULUS), blocks + 1) * before % np.uint64(MODULUS)
        block_leaps.append((use, table(leaps, "integer")))
        words += 4 * blocks

    def doubling(skipped: int) -> Table:
        return table([pow(MULTIPLIER, skipped << k, MODULUS) for k in range(32)], "integer")

    seed = count(key % PERIOD + 1)
    return ParkMiller(seed, doubling(words * draws_per_group), doubling(words), tuple(block_leaps), float(words))


class ParkMillerSource:
    def __init__(self, numbers: ParkMiller, draw: Value) -> None:
        self._block_leaps = dict(numbers.block_leaps)
        start_of_group = _skipped("groups", numbers.seed, group(), numbers.group_leaps)
        self._first = _skipped("draws", start_of_group, draw, numbers.path_leaps)

    def stream(self, use: str) -> Stream:
        def stream(block: Value) -> Block:
            state = _times(self._first, self._block_leaps[use][block])
            return tuple(_times(state, pow(MULTIPLIER, k, MODULUS)) << 1 for k in range(1, 5))

        return stream


def _skipped(name: str, state: Value, times: Value, leaps: Table) -> Value:
    bits = Loop(f"skip {name}", 32)
    skipped = bits.carry(state)
    is_set = ((times >> bits.index) & 1).equals(1)
    skipped.set(select(is_set, _times(skipped.value, leaps[bits.index]), skipped.value))
    return skipped.final
