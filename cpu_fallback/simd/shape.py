"""Chooses how much machine code a kernel gets: wide, inlined code runs fastest but compiles slowest."""

from typing import NamedTuple

from greekfire.kernel.branches import COSTS
from greekfire.kernel.code import Kernel, instructions
from greekfire.kernel.stages import stages_of

from .target import Target

_MOST_LANES = 32  # pieces are mostly multiples of this
_BUDGET = 7000  # machine instructions that LLVM compiles in about a third of a second
_INLINE_SIZES = {op: COSTS[op] for op in ("exp", "log", "sinpi", "cospi", "erfcx", "ndtri")}
_CALL_SIZE = 4
_LONGEST_WIDE_LOOP = 500  # a longer one has enough to overlap by itself, so more registers' worth only spills
_LONGEST_WAITING_LOOP = 250  # one this short mostly waits for what it looks up, so it takes twice the lanes
_NOWHERE = 1000


class Shape(NamedTuple):
    lanes: int  # paths at a time; several registers' worth hides each instruction's latency
    inline_depth: int  # exp and its like are inlined inside at least this many loops, and called elsewhere
    state_cells: int = 0  # that a vector keeps between the stages of a loop which paths leave early


def choose_shape(kernel: Kernel, target: Target) -> Shape:
    register = target.vector_bits // (64 if kernel.precision == "float64" else 32)
    varying = [(instruction.op, depth) for instruction, depth in instructions(kernel.body) if instruction.varying]

    def size(inline_depth: int, least_depth: int = 0) -> int:
        return sum(
            1 if op not in _INLINE_SIZES else _INLINE_SIZES[op] if depth >= inline_depth else _CALL_SIZE
            for op, depth in varying
            if depth >= least_depth
        )

    stages = stages_of(kernel)
    state_cells = len(stages.kept) if stages else 0
    # Beside a loop over dates, a call from outside it costs next to nothing.
    loops_matter = any(depth and op in _INLINE_SIZES for op, depth in varying)
    loop_size = size(1, least_depth=1)
    waits = loop_size <= _LONGEST_WAITING_LOOP and any(depth and op == "row" for op, depth in varying)
    most_lanes = 2 * _MOST_LANES if waits else _MOST_LANES
    for registers in (8, 4, 2, 1) if waits else (4, 2, 1) if loop_size <= _LONGEST_WIDE_LOOP else (2, 1):
        for inline_depth in (int(loops_matter), _NOWHERE):
            if registers * register <= most_lanes and registers * size(inline_depth) <= _BUDGET:
                return Shape(registers * register, inline_depth, state_cells)
    return Shape(register, _NOWHERE, state_cells)
