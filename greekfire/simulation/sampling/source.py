"""Pseudo-random words, addressed by path and block so that any range of paths can be run alone."""

import hashlib
from typing import Protocol

from greekfire.kernel.value import Value, group, lift, whole
from greekfire.simulation.sampling.philox import philox

Block = tuple[Value, ...]  # four words, or four normals


def stream_key(seed: int, purpose: str, group_size: int) -> int:
    """64 bits. Runs with other purposes or group sizes are independent, so a pilot never biases what follows it."""
    return int.from_bytes(hashlib.blake2b(f"{seed} {purpose} {group_size}".encode(), digest_size=8).digest())


class Source(Protocol):
    def reserve(self, blocks: int) -> "Stream":
        """A stream of this many blocks for each path, independent of those reserved before."""
        ...


class Stream(Protocol):
    def __call__(self, block: Value, /) -> Block: ...


class PhiloxSource:
    def __init__(self, key: int, draw: Value) -> None:
        """`draw` numbers the path within its group. Both paths of an antithetic pair have the same."""
        self.key = whole(key & 0xFFFFFFFF), whole(key >> 32)
        self._draw = draw
        self._streams = 0

    def reserve(self, blocks: int) -> Stream:
        self._streams += 1
        stream = lift(self._streams, "word")
        return lambda block: philox(self._draw, block, group(), stream, *self.key)

    def shared(self, block: Value) -> Block:
        """Words that all the paths of a group have in common."""
        return philox(lift(0, "word"), block, group(), lift(0, "word"), *self.key)
