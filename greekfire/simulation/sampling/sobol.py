"""Sobol points on Joe and Kuo's direction numbers, each group with its own nested scramble."""

from functools import cache, reduce
from operator import xor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from greekfire.core.params import count, table
from greekfire.kernel.functions import exp, reverse_bits, routine
from greekfire.kernel.loops import Loop
from greekfire.kernel.semantics import ELEMENTWISE
from greekfire.kernel.value import Table, Value
from greekfire.simulation.sampling.normals import inverted, uniform
from greekfire.simulation.sampling.source import PhiloxSource

BITS = 32
_DIGIT_BITS = 3  # A point's number is read in octal, since a table of eight integers fits a vector register.
_DIGITS, _BASE = -(-BITS // _DIGIT_BITS), 1 << _DIGIT_BITS
_SPREAD = 1.4  # Above 1.22, a weighted payoff's slope has a finite variance in the tails.
_JITTER = 0.25


@cache
def _published() -> tuple[list[int], NDArray[np.int64]]:
    """Each dimension's polynomial and first numbers. SciPy ships the table; importing its `stats` takes a second."""
    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        return table["poly"].tolist(), table["vinit"]


@cache
def reversed_directions(dimensions: int) -> NDArray[np.uint32]:
    polynomials, starts = _published()
    rows = [[1] * BITS]
    for polynomial, start in zip(polynomials[1:dimensions], starts[1:], strict=False):
        degree = polynomial.bit_length() - 1
        odd = start[:degree].tolist()
        while len(odd) < BITS:
            terms = (odd[-lag] << lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1)
            odd.append(reduce(xor, terms, odd[-degree]))
        rows.append(odd)
    directions = np.array(rows, np.uint32) << np.arange(BITS - 1, -1, -1, dtype=np.uint32)
    return np.asarray(ELEMENTWISE["reverse_bits"](directions))


@cache
def _combined_directions(dimensions: int) -> NDArray[np.uint32]:
    """By dimension, digit position and octal digit: the xor of the directions that the digit's bits choose."""
    directions = np.pad(reversed_directions(dimensions), ((0, 0), (0, _DIGITS * _DIGIT_BITS - BITS)))
    is_chosen = (np.arange(_BASE)[:, None] >> np.arange(_DIGIT_BITS) & 1).astype(np.uint32)
    return np.asarray(np.bitwise_xor.reduce(directions.reshape(-1, _DIGITS, 1, _DIGIT_BITS) * is_chosen, axis=-1))


@routine("integer")
def _scramble(digits: Value, offset: Value, multiplier: Value) -> tuple[Value]:
    """Laine and Karras's stand-in for Owen's scramble, with Vegdahl's constants.

    Each operation lets a bit depend only on those below it, and the digits are in reverse, so strata stay whole. The
    random offset makes every point exactly uniform.
    """
    digits = ((digits ^ (digits * 0x3D20ADEA)) + offset) * (multiplier | 1)
    for constant in (0x05526C56, 0x53A22864):
        digits = digits ^ (digits * constant)
    return (reverse_bits(digits),)


class SobolNumbers(NamedTuple):
    digit_count: Value  # octal digits in a point's number
    directions: Table


def lower_sobol(points: int, dimensions: int) -> SobolNumbers:
    directions = _combined_directions(1 << (dimensions - 1).bit_length())
    return SobolNumbers(count(max(1, -(-(points - 1).bit_length() // _DIGIT_BITS))), table(directions, "integer"))


class Sobol:
    def __init__(self, numbers: SobolNumbers, source: PhiloxSource, point: Value) -> None:
        self._digit_count, self._directions = numbers
        self._source = source
        self._point = point

    def reversed_digits(self, dimension: Value) -> Value:
        each = Loop("sobol", self._digit_count)
        digits = each.carry(0, "integer")
        digit = (self._point >> (each.index * _DIGIT_BITS)) & (_BASE - 1)
        digits.set(digits.value ^ self._directions[(dimension * _DIGITS + each.index) * _BASE + digit])
        return digits.final

    def word(self, dimension: Value) -> Value:
        offset, multiplier, _, _ = self._source.shared(dimension)
        return _scramble(self.reversed_digits(dimension), offset, multiplier)[0]

    def widened(self, dimension: Value) -> tuple[Value, Value]:
        """A normal that is drawn too wide, and about a centre of its group's own, with the weight that undoes both.

        Otherwise one cell carries most of the variance, the tail's or a jump's, and the groups' means are so far from
        normal that their spread gives a false error bar.
        """
        z = inverted(self.word(dimension))
        wide = _SPREAD * z + _JITTER * (uniform(self._source.shared(dimension)[2]) - 0.5)
        return wide, _SPREAD * exp(0.5 * (z * z - wide * wide))
