"""The compiled function: it claims pieces from a counter that the threads share, until none is left."""

import ctypes

from greekfire.kernel.code import Kernel

from .ir import Function, Module, Value
from .paths import Memory, PathWriter
from .shape import Shape
from .sums import Sums
from .target import Target

ENTRY = "run_pieces"
_POINTERS = (*Memory._fields, "sums", "rows", "claimed")
_COUNTS = ("first_piece", "pieces", "piece_size", "group_size", "columns", "batch")
Signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(_POINTERS), *[ctypes.c_uint64] * len(_COUNTS))


def write_module(kernel: Kernel, shape: Shape, target: Target) -> str:
    code = Function(Module(target.vector_bits, is_x86=target.triple.startswith("x86_64")))
    pointers = [Value(code, f"%{name}", "ptr") for name in _POINTERS]
    counts = [Value(code, f"%{name}", "i64") for name in _COUNTS]
    *memory, sum_memory, rows, claimed = pointers
    first_piece, pieces, piece_size, group_size, columns, batch = counts
    sums, zero = Sums(sum_memory, shape.lanes), code.constant(0, "i64")
    pieces_per_group = (group_size + piece_size - 1).binary("udiv", piece_size)

    def run_piece(row: Value) -> None:
        piece = first_piece + row
        group = piece.binary("udiv", pieces_per_group)
        start = (piece - group * pieces_per_group) * piece_size
        stop = (start + piece_size).at_most(group_size)

        def run_vector(first: Value) -> None:
            lane = code.vector(range(shape.lanes), "i32")
            member = first.convert("trunc", "i32") + lane
            writer = PathWriter(kernel, shape, Memory(*memory), sums, group.convert("trunc", "i32"), member)
            writer.write(counted=lane < (stop - first).at_most(shape.lanes).convert("trunc", "i32"))

        def write_total(column: Value) -> None:
            rows.offset(row * columns + column, "double").store(sums.total(column))
            sums.clear(column)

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
