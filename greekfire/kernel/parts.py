"""Cuts a kernel into smaller ones, each of which runs the same paths for some of its sums."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.kernel.checkpoints import checkpoint
from greekfire.kernel.code import Instruction, Kernel, Repeat, instructions


class Part(NamedTuple):
    kernel: Kernel  # It takes the whole kernel's arguments, and leaves the other parts' accumulators at zero.
    columns: tuple[int, ...]  # of its outputs, among the whole kernel's


def joined(parts: Sequence[Part], sums: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
    """The whole kernel's rows of sums, from those of its parts."""
    outputs = sum(len(part.columns) for part in parts)
    whole = np.zeros((len(sums[0]), outputs + sums[0].shape[1] - len(parts[0].columns)))
    for (_, columns), own in zip(parts, sums, strict=True):
        whole[:, list(columns)] = own[:, : len(columns)]
        with np.errstate(all="ignore"):
            whole[:, outputs:] += own[:, len(columns) :]
    return whole


class Parts:
    """A sum is an output or an `accumulate` instruction. They are numbered in that order."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._roots = [*kernel.outputs, *(each.id for each, _ in instructions(kernel.body) if each.op == "accumulate")]
        self._sources = dict(_sources(kernel.body, ()))
        self._needs = [_as_bits(self._reachable([root])) for root in self._roots]
        self.sums = range(len(self._roots))

    def size(self, sums: Sequence[int]) -> int:
        """The values that they need."""
        return reduce(or_, (self._needs[each] for each in sums), 0).bit_count()

    def halves(self, sums: Sequence[int]) -> tuple[list[int], list[int]]:
        """Two or more sums, divided so that those that share work stay together."""
        by_size = sorted(sums, key=lambda each: -self.size([each]))
        first = by_size.pop(0)
        second = max(by_size, key=lambda each: self.size([first, each]))
        by_size.remove(second)
        halves, needs = ([first], [second]), [self._needs[first], self._needs[second]]
        for each in by_size:
            # By the squares of the sizes: shared work counts most, and the smaller half breaks a tie.
            growths = [(held | self._needs[each]).bit_count() ** 2 - held.bit_count() ** 2 for held in needs]
            side = growths[1] < growths[0]
            halves[side].append(each)
            needs[side] |= self._needs[each]
        return sorted(halves[0]), sorted(halves[1])

    def part(self, sums: Sequence[int]) -> Part:
        whole = self._kernel
        live = self._reachable([self._roots[each] for each in sums])
        recalled = {each.args[0] for each, _ in instructions(whole.body) if each.op == "recall" and each.id in live}
        columns = tuple(each for each in sums if each < len(whole.outputs))
        outputs = tuple(whole.outputs[column] for column in columns)
        return Part(replace(whole, body=tuple(_only(whole.body, live, recalled)), outputs=outputs), columns)

    def _reachable(self, roots: list[int]) -> set[int]:
        checkpoint()
        found, fresh = set(), set(roots)
        while fresh:
            found |= fresh
            fresh = {source for id in fresh for source in self._sources[id]} - found
        return found


def _as_bits(ids: set[int]) -> int:
    flags = np.zeros(max(ids) + 1, bool)
    flags[list(ids)] = True
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def _sources(body: Sequence[Instruction | Repeat], around: tuple[int, ...]) -> Iterator[tuple[int, tuple[int, ...]]]:
    """What each value needs, the counter of the loop `around` it included."""
    for each in body:
        if isinstance(each, Instruction):
            yield each.id, (*each.args, *around)
            continue
        yield each.counter, (each.iterations, *around)
        for variable in each.variables:
            yield variable.id, (variable.start, variable.following, each.counter, *variable.storage)
        yield from _sources(each.body, (each.counter,))


def _only(
    body: Sequence[Instruction | Repeat], live: Container[int], recalled: Container[int]
) -> Iterator[Instruction | Repeat]:
    for each in body:
        if isinstance(each, Instruction):
            if each.id in live:
                yield each
        elif each.counter in live:
            variables = [variable for variable in each.variables if variable.id in live]
            yield each._replace(
                variables=tuple(v if v.id in recalled else v._replace(history=None, cells=None) for v in variables),
                body=tuple(_only(each.body, live, recalled)),
                ends_with=tuple(id for id in each.ends_with if id in live),
            )
