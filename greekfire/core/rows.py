"""Many lowered parts of one Spec as the rows of a table, so that a kernel can loop over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from greekfire.core.params import Lowered, Param, Params, Scalar, Slot, Spec, Static, array_of, count, rebuild, table
from greekfire.kernel.value import Table, Value


@dataclass(frozen=True)
class _Shape(Static):
    spec: Spec


class _Column(NamedTuple):
    """One Param of every row. Arrays stand end to end, and `starts` says where each row's begins."""

    values: Table
    starts: Table | None


class _RowOfTable(Table):
    def __init__(self, column: Table, start: Value) -> None:
        self.type = column.type
        self._column = column
        self._start = start

    def __getitem__(self, index: Value | int) -> Value:
        return self._column[self._start + index]


class Rows(Lowered):
    """Lowered parts of one Spec, as the rows of tables.

    Its own Spec is the same however many rows it has, none included.
    """

    shape: _Shape
    count: Value
    columns: tuple[_Column, ...]

    @classmethod
    def of(cls, like: Params, rows: Sequence[Params]) -> "Rows":
        """Every row has the Spec of `like`."""
        by_param = zip(*(row.leaves for row in rows or [like]), strict=True)
        return cls(_Shape(like.spec), count(len(rows)), tuple(map(_column, by_param)))

    def row(self, index: Value) -> Any:
        """In a trace: the parts of the row with this index."""
        columns = iter(self.columns)

        def fill(_: Slot) -> Value | Table:
            values, starts = next(columns)
            return values[index] if starts is None else _RowOfTable(values, starts[index])

        return rebuild(self.shape.spec, fill)


def _column(params: Sequence[Param]) -> _Column:
    """Nothing is gathered unless the kernel reads it."""
    kind = params[0].type
    if isinstance(params[0], Scalar):
        return _Column(table(lambda: [param.value for param in params], kind), None)
    arrays: list[Any] = []

    def gathered() -> list[Any]:
        if not arrays:
            arrays.extend(map(array_of, params))
        return arrays

    def starts() -> Any:
        return np.cumsum([0, *map(len, gathered())])[:-1]

    return _Column(table(lambda: np.concatenate(gathered()), kind), table(starts, "integer"))
