"""Pseudo-random words, addressed by path and block so that any range of paths can be run alone."""

import hashlib
from typing import Protocol

from greekfire.core.params import count
from greekfire.kernel.value import Value, group, lift
from greekfire.simulation.sampling.philox import philox

Block = tuple[Value, ...]  # four words, or four normals


def stream_key(seed: int, purpose: str, group_size: int) -> int:
    """64 bits. Runs with other purposes or group sizes are independent, so a pilot never biases what follows it."""
    return int.from_bytes(hashlib.blake2b(f"{seed} {purpose} {group_size}".encode(), digest_size=8).digest())


def lower_key(key: int) -> tuple[Value, Value]:
    return count(key & 0xFFFFFFFF), count(key >> 32)


class Stream(Protocol):
    def __call__(self, block: Value, /) -> Block: ...


class Source(Protocol):
    def stream(self, use: str) -> Stream:
        """Each path's blocks of words, independent of those for any other use."""
        ...


class PhiloxSource:
    def __init__(self, key: tuple[Value, Value], draw: Value) -> None:
        """`draw` numbers the path within its group. Both paths of an antithetic pair have the same."""
        self._key = key
        self._draw = draw
        self._streams: dict[str, int] = {}

    def stream(self, use: str) -> Stream:
        stream = lift(self._streams.setdefault(use, len(self._streams) + 1), "integer")
        return lambda block: philox(self._draw, block, group(), stream, *self._key)

    def shared(self, block: Value) -> Block:
        """Words that all the paths of a group have in common."""
        return philox(lift(0, "integer"), block, group(), lift(0, "integer"), *self._key)
