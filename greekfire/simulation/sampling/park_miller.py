"""Park and Miller's minimal standard generator, x -> 16807 x mod (2^31 - 1), with skip-ahead.

Path after path takes its words from one sequence, as a serial program would.
"""

import numpy as np
from numpy.typing import NDArray

from greekfire.kernel.functions import multiply_high, where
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


def _powers(base: int, count: int) -> NDArray[np.uint64]:
    powers = np.ones(1, np.uint64)
    while len(powers) < count:
        powers = np.concatenate([powers, powers * np.uint64(pow(base, len(powers), MODULUS)) % np.uint64(MODULUS)])
    return powers[:count]


class ParkMillerSource:
    def __init__(self, key: int, draw: Value, draws_per_group: int) -> None:
        self.words_per_path = 0
        seed = Table([key % PERIOD + 1], "word")[0]
        self._first = self._skip("draws", self._skip("groups", seed, group(), draws_per_group), draw, 1)

    def _skip(self, name: str, state: Value, count: Value, paths_each: int) -> Value:
        """Skip `count` times the words of so many paths. How many a path takes is known once the trace is complete."""
        leaps = Table(
            lambda: [pow(MULTIPLIER, self.words_per_path * paths_each << k, MODULUS) for k in range(32)], "word"
        )
        bits = Loop(f"skip {name}", 32)
        skipped = bits.carry(state)
        skipped.set(
            where(((count >> bits.index) & 1).equals(1), _times(skipped.value, leaps[bits.index]), skipped.value)
        )
        return skipped.final

    def reserve(self, blocks: int) -> Stream:
        before = np.uint64(pow(MULTIPLIER, self.words_per_path, MODULUS))
        leaps = Table(lambda: _powers(pow(MULTIPLIER, 4, MODULUS), blocks + 1) * before % np.uint64(MODULUS), "word")
        self.words_per_path += 4 * blocks

        def stream(block: Value) -> Block:
            state = _times(self._first, leaps[block])
            return tuple(_times(state, pow(MULTIPLIER, k, MODULUS)) << 1 for k in range(1, 5))

        return stream
