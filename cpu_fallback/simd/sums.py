"""A piece's running sums: a short vector of float64 for each column, added up as the piece ends."""

from greekfire.kernel.code import Kernel, instructions

from .ir import Value

MOST_SLOTS = 8


def sum_slots(kernel: Kernel, lanes: int) -> int:
    """Where each path picks its own column there are very many, and with one slot each they stay in the cache."""
    every = [each for each, _ in instructions(kernel.body)]
    varying = {each.id for each in every if each.varying}
    return 1 if any(each.op == "accumulate" and each.args[0] in varying for each in every) else min(lanes, MOST_SLOTS)


class Sums:
    def __init__(self, memory: Value, slots: int) -> None:
        self._memory, self._code, self._slots = memory, memory.code, slots

    def _column(self, column: Value | int) -> Value:
        return self._memory.offset(column, "double", self._slots)

    def clear(self, column: Value) -> None:
        self._column(column).store(self._code.constant(0, "double", self._slots))

    def add(self, column: Value | int, amount: Value, counted: Value) -> None:
        """Add the counted lanes of `amount`. Selecting them, not multiplying by 0, keeps the others' NaNs out."""
        amount = counted.where(amount, 0).convert("fpext" if amount.is_real else "uitofp", "double")
        if isinstance(column, Value) and column.lanes > 1:
            self._scatter(column, amount)
        else:
            address = self._column(column)
            address.store(address.load("double", self._slots) + _fold(amount, self._slots))

    def _scatter(self, columns: Value, amount: Value) -> None:
        for column, part in zip(columns.split(1), amount.split(1), strict=True):
            address = self._column(column)
            address.store(address.load("double") + part)

    def total(self, column: Value) -> Value:
        return _fold(self._column(column).load("double", self._slots), 1)


def _fold(vector: Value, lanes: int) -> Value:
    while vector.lanes > lanes:
        low, high = vector.split(vector.lanes // 2)
        vector = low + high
    return vector
