"""Four ways to turn random words into standard normals, four at a time."""

from collections.abc import Callable
from typing import NamedTuple

from greekfire.core.settings import Normals
from greekfire.kernel.functions import (
    by_precision,
    cospi,
    log,
    normal_quantile,
    routine,
    select,
    sinpi,
    sqrt,
    to_real,
    total,
)
from greekfire.kernel.loops import Loop
from greekfire.kernel.value import Value, lift
from greekfire.simulation.sampling.single_normals import normal_at, normal_pair
from greekfire.simulation.sampling.source import Block, Stream

_POLAR_BLOCKS = 10  # 20 tries; fewer than two succeed once in 3e11
_CLT_TERMS = 12
_ROWS_PER_REFILL = {1: 4, 2: 2, 3: 2}  # by width; narrow rows are made together, to use both normals of a pair


def uniform(word: Value) -> Value:
    """In (0, 1); float32 can round it to 1."""
    return to_real(word) * 2.0**-32 + 2.0**-33


def _centred(word: Value) -> Value:
    return to_real(word) * 2.0**-31 + (2.0**-32 - 1)


@routine("real")
def _inverted(word: Value) -> tuple[Value]:
    # Each half works from its own tail, where floats are dense.
    is_low = word < 2**31
    z = normal_quantile(uniform(select(is_low, word, word ^ 0xFFFFFFFF)))
    return (select(is_low, z, -z),)


def inverted(word: Value) -> Value:
    return _inverted(word)[0]


@routine("real")
def _quickly_inverted(word: Value) -> tuple[Value]:
    return (by_precision(normal_at(word), inverted(word)),)


def quickly_inverted(word: Value) -> Value:
    """To float32's precision, whatever the kernel's."""
    return _quickly_inverted(word)[0]


def _pairs(words: Block) -> list[tuple[Value, Value]]:
    # Not neighbours: after a tiny word, Park-Miller's next is small too, which would bend the tails.
    return [(words[0], words[2]), (words[1], words[3])]


@routine("real", "real", "real", "real")
def _rotated(*words: Value) -> Block:
    polar = [(sqrt(-2.0 * log(uniform(a))), _centred(b)) for a, b in _pairs(words)]
    plain = [radius * wave(angle) for radius, angle in polar for wave in (cospi, sinpi)]
    # In float32 a GPU has an instruction for each of those functions.
    return tuple(map(by_precision, [z for pair in _pairs(words) for z in normal_pair(*pair)], plain))


def _polar(stream: Stream, block: Value) -> Block:
    """Marsaglia's rejection. Every path makes the same number of tries, and keeps the last two that succeed."""
    tries = Loop("polar", _POLAR_BLOCKS)
    carries = [tries.carry(0.5) for _ in range(4)]
    kept = [carry.value for carry in carries]
    for a, b in _pairs(stream(block * _POLAR_BLOCKS + tries.index)):
        x, y = _centred(a), _centred(b)
        square = x * x + y * y
        inside = (square < 1.0) & (square > 0.0)
        kept = [select(inside, new, old) for new, old in zip([x, y, *kept[:2]], kept, strict=True)]
    for carry, value in zip(carries, kept, strict=True):
        carry.set(value)
    normals: list[Value] = []
    for point in (carries[:2], carries[2:]):
        square = total(carry.final * carry.final for carry in point)
        normals += [carry.final * sqrt(-2.0 * log(square) / square) for carry in point]
    return tuple(normals)


def _central_limit(stream: Stream, block: Value) -> Block:
    terms = Loop("uniforms", _CLT_TERMS)
    return tuple(terms.sum(uniform(word)) - _CLT_TERMS / 2 for word in stream(block * _CLT_TERMS + terms.index))


class _Method(NamedTuple):
    blocks: int  # of words, for one block of normals
    draw: Callable[[Stream, Value], Block]


_METHODS: dict[Normals, _Method] = {
    "box_muller": _Method(1, lambda stream, block: _rotated(*stream(block))),
    "inverse": _Method(1, lambda stream, block: tuple(map(inverted, stream(block)))),
    "polar": _Method(_POLAR_BLOCKS, _polar),
    "clt": _Method(_CLT_TERMS, _central_limit),
}


def _refill(width: int) -> tuple[int, int]:
    """How many rows are made together, and the blocks of normals that they take."""
    rows = _ROWS_PER_REFILL.get(width, 1)
    return rows, -(-width * rows // 4)


def blocks_needed(method: Normals, rows: int, width: int) -> int:
    """Of words, for so many rows."""
    rows_per_refill, blocks_per_refill = _refill(width)
    return -(-rows // rows_per_refill) * blocks_per_refill * _METHODS[method].blocks


class NormalRows:
    """For each path, rows of `width` independent normals."""

    def __init__(self, stream: Stream, method: Normals, width: int) -> None:
        self._stream = stream
        self._method = _METHODS[method]
        self._width = width
        self._rows_per_refill, self._blocks_per_refill = _refill(width)

    def _blocks(self, first: Value) -> list[Value]:
        return [z for k in range(self._blocks_per_refill) for z in self._method.draw(self._stream, first + k)]

    def first(self, zero: Value) -> list[Value]:
        return self._blocks(zero)[: self._width]

    def along(self, loop: Loop, wanted: Value) -> list[Value]:
        """A row for each iteration of the loop, or zeros if `wanted` is 0 rather than 1.

        A refill can serve several iterations, so an inner loop runs once when one is due and otherwise not at all.
        """
        count, width = self._rows_per_refill, self._width
        waiting = [loop.carry(0.0) for _ in range((count - 1) * width)]
        with loop.body() as iteration:
            refill = Loop("refill", select((iteration & (count - 1)).equals(0), wanted, 0))
        with refill.body() as zero:
            fresh = self._blocks((iteration >> (count // 2)) * self._blocks_per_refill + zero)
        ready = []
        for old, new in zip([lift(0.0)] * width + [carry.value for carry in waiting], fresh, strict=False):
            carry = refill.carry(old)
            carry.set(new)
            ready.append(carry.final)
        for carry, value in zip(waiting, ready[width:], strict=True):
            carry.set(value)
        return [_chosen(ready[k::width], iteration) for k in range(width)]

    def repeated(self, loop: Loop, wanted: Value, halvings: Value) -> list[Value]:
        """As `along`, but each row serves 2^halvings iterations in turn."""
        count, width = self._rows_per_refill, self._width
        kept = [loop.carry(0.0) for _ in range(count * width)]
        with loop.body() as iteration:
            row = iteration >> halvings
            is_due = (row << halvings).equals(iteration) & (row & (count - 1)).equals(0)
            refill = Loop("refill", select(is_due, wanted, 0))
        with refill.body() as zero:
            fresh = self._blocks((row >> (count // 2)) * self._blocks_per_refill + zero)
        ready = []
        for old, new in zip(kept, fresh, strict=False):
            carry = refill.carry(old.value)
            carry.set(new)
            old.set(carry.final)
            ready.append(carry.final)
        return [_chosen(ready[k::width], row) for k in range(width)]


def _chosen(options: list[Value], iteration: Value) -> Value:
    """The option that the low bits of `iteration` number. That is quicker than moving every option up each time."""
    if not (half := len(options) // 2):
        return options[0]
    return select((iteration & half).equals(0), _chosen(options[:half], iteration), _chosen(options[half:], iteration))
