"""Runs a kernel on arrays of paths. It defines what the compiled backends must compute."""

from collections.abc import Callable
from typing import Any

import numpy as np

from greekfire.kernel.checkpoints import checkpoint
from greekfire.kernel.code import Arguments, Instruction, Kernel, Repeat
from greekfire.kernel.semantics import ELEMENTWISE, SCALAR_TYPES


class Interpreter:
    def __init__(
        self, kernel: Kernel, arguments: Arguments, group: Any, member: Any, accumulate: Callable[[Any, Any], None]
    ):
        self._kernel, self._accumulator = kernel, accumulate
        self._leaves = {"group": group, "member": member}
        self._types = {**SCALAR_TYPES, "real": np.dtype(kernel.precision).type}
        self._scalars = {"real": arguments.reals, "integer": arguments.integers}
        self._tables = {"real": arguments.real_tables, "integer": arguments.integer_tables}
        self._values: dict[int, Any] = {}
        self._histories: dict[int, dict[int, Any]] = {}

    def run(self) -> list[Any]:
        """Each output, path by path."""
        with np.errstate(all="ignore"):
            self._block(self._kernel.body)
        return [self._values[id] for id in self._kernel.outputs]

    def _block(self, body: tuple[Instruction | Repeat, ...]) -> None:
        values = self._values
        for statement in body:
            if isinstance(statement, Repeat):
                self._repeat(statement)
            elif statement.op in ELEMENTWISE:
                values[statement.id] = ELEMENTWISE[statement.op](*[values[arg] for arg in statement.args])
            else:
                values[statement.id] = self._special(statement)

    def _special(self, instruction: Instruction) -> Any:
        _, op, ids, type, _, data = instruction
        args = [self._values[id] for id in ids]
        match op:
            case "const":
                return self._types[type](data)
            case "argument":
                return self._scalars[type][data]
            case "load":
                return self._tables[type][args[0] + data]
            case "row":
                return args[0] + args[1] * data
            case "to_real":
                return args[0].astype(self._types["real"])
            case "from_single":
                return args[0].view(np.float32).astype(self._types["real"])
            case "recall":
                return self._histories[ids[0]][args[1]]
            case "accumulate":
                return self._accumulator(*args)
        return self._leaves[op]

    def _repeat(self, loop: Repeat) -> None:
        values = self._values
        self._histories.update({variable.id: {} for variable in loop.variables if variable.history is not None})
        self._assign(loop, 0, [values[variable.start] for variable in loop.variables])
        for iteration in range(values[loop.iterations]):
            checkpoint()
            values[loop.counter] = np.uint32(iteration)
            self._block(loop.body)
            self._assign(loop, iteration + 1, [values[variable.following] for variable in loop.variables])

    def _assign(self, loop: Repeat, iteration: int, new_values: list[Any]) -> None:
        for variable, value in zip(loop.variables, new_values, strict=True):
            self._values[variable.id] = value
            if variable.history is not None:
                listed = variable.cells
                cell = iteration if listed is None else self._tables["integer"][self._values[listed] + iteration]
                self._histories[variable.id][cell] = value
