"""Writes a Kernel as CUDA C. The fixed parts are in `cuda/`; this file makes `run_path`, one path's work."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from greekfire.kernel.branches import Branch, Branches, cost
from greekfire.kernel.code import Instruction, Kernel, Repeat, Variable
from greekfire.kernel.pressure import with_few_live_values
from greekfire.kernel.stages import stages_of, vanishing_products

from .parameters import Scalars
from .tiling import MAX_THREADS

_TYPES = {"real": "real", "integer": "integer", "flag": "bool"}
_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<=", "eq": "=="}
_OPERATORS |= {"and": "&", "or": "|", "xor": "^", "shl": "<<", "shr": ">>"}
_EXPRESSIONS = {
    **{op: f"{{}} {symbol} {{}}" for op, symbol in _OPERATORS.items()},
    **{op: f"real_{op}({{}})" for op in ("abs", "sqrt", "exp", "log", "erfcx", "ndtri", "sinpi", "cospi")},
    "neg": "-{}",
    "not": "!{}",
    "mulhi": "__umulhi({}, {})",
    "reverse_bits": "__brev({})",
    "to_integer": "(integer){}",
    "to_real": "(real){}",
    **{op: f"{op}({{}})" for op in ("to_single", "from_single", "single_sqrt")},
    **{op: f"{op}({{}}, {{}})" for op in ("single_add", "single_mul")},
    "single_fma": "single_fma({}, {}, {})",
    "where": "{} ? {} : {}",
    "group": "path.group",
    "member": "path.member",
}
_SIGNATURE = """\
INLINE void run_path(const Path path, const Scalars& scalars, const real* __restrict__ real_tables,
                     const integer* __restrict__ integer_tables, const real* __restrict__ more_reals,
                     const integer* __restrict__ more_integers, Cell* cells, double* accumulators, real* outputs) {"""
_COSTLIEST_UNROLLED = 100
_ROOM = 48  # for values; a block that holds more at once is reordered


@cache
def fixed_source(name: str) -> str:
    return (Path(__file__).parent / "cuda" / f"{name}.cu").read_text(encoding="utf-8")


def cuda_source(kernel: Kernel) -> str:
    """A whole translation unit, with no #include, whose entry point is `simulate`."""
    single = kernel.precision == "float32"
    head = (
        f"#define SINGLE_PRECISION {int(single)}\n"
        f"#define MAX_THREADS {MAX_THREADS}\n"
        f"#define OUTPUTS {len(kernel.outputs)}\n"
        f"typedef {'float' if single else 'double'} real;\n"
        "typedef unsigned int integer;\n"
    )
    parts = [head, Scalars.of(kernel).declaration(), *map(fixed_source, ("maths", "flow", "tile"))]
    return "\n".join([*parts, _PathWriter(kernel).function(), fixed_source("simulate")])


def unrolling(loop: Repeat) -> int:
    """How many iterations one pass of a top-level loop makes.

    Philox yields four integers, so a time loop draws on every second or fourth iteration. Unrolled, that test and the
    shuffling of waiting numbers fold away. A costly step would gain little from that, and take seconds to compile.
    """
    own = [statement for statement in loop.body if isinstance(statement, Instruction)]
    draws_in_iteration = len(own) < len(loop.body) and any(
        each.op == "and" and loop.counter in each.args for each in own
    )
    return 4 if draws_in_iteration and sum(map(cost, own)) <= _COSTLIEST_UNROLLED else 1


class _PathWriter:
    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._scalars = Scalars.of(kernel)
        self._branches = Branches(kernel)
        self._lines: list[str] = []
        self._depth = 1
        self._inlined: dict[int, str] = {}  # constants and arguments are written where they are used
        self._uniform: set[int] = set()
        self._histories: dict[int, Variable] = {}
        self._stages = stages_of(kernel)
        self._vanishing = vanishing_products(self._stages) if self._stages else {}

    def function(self) -> str:
        self._ordered_block(self._kernel.body, self._kernel.outputs)
        for column, id in enumerate(self._kernel.outputs):
            self._line(f"outputs[{column}] = {self._name(id)};")
        return "\n".join([_SIGNATURE, *self._lines, "}\n"])

    def _line(self, text: str) -> None:
        self._lines.append("  " * self._depth + text)

    def _name(self, id: int) -> str:
        return self._inlined.get(id) or f"v{id}"

    def _ordered_block(self, body: Sequence[Instruction | Repeat], outliving: Sequence[int]) -> None:
        self._block(with_few_live_values(list(self._branches.split(body)), outliving, _ROOM))

    def _block(self, body: Sequence[Instruction | Repeat | Branch]) -> None:
        own = [statement for statement in body if isinstance(statement, Instruction)]
        sines, cosines = ({each.args[0]: each.id for each in own if each.op == op} for op in ("sinpi", "cospi"))
        paired = sines.keys() & cosines.keys()
        unwritten = set(paired)
        for statement in body:
            if isinstance(statement, Repeat):
                self._repeat(statement)
            elif isinstance(statement, Branch):
                self._branch(statement)
            elif statement.op not in ("sinpi", "cospi") or (angle := statement.args[0]) not in paired:
                self._instruction(statement)
            elif angle in unwritten:
                unwritten.remove(angle)
                self._line(f"real v{sines[angle]}, v{cosines[angle]};")
                self._line(f"real_sincospi({self._name(angle)}, &v{sines[angle]}, &v{cosines[angle]});")

    def _branch(self, branch: Branch) -> None:
        for result in branch.results:
            self._line(f"{_TYPES[result.type]} kept{result.id} = 0;")
        for choice in branch.choices:
            self._line(f"{_TYPES[choice.type]} v{choice.id} = {self._name(branch.otherwise(choice))};")
            if not choice.varying:
                self._uniform.add(choice.id)
        self._line(f"if ({'' if branch.taken else '!'}{self._name(branch.flag)}) {{")
        self._depth += 1
        if branch.flag in self._uniform:
            self._line("keep_branch();")
        self._block(list(self._branches.split(branch.body)))
        for choice in branch.choices:
            self._line(f"v{choice.id} = {self._name(choice.args[1 if branch.taken else 2])};")
        for result in branch.results:
            self._line(f"kept{result.id} = {self._name(result.id)};")
            self._inlined[result.id] = f"kept{result.id}"
        self._depth -= 1
        self._line("}")

    def _instruction(self, instruction: Instruction) -> None:
        id, op, ids, type, varying, data = instruction
        args = [self._name(arg) for arg in ids]
        if not varying:
            self._uniform.add(id)
        match op:
            case "const":
                self._inlined[id] = self._literal(data, type)
                return
            case "argument":
                self._inlined[id] = self._scalars.expression(type, data)
                return
            case "row":  # In 64 bits it cannot wrap, so the compiler lets unrolled iterations share one address.
                self._inlined[id] = f"{args[0]} + (unsigned long long){args[1]} * {data}u"
                return
            case "accumulate":
                function = "accumulator_together" if ids[0] in self._uniform else "accumulator_apart"
                self._line(f"{function}(accumulators, {args[0]}, path.counted ? (double){args[1]} : 0.0);")
                return
            case "load":
                value = f"({type}_tables + {args[0]})[{data}]"
            case "recall":
                value = self._cell(self._histories[ids[0]], args[1])
            case _:
                value = _EXPRESSIONS[op].format(*args)
                for factor in self._vanishing.get(id, ()):
                    value = f"{self._name(factor)} == 0 ? 0 : {value}"
        self._line(f"const {_TYPES[type]} v{id} = {value};")

    def _literal(self, value: float, type: str) -> str:
        if type != "real":
            return f"{int(value)}u" if type == "integer" else str(bool(value)).lower()
        with np.errstate(over="ignore"):
            rounded = np.dtype(self._kernel.precision).type(value)
        if math.isnan(rounded):
            return "NOT_A_NUMBER"
        suffix = "f" if self._kernel.precision == "float32" else ""
        size = "INFINITE" if math.isinf(rounded) else f"{abs(rounded)!s}{suffix}"
        return f"(-{size})" if np.signbit(rounded) else size

    def _cell(self, variable: Variable, cell: str) -> str:
        assert variable.history is not None
        return f"cells[(unsigned long long)({self._name(variable.history)} + {cell}) * WARP].as_{variable.type}"

    def _repeat(self, loop: Repeat) -> None:
        index, count = f"v{loop.counter}", self._name(loop.iterations)
        kept = [variable for variable in loop.variables if variable.history is not None]
        self._histories.update({variable.id: variable for variable in kept})
        self._uniform.update([loop.counter, *(variable.id for variable in loop.variables if not variable.varying)])
        for variable in loop.variables:
            self._line(f"{_TYPES[variable.type]} v{variable.id} = {self._name(variable.start)};")

        ends_with = loop.ends_with if self._stages else ()
        has_ended = " && ".join(f"v{id} == 0" for id in ends_with)
        is_unrolled = self._depth == 1 and unrolling(loop) > 1
        if is_unrolled:
            self._line(f"repeat_unrolled<{unrolling(loop)}>({count}, [&](const integer {index}) ALWAYS_INLINE {{")
        else:
            self._lines.append("#pragma unroll 1")
            self._line(f"for (integer {index} = 0u; {index} < {count}; ++{index}) {{")
        self._depth += 1
        self._remember(kept, index)
        self._ordered_block(loop.body, [variable.following for variable in loop.variables])
        for variable in loop.variables:
            self._line(f"const {_TYPES[variable.type]} next{variable.id} = {self._name(variable.following)};")
        for variable in loop.variables:
            self._line(f"v{variable.id} = next{variable.id};")
        self._depth -= 1
        if is_unrolled:
            self._line(f"}}, [&]() ALWAYS_INLINE {{ return {has_ended or 'false'}; }});")
        else:
            self._line(f"  if ({has_ended}) break; }}" if has_ended else "}")
        self._remember(kept, count)

    def _remember(self, variables: Sequence[Variable], iteration: str) -> None:
        for variable in variables:
            listed = variable.cells
            cell = iteration if listed is None else f"integer_tables[{self._name(listed)} + {iteration}]"
            self._line(f"{self._cell(variable, cell)} = v{variable.id};")
