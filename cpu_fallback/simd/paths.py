"""Translates a kernel's body, for one vector of paths. What does not vary between them stays scalar."""

import bisect
import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from greekfire.kernel.bounds import is_plainly_positive
from greekfire.kernel.branches import Branch, Branches
from greekfire.kernel.code import SHORT_TABLE, Instruction, Kernel, Repeat, instructions
from greekfire.kernel.pressure import with_few_live_values

from . import elementary, integers, records, singles, special
from .ir import BITS, Value
from .latency import reordered
from .shape import Shape
from .sums import Sums

_ROOM = 24  # for values; a loop that holds more at once is reordered
_FUNCTIONS: dict[str, Callable[[Value], Value]] = {
    "exp": elementary.exp,
    "log": elementary.log,
    "sinpi": elementary.sinpi,
    "cospi": elementary.cospi,
    "erfcx": special.erfcx,
    "ndtri": special.ndtri,
}
_OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": operator.abs,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "lt": operator.lt,
    "le": operator.le,
    "eq": Value.equals,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": lambda flag: flag ^ 1,
    "shl": operator.lshift,
    "shr": operator.rshift,
    "reverse_bits": lambda integer: integer.intrinsic("bitreverse"),
    "to_integer": lambda x: x.convert("fptosi", "i32"),
    "where": Value.where,
    **singles.OPERATIONS,
}


class Memory(NamedTuple):
    reals: Value
    integers: Value
    real_tables: Value
    integer_tables: Value


class Scratch(NamedTuple):
    """A vector's histories."""

    first: Value
    stride: Value | int  # the reals from one cell to the next


class PathWriter:
    """A vector of integers may be held with its lanes crossed (see `integers`), until it must be straight."""

    def __init__(
        self, kernel: Kernel, shape: Shape, memory: Memory, scratch: Scratch, sums: Sums, group: Value, member: Value
    ) -> None:
        self._kernel, self._shape, self._memory, self._sums = kernel, shape, memory, sums
        self._scratch = scratch
        self._code, self._leaves = group.code, {"group": group, "member": member}
        self._elements = {
            "real": "double" if kernel.precision == "float64" else "float",
            "integer": "i32",
            "flag": "i1",
        }
        self._definitions = {instruction.id: instruction for instruction, _ in instructions(kernel.body)}
        self._fields: dict[int, list[int]] = {}  # by the start of a record: the offsets that are read from it
        for each in self._definitions.values():
            if each.op == "load" and each.varying and each.type == "real":
                bisect.insort(self._fields.setdefault(each.args[0], []), each.data)
        self._branches = Branches(kernel)
        self._crossed: set[int] = set()
        self._values: dict[int, Value] = {}
        self._loaders: Mapping[int, Callable[[], Value]] = {}
        self._vanishing: Mapping[int, Sequence[int]] = {}
        loops = [each for each in kernel.body if isinstance(each, Repeat)]
        self._histories = {each.id: each.history for loop in loops for each in loop.variables if each.history}

    def write(self, counted: Value) -> None:
        """Run the paths, and add the outputs and accumulators of the `counted` ones to the sums."""
        self._counted = counted
        self.run(self._kernel.body)
        self.add_outputs(counted)

    def run(self, body: Sequence[Instruction | Repeat], vanishing: Mapping[int, Sequence[int]] | None = None) -> None:
        """Statements of the top level. A `vanishing` product is zero if one of its listed factors is, even by NaN."""
        self._vanishing = vanishing or {}
        self._block(self._branches.split(body), 0)

    def read_from(self, loaders: Mapping[int, Callable[[], Value]]) -> None:
        """Where to get the values that another writer made."""
        self._loaders = loaders

    def add_outputs(self, counted: Value) -> None:
        for column, id in enumerate(self._kernel.outputs):
            self._code.end_long_block()
            self._sums.add(column, self.value(id), counted)

    def _block(self, body: Iterable[Instruction | Repeat | Branch], depth: int) -> None:
        for statement in body:
            self._code.end_long_block()
            if isinstance(statement, Repeat):
                self._repeat(statement, depth + 1)
            elif isinstance(statement, Branch):
                self._branch(statement, depth)
            elif statement.op == "accumulate":
                slot, amount = map(self.value, statement.args)
                self._sums.add(slot + len(self._kernel.outputs), amount, self._counted)
            elif statement.op not in ("argument", "const"):
                self._values[statement.id] = self._compute(statement, depth)

    def _branch(self, branch: Branch, depth: int) -> None:
        made = (*branch.results, *branch.choices)
        widths = [self._shape.lanes if each.varying else 1 for each in made]
        flag = self.value(branch.flag)
        as_it_was = {branch.flag: flag} if branch.flag in self._values else {}

        def taken() -> list[Value]:
            if flag.lanes == 1:  # Choices on it inside then fold away.
                self._values[branch.flag] = self._code.constant(branch.taken, "i1")
            self._block([*self._branches.split(branch.body), *branch.choices], depth)
            self._values.pop(branch.flag, None)
            self._values.update(as_it_was)
            return [self.value(each.id).spread(lanes) for each, lanes in zip(made, widths, strict=True)]

        skipped = [self._code.constant(0, self._elements[each.type]) for each in branch.results]
        skipped += [self.value(branch.otherwise(each)) for each in branch.choices]
        skipped = [value.spread(lanes) for value, lanes in zip(skipped, widths, strict=True)]
        values = self._code.when((flag if branch.taken else flag ^ 1).any(), taken, skipped)
        self._values.update(zip((each.id for each in made), values, strict=True))

    def value(self, id: int) -> Value:
        if id in self._values:
            return integers.crossed(self._values[id]) if id in self._crossed else self._values[id]
        # These are read where they are used, so that they hold no register until then.
        if id in self._loaders:
            return self._loaders[id]()
        _, op, _, type, _, slot = self._definitions[id]
        if op == "const":
            return self._code.constant(slot, self._elements[type])
        source, element = self._memory.reals if type == "real" else self._memory.integers, self._elements[type]
        return source.offset(slot, element).load(element, fixed=True)

    def _integer_operands(self, ids: Sequence[int]) -> tuple[list[Value], bool]:
        """With their lanes in one order, and whether that is crossed."""
        if not self._crossed.intersection(ids):
            return [self.value(id) for id in ids], False
        held = [self._values[id] if id in self._crossed else self.value(id) for id in ids]
        is_ready = [id in self._crossed or value.lanes == 1 for id, value in zip(ids, held, strict=True)]
        return [value if ready else integers.crossed(value) for value, ready in zip(held, is_ready, strict=True)], True

    def _mix(self, id: int, op: str, ids: Sequence[int]) -> Value:
        """Philox's operations. Each of its rounds crosses the lanes that the round before put straight."""
        (a, b), is_crossed = self._integer_operands(ids)
        if op != "mulhi":
            result: Value = _OPERATIONS[op](a, b)
        elif b.lanes == 1 and integers.crosses(a):
            result, is_crossed = integers.crossed_high_half(a, b), not is_crossed
        else:
            result = integers.high_half(a, b)
        if is_crossed:
            self._crossed.add(id)
        return result

    def _compute(self, instruction: Instruction, depth: int) -> Value:
        id, op, ids, type, _, data = instruction
        element = self._elements[type]
        match op:
            case "group" | "member":
                return self._leaves[op]
            case "load":
                table = self._memory.real_tables if type == "real" else self._memory.integer_tables
                if ids[0] in self._fields:
                    return self._field(table, ids[0], data, element)
                return self._load(table.offset(data, element), ids[0], element)
            case "row":
                return self.value(ids[0]) + self.value(ids[1]) * int(data)
            case "recall":
                return self._history_cell(ids[0], self.value(ids[1])).load(element, self._shape.lanes)
            case "to_real":
                return self.value(ids[0]).convert("uitofp", element)
            case "from_single":
                return self.value(ids[0]).view("float").convert("fpext", element)
            case "mulhi" | "mul" | "xor" if type == "integer":
                return self._mix(id, op, ids)
        args = [self.value(arg) for arg in ids]
        if op not in _FUNCTIONS:
            result = _OPERATIONS[op](*args)
            for factor in self._vanishing.get(id, ()):
                result = self.value(factor).equals(0.0).where(result.like(0.0), result)
            return result
        function = _FUNCTIONS[op]
        if op == "log" and is_plainly_positive(ids[0], self._definitions):
            function = elementary.log_of_positive
        return function(*args) if depth >= self._shape.inline_depth else self._code.call_shared(function, *args)

    def _field(self, table: Value, record: int, offset: int, element: str) -> Value:
        register_lanes = min(self._code.module.vector_bits // BITS[element], self._shape.lanes)
        run = records.run_of(offset, self._fields[record], register_lanes)
        if len(run) == 1:
            return self._load(table.offset(offset, element), record, element)
        places = [table.offset(lane, element).offset(run.start, element) for lane in self._lanes(record)]
        return records.transposed(places, element, len(run))[offset - run.start]

    def _load(self, table: Value, index: int, element: str) -> Value:
        code, lanes = self._code, self.value(index).lanes
        if lanes > 1 and element == "i32" and integers.can_look_up(self.value(index)):
            offsets, rest = self._offsets(index)
            if self._is_below(rest, SHORT_TABLE):
                start = functools.reduce(operator.add, offsets, code.constant(0, "i32"))
                return integers.look_up(table.offset(start, element), self.value(rest))
        if lanes == 1 or code.module.vector_bits < 512:  # below AVX-512, gathers are slow or missing
            return code.gathered([table.offset(each, element).load(element, fixed=True) for each in self._lanes(index)])
        addresses, unused = table.offset(self.value(index), element), code.constant(0, element, lanes)
        args = [addresses, code.constant(BITS[element] // 8, "i32"), code.constant(1, "i1", lanes), unused]
        return code.call(f"llvm.masked.gather.{unused.suffix}.v{lanes}p0", args, element, lanes)

    def _lanes(self, id: int) -> list[Value]:
        """An integer's lanes as scalars.

        Taking them out is slow, so indices that differ by a scalar share that work.
        """
        offsets, rest = self._offsets(id)
        return [functools.reduce(operator.add, offsets, lane) for lane in self.value(rest).split(1)]

    def _offsets(self, id: int) -> tuple[list[Value], int]:
        """An integer as the sum of some scalars and another."""
        found = self._definitions.get(id)
        if found and found.op == "add" and found.varying and id not in self._loaders:
            for offset, rest in (found.args, found.args[::-1]):
                if self.value(offset).lanes == 1:
                    others, rest = self._offsets(rest)
                    return [*others, self.value(offset)], rest
        return [], id

    def _is_below(self, id: int, bound: int) -> bool:
        found = self._definitions.get(id)
        mask = self._definitions.get(found.args[1]) if found and found.op == "and" else None
        return bool(mask and mask.op == "const" and mask.data < bound)

    def _history_cell(self, variable: int, own_cell: Value) -> Value:
        cell = (self.value(self._histories[variable]) + own_cell).convert("zext", "i64")
        return self._scratch.first.offset(cell * self._scratch.stride, self._elements["real"])

    def _repeat(self, loop: Repeat, depth: int) -> None:
        starts = self._state(loop, [variable.start for variable in loop.variables])
        self.iterate(loop, self._code.constant(0, "i32"), self.value(loop.iterations), starts, depth)

    def _state(self, loop: Repeat, ids: Sequence[int]) -> list[Value]:
        widths = (self._shape.lanes if variable.varying else 1 for variable in loop.variables)
        return [self.value(id).spread(lanes) for id, lanes in zip(ids, widths, strict=True)]

    def iterate(self, loop: Repeat, first: Value, stop: Value, starts: Sequence[Value], depth: int) -> None:
        """Some of a loop's iterations, from those values of its variables."""
        kept = [variable for variable in loop.variables if variable.history is not None]

        def assign(values: Sequence[Value]) -> None:
            self._values.update(zip((variable.id for variable in loop.variables), values, strict=True))

        def test(index: Value, *values: Value) -> Value:
            assign(values)
            for each in kept:
                cell = index
                if each.cells is not None:
                    cell = self._memory.integer_tables.offset(self.value(each.cells) + index, "i32").load(
                        "i32", fixed=True
                    )
                self._history_cell(each.id, cell).store(self._values[each.id])
            return index < stop

        def iteration(index: Value, *_: Value) -> list[Value]:
            self._values[loop.counter] = index
            body, followings = self._branches.split(reordered(loop.body)), [each.following for each in loop.variables]
            self._block(with_few_live_values(list(body), followings, _ROOM), depth)
            return [index + 1, *self._state(loop, followings)]

        if self._at_most_one(loop.iterations) and not kept:
            assign(self._code.when(test(first, *starts), lambda: iteration(first)[1:], starts))
        else:
            self._code.loop([first, *starts], test, iteration)

    def _at_most_one(self, id: int) -> bool:
        found = self._definitions.get(id)
        if found and found.op == "where":
            return all(map(self._at_most_one, found.args[1:]))
        return bool(found and found.op == "const" and found.data <= 1)
