"""What a backend is given: straight-line code with loops, the numbers to run it on, and a range of paths.

Besides the elementwise operations of `semantics.py`, `to_real` and `from_single`, an instruction may be:

    const      the number `data`
    argument   `Arguments.reals[data]` or `Arguments.integers[data]`, by its type
    load       `Arguments.real_tables[args[0] + data]` or `Arguments.integer_tables[args[0] + data]`, by its type
    row        args[0] + args[1] * data: where an iteration's row, or a record, starts in a table; only `load` reads it
    group      the number of the path's group
    member     the path's number within its group
    recall     what the carry args[0] has in cell args[1] (not varying) of its history; see `Variable`
    accumulate add args[1] to the piece's sum at column `len(Kernel.outputs) + args[0]`; it has no value

A value is `varying` if it can differ between the members of one group. Loop counts and recalled iterations are the same
for every group too. Every index is in range, even for a member number up to 1023 beyond the group's end, so a backend
may compute such members and leave them out of its sums.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.kernel.graph import Type
from greekfire.kernel.lazy import cached_property

SHORT_TABLE = 8  # A backend may read so many numbers at once from any place in the tables.


class Instruction(NamedTuple):
    id: int
    op: str
    args: tuple[int, ...]
    type: Type
    varying: bool
    data: Any = None


class Variable(NamedTuple):
    """A loop variable. All of a loop's variables take their `following` values at once, as an iteration ends.

    After the loop, `id` names the final value. With a `history`, the backend keeps its value at the start of each
    iteration, and the final one, in each path's scratch memory: iteration k at the cell whose number is k plus the
    integer that the instruction `history` holds. Such a variable is a real or an integer, always varying, and in a loop
    at the top level.

    With `cells`, which holds where a list starts in the integer tables, k is first looked up in that list.
    Iterations that share a cell overwrite each other, so those that nothing recalls take no memory.
    """

    id: int
    type: Type
    varying: bool
    start: int
    following: int
    history: int | None
    cells: int | None = None

    @property
    def storage(self) -> list[int]:
        return [id for id in (self.history, self.cells) if id is not None]


class Repeat(NamedTuple):
    """A loop. `counter` runs from 0 to `iterations` - 1; neither is varying, and there may be no iteration.

    If an iteration leaves a path's `ends_with` variables all zero, a backend may skip any of its later ones. At most
    one loop has such variables. It is at the top level and keeps no history, and its kernel has no accumulators.
    """

    counter: int
    iterations: int
    variables: tuple[Variable, ...]
    body: tuple["Instruction | Repeat", ...]
    ends_with: tuple[int, ...] = ()


def statements(body: Sequence[Instruction | Repeat], depth: int = 0) -> Iterator[tuple[Instruction | Repeat, int]]:
    """Every instruction and loop, with the number of loops around it."""
    for statement in body:
        yield statement, depth
        if isinstance(statement, Repeat):
            yield from statements(statement.body, depth + 1)


def instructions(body: Sequence[Instruction | Repeat]) -> Iterator[tuple[Instruction, int]]:
    return ((each, depth) for each, depth in statements(body) if isinstance(each, Instruction))


def operands(statement: Instruction | Repeat) -> list[int]:
    if isinstance(statement, Instruction):
        return list(statement.args)
    return [
        statement.iterations,
        *(id for variable in statement.variables for id in (variable.start, variable.following)),
    ]


@dataclass(frozen=True, eq=False)
class Kernel:
    """One path's work. Reals have the given precision, but the outputs and accumulators are summed in float64."""

    body: tuple[Instruction | Repeat, ...]
    outputs: tuple[int, ...]
    precision: Literal["float32", "float64"]
    real_count: int
    integer_count: int

    @cached_property
    def ends_early(self) -> bool:
        return any(isinstance(statement, Repeat) and statement.ends_with for statement in self.body)

    @cached_property
    def key(self) -> str:
        """Equal for equal kernels, in any process."""
        described = (self.body, self.outputs, self.precision, self.real_count, self.integer_count)
        return hashlib.sha256(repr(described).encode()).hexdigest()


class Arguments(NamedTuple):
    """The numbers that a kernel is called with.

    Reals have the kernel's precision.

    No array is empty, but `reals` and `integers` may exceed the kernel's counts.
    """

    reals: NDArray[Any]
    integers: NDArray[np.uint32]
    real_tables: NDArray[Any]
    integer_tables: NDArray[np.uint32]
    scratch_cells: int  # per path; a cell holds a real or an integer
    accumulator_count: int
    path_cost: int  # roughly, the instructions that one path executes


class Work(NamedTuple):
    """A range of pieces. Each group of `group_size` paths is cut into pieces of `piece_size`, the last maybe shorter.

    Piece p belongs to group p // pieces_per_group, and its members start at (p % pieces_per_group) * piece_size.
    Piece numbers may exceed 32 bits; groups and members never do.
    """

    first_piece: int
    pieces: int
    piece_size: int
    group_size: int

    @property
    def pieces_per_group(self) -> int:
        return -(-self.group_size // self.piece_size)
