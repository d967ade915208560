"""Compiles the recurrences of `greekfire.core.scans`."""

import ctypes
from collections.abc import Sequence

import numpy as np

from greekfire.core.scans import Rule
from greekfire.core.timeline import Array

from .compiler import load, require_jit, to_object_code
from .ir import Function, Value
from .target import host_target

_ENTRY = "scan"
_FLOAT = np.dtype(np.float64)
_ROWS_AT_ONCE = 3  # Each position waits on the one before, so several rows are interleaved to keep the core busy.
_DATA, _SHAPE, _STRIDES = 0, 2, 3  # words of an array in NumPy's C interface, after the header of every Python object


class CompiledScan:
    """It is handed the arrays themselves, since asking for their addresses takes longer than a short scan."""

    def __init__(self, rule: Rule, varies: Sequence[bool]) -> None:
        """`varies` says of each input whether it changes along the scan."""
        require_jit()
        target = host_target()
        code = Function(target.module())
        self._outputs = _write(code, rule, varies)
        self._engine = load(to_object_code(str(code.module), target), target)
        signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.py_object] * (1 + len(varies)))
        self._function = signature(self._engine.get_function_address(_ENTRY))

    def __call__(self, direction: int, inputs: Sequence[Array]) -> Array:
        blocks, rows, length = np.broadcast(*inputs).shape
        outputs = np.empty((self._outputs, blocks, rows, length))
        self._function(direction, outputs, *[np.ascontiguousarray(each, _FLOAT) for each in inputs])
        return outputs


class _Array:
    """A contiguous NumPy array as the compiled code sees it. An axis of length 1 is broadcast."""

    def __init__(self, pointer: Value, axes: int) -> None:
        fields = pointer.offset(object.__basicsize__, "i8")
        self._data, shape, strides = (_word(fields, k).convert("inttoptr", "ptr") for k in (_DATA, _SHAPE, _STRIDES))
        self.shape = [_word(shape, axis) for axis in range(axes)]
        zero = pointer.code.constant(0, "i64")
        self._strides = [size.equals(1).where(zero, _word(strides, axis)) for axis, size in enumerate(self.shape)]

    def row(self, *indices: Value | int) -> Value:
        pointer = self._data
        for stride, index in zip(self._strides[:-1], indices, strict=True):
            pointer = pointer.offset(stride * index, "i8")
        return pointer


def _word(pointer: Value, index: int) -> Value:
    return pointer.offset(index, "i64").load("i64", fixed=True)


def _write(code: Function, rule: Rule, varies: Sequence[bool]) -> int:
    """Returns the count of the rule's outputs."""
    direction, zero = Value(code, "%direction", "i64"), code.constant(0, "i64")
    pointers = [Value(code, f"%array{index}", "ptr") for index in range(1 + len(varies))]
    outputs, inputs = _Array(pointers[0], 4), [_Array(pointer, 3) for pointer in pointers[1:]]
    _, blocks, rows, length = outputs.shape
    total, first = blocks * rows, direction.equals(1).where(zero, length - 1)
    counts = []

    def starts(number: Value) -> list[Value]:
        """Where a row begins, in the first output and then in each input."""
        block, row = number.binary("udiv", rows), number.binary("urem", rows)
        return [outputs.row(0, block, row), *(each.row(block, row) for each in inputs)]

    def advance(row: Sequence[Value], position: Value, before: Value) -> Value:
        own = [each.offset(position if moves else 0, "double") for each, moves in zip(row[1:], varies, strict=True)]
        found: Sequence[Value] = rule(Value.at_least, before, *(each.load("double") for each in own))
        for index, value in enumerate(found):
            row[0].offset(total * length * index + position, "double").store(value)
        counts.append(len(found))
        return found[0]

    def some_rows(first_row: Value) -> None:
        # The last row may be done twice.
        interleaved = [starts((first_row + k).at_most(total - 1)) for k in range(_ROWS_AT_ONCE)]
        code.loop(
            [first, *[code.constant(0, "double")] * _ROWS_AT_ONCE],
            lambda position, *_: position < length,  # Unsigned, so it also fails below 0.
            lambda position, *carried: [
                position + direction,
                *(advance(row, position, before) for row, before in zip(interleaved, carried, strict=True)),
            ],
        )

    code.count(zero, total, some_rows, _ROWS_AT_ONCE)
    code.finish(_ENTRY, f"void @{_ENTRY}({', '.join(map(str, [direction, *pointers]))})")
    return counts[0]
