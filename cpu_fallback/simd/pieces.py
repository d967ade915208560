"""The compiled function: it claims pieces from a counter that the threads share, until none is left."""

import ctypes

from greekfire.kernel.code import Kernel
from greekfire.kernel.stages import stages_of

from .compaction import Compaction, Table
from .ir import Function, Value
from .paths import Memory, PathWriter, Scratch
from .shape import Shape
from .sums import Sums, sum_slots
from .target import Target

ENTRY = "run_pieces"
_POINTERS = (*Memory._fields, "scratch", "sums", "rows", "claimed")
_COUNTS = ("first_piece", "pieces", "piece_size", "group_size", "columns", "batch", "cells", "vectors")
Signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(_POINTERS), *[ctypes.c_uint64] * len(_COUNTS))


def write_module(kernel: Kernel, shape: Shape, target: Target) -> str:
    code = Function(target.module())
    pointers = [Value(code, f"%{name}", "ptr") for name in _POINTERS]
    counts = [Value(code, f"%{name}", "i64") for name in _COUNTS]
    *inputs, scratch, sum_memory, rows, claimed = pointers
    first_piece, pieces, piece_size, group_size, columns, batch, cells, vectors = counts
    memory, stages = Memory(*inputs), stages_of(kernel)
    sums, zero = Sums(sum_memory, sum_slots(kernel, shape.lanes)), code.constant(0, "i64")
    pieces_per_group = (group_size + piece_size - 1).binary("udiv", piece_size)

    def run_piece(row: Value) -> None:
        piece = first_piece + row
        group = piece.binary("udiv", pieces_per_group)
        start = (piece - group * pieces_per_group) * piece_size
        stop = (start + piece_size).at_most(group_size)

        lane = code.vector(range(shape.lanes), "i32")

        def writer(first: Value, histories: Scratch) -> PathWriter:
            member = first.convert("trunc", "i32") + lane
            return PathWriter(kernel, shape, memory, histories, sums, group.convert("trunc", "i32"), member)

        def run_vector(first: Value) -> None:
            counted = lane < (stop - first).at_most(shape.lanes).convert("trunc", "i32")
            writer(first, Scratch(scratch, shape.lanes)).write(counted)

        def write_total(column: Value) -> None:
            rows.offset(row * columns + column, "double").store(sums.total(column))
            sums.clear(column)

        if stages:
            real, most = "double" if kernel.precision == "float64" else "float", vectors * shape.lanes
            compaction = Compaction(stages, writer, Table(scratch, most + shape.lanes, real), cells, shape.lanes)
            code.count(start, stop, lambda first: compaction.run(first, (stop - first).at_most(most)), most)
        else:
            code.count(start, stop, run_vector, shape.lanes)
        code.count(zero, columns, write_total)

    def claim() -> list[Value]:
        return [code.emit(f"atomicrmw add {claimed}, {batch} monotonic", "i64")]

    def run_batch(first: Value) -> list[Value]:
        code.count(first, (first + batch).at_most(pieces), run_piece)
        return claim()

    code.count(zero, columns, sums.clear)
    code.loop(claim(), lambda first: first < pieces, run_batch)
    parameters = [*(f"ptr noalias {pointer.name}" for pointer in pointers[:-1]), str(claimed), *map(str, counts)]
    code.finish(ENTRY, f"void @{ENTRY}({', '.join(parameters)})")
    return str(code.module)
