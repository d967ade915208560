"""The reference backend: it interprets a kernel with one NumPy array per value."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greekfire.kernel.code import Arguments, Kernel, Work
from greekfire.kernel.interpreter import Interpreter

_PATHS_AT_ONCE = 8192
_CELLS_AT_ONCE = 1 << 23


class NumpyBackend:
    name = "numpy"
    device = f"NumPy {np.__version__}, 1 thread"
    chunk_cost = 50_000_000

    def run(self, kernel: Kernel, arguments: Arguments, work: Work) -> NDArray[np.float64]:
        return np.concatenate([_run_pieces(kernel, arguments, part) for part in _parts(kernel, arguments, work)])


def _parts(kernel: Kernel, arguments: Arguments, work: Work) -> Iterable[Work]:
    paths = min(_PATHS_AT_ONCE, _CELLS_AT_ONCE // (arguments.scratch_cells + len(kernel.body)))
    step = max(1, paths // work.piece_size)
    for done in range(0, work.pieces, step):
        yield work._replace(first_piece=work.first_piece + done, pieces=min(step, work.pieces - done))


def _run_pieces(kernel: Kernel, arguments: Arguments, work: Work) -> NDArray[np.float64]:
    """Values have a row per piece and a column per path of the piece, or broadcast to that shape."""
    rows = np.arange(work.pieces)[:, None]
    group, part = np.divmod(work.first_piece + rows, work.pieces_per_group)
    member = part * work.piece_size + np.arange(min(work.piece_size, work.group_size))
    counted = member < work.group_size
    accumulators = np.zeros((work.pieces, arguments.accumulator_count))

    def piece_sums(amount: Any) -> Any:
        return np.where(counted, amount, 0).sum(axis=1, dtype=np.float64)

    def accumulate(slot: Any, amount: Any) -> None:
        if np.ndim(slot) == 0:
            accumulators[:, slot] += piece_sums(amount)
        else:
            np.add.at(accumulators, (rows, np.broadcast_to(slot, counted.shape)), np.where(counted, amount, 0))

    member = np.minimum(member, work.group_size - 1)
    outputs = Interpreter(kernel, arguments, group.astype(np.uint32), member.astype(np.uint32), accumulate).run()
    with np.errstate(all="ignore"):
        return np.column_stack([*map(piece_sums, outputs), accumulators])
