"""Running a program over all its paths, chunk by chunk."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from greekfire.core import limits
from greekfire.core.backend import Backend, find_backend
from greekfire.core.estimates import Estimate
from greekfire.core.schema import Schema
from greekfire.core.timeline import Array
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.kernel.code import Arguments, Kernel, Work
from greekfire.kernel.program import Program
from greekfire.simulation.sampling.design import Design

_PIECE_COST = 100_000_000  # instructions; it bounds how long a run takes to yield or stop
_MOST_PIECES = 1 << 16
_MOST_SUMS_AT_ONCE = 1 << 21
_WIDE_ROW = 256  # `np.add.at` is slow on rows as wide as a gradient's.


class Progress(Schema):
    """The estimate so far."""

    paths_done: int
    paths_total: int
    price: Estimate
    greeks: dict[str, Estimate]


class Execution:
    """Where and how chunks are run. A service overrides this to share a device, cancel a run or use a cluster."""

    progress: Callable[[Progress], None] | None = None
    max_path_steps: int = limits.MAX_PATH_STEPS
    backend_seconds: float = 0.0  # spent waiting for kernels so far

    def backend(self, name: str) -> Backend:
        return find_backend(name)

    def map(self, backend: Backend, kernel: Kernel, arguments: Arguments, chunks: Iterable[Work]) -> Iterator[Array]:
        """Each chunk's sums, in order."""
        return (backend.run(kernel, arguments, chunk) for chunk in with_checkpoints(chunks))


class OutOfTime(Exception):
    """The deadline came first. `means` holds the groups that were finished."""

    def __init__(self, means: Array) -> None:
        self.means = means


class Runner:
    def __init__(self, execution: Execution, backend: Backend, deadline: float | None = None) -> None:
        self.execution, self.backend, self.deadline = execution, backend, deadline

    def without_deadline(self) -> "Runner":
        """For the short runs that must finish: pilots, and what follows the main run."""
        return Runner(self.execution, self.backend)

    def group_means(
        self,
        program: Program,
        inputs: Sequence[Any],
        design: Design,
        accumulator_count: int = 0,
        report: Callable[[Array], None] | None = None,
    ) -> Array:
        """A row per group and a column per output, then per accumulator. `report` sees finished rows now and then."""
        arguments = program.bind(inputs, accumulator_count)
        sums = np.zeros((design.groups, len(program.kernel.outputs) + accumulator_count))
        whole = Work(0, 0, _piece_size(design, program.kernel, arguments), design.group_size)
        per_group, done, started = whole.pieces_per_group, 0, time.perf_counter()
        pieces = design.groups * per_group
        affordable = self.backend.chunk_cost // (whole.piece_size * arguments.path_cost)
        step = max(1, min(affordable, _MOST_SUMS_AT_ONCE // sums.shape[1]))
        chunks = (
            whole._replace(first_piece=first, pieces=min(step, pieces - first)) for first in range(0, pieces, step)
        )
        for rows in self.execution.map(self.backend, program.kernel, arguments, chunks):
            _add_in_order(sums, rows, done, per_group)
            finished, done = done // per_group, done + len(rows)
            if done < pieces and self.deadline is not None and time.perf_counter() > self.deadline:
                raise OutOfTime(sums[: done // per_group] / design.group_size)
            if report and finished < done // per_group < design.groups:
                report(sums[: done // per_group] / design.group_size)
        self.execution.backend_seconds += time.perf_counter() - started
        return sums / design.group_size


def _piece_size(design: Design, kernel: Kernel, arguments: Arguments) -> int:
    """It depends on the request alone, since pieces fix the order of the sums, and so the last digits."""
    wanted = max(1024, design.paths // _MOST_PIECES, arguments.accumulator_count // 4)
    # Paths that have ended give up their lanes to others of the same piece, so there had better be many.
    cost = _PIECE_COST * (4 if kernel.ends_early else 1)
    size = max(32, min(wanted, cost // arguments.path_cost))
    return min(design.group_size, 1 << (size.bit_length() - 1))


def _add_in_order(sums: Array, rows: Array, first_piece: int, per_group: int) -> None:
    """One piece after another, so that the digits do not depend on where chunks end."""
    if per_group == 1:
        sums[first_piece : first_piece + len(rows)] = rows
        return
    groups = (first_piece + np.arange(len(rows))) // per_group
    with np.errstate(invalid="ignore", over="ignore"):
        if sums.shape[1] < _WIDE_ROW:
            np.add.at(sums, groups, rows)
            return
        for group, row in zip(groups.tolist(), rows, strict=True):
            sums[group] += row
