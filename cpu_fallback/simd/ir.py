"""Writes LLVM's text form. llvmlite's own builder takes longer over a large kernel than a first request may."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from greekfire.kernel.checkpoints import checkpoint

BITS = {"double": 64, "float": 32, "i64": 64, "i32": 32, "i16": 16, "i8": 8, "i1": 1}
_LONGEST_BLOCK = 1000
Operand: TypeAlias = "Value | float"


def type_name(element: str, lanes: int) -> str:
    return element if lanes == 1 else f"<{lanes} x {element}>"


def literal(number: float, element: str) -> str:
    if element[0] == "i":
        return str(int(number))
    if element == "float":
        with np.errstate(over="ignore"):
            number = float(np.float32(number))
    return "0x" + struct.pack(">d", number).hex()


@dataclass(slots=True, eq=False)
class Value:
    """A scalar (one lane) or a vector. Operators broadcast scalars and Python numbers; integers are unsigned."""

    code: Function
    name: str
    element: str
    lanes: int = 1

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def type(self) -> str:
        return type_name(self.element, self.lanes)

    @property
    def is_real(self) -> bool:
        return self.element in ("double", "float")

    def like(self, other: Operand) -> Value:
        """`other`, with at least this value's lanes."""
        if isinstance(other, Value):
            return other.spread(self.lanes)
        return self.code.constant(other, self.element, self.lanes)

    def spread(self, lanes: int) -> Value:
        if self.lanes > 1 or lanes == 1:
            return self
        if self.name[0] != "%":
            return Value(self.code, f"splat ({self})", self.element, lanes)
        single = f"<1 x {self.element}>"
        first = self.code.pure(f"insertelement {single} poison, {self}, i32 0", self.element).name
        text = f"shufflevector {single} {first}, {single} poison, <{lanes} x i32> zeroinitializer"
        return self.code.pure(text, self.element, lanes)

    def binary(self, op: str, other: Operand, element: str | None = None) -> Value:
        right = self.like(other)
        return self.code.pure(f"{op} {self.spread(right.lanes)}, {right.name}", element or self.element, right.lanes)

    def __add__(self, other: Operand) -> Value:
        return self.binary("fadd contract" if self.is_real else "add", other)

    def __sub__(self, other: Operand) -> Value:
        return self.binary("fsub contract" if self.is_real else "sub", other)

    def __rsub__(self, other: float) -> Value:
        return self.like(other) - self

    def __mul__(self, other: Operand) -> Value:
        return self.binary("fmul contract" if self.is_real else "mul", other)

    def __truediv__(self, other: Operand) -> Value:
        return self.binary("fdiv", other)

    def __rtruediv__(self, other: float) -> Value:
        return self.like(other) / self

    def __neg__(self) -> Value:
        return self.code.pure(f"fneg {self}", self.element, self.lanes) if self.is_real else 0 - self

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def __and__(self, other: Operand) -> Value:
        return self.binary("and", other)

    def __or__(self, other: Operand) -> Value:
        return self.binary("or", other)

    def __xor__(self, other: Operand) -> Value:
        return self.binary("xor", other)

    def __lshift__(self, other: Operand) -> Value:
        return self.binary("shl", other)

    def __rshift__(self, other: Operand) -> Value:
        return self.binary("lshr", other)

    def __lt__(self, other: Operand) -> Value:
        return self.binary("fcmp olt" if self.is_real else "icmp ult", other, "i1")

    def __gt__(self, other: Operand) -> Value:
        return self.like(other) < self

    def __le__(self, other: Operand) -> Value:
        return self.binary("fcmp ole" if self.is_real else "icmp ule", other, "i1")

    def equals(self, other: Operand) -> Value:
        return self.binary("fcmp oeq" if self.is_real else "icmp eq", other, "i1")

    def where(self, yes: Value, no: Operand) -> Value:
        no = yes.like(no).spread(self.lanes)
        return self.code.pure(f"select {self}, {yes.spread(no.lanes)}, {no}", no.element, no.lanes)

    def at_least(self, floor: Operand) -> Value:
        """NaN stays NaN."""
        return (self < floor).where(self.like(floor), self)

    def at_most(self, cap: Operand) -> Value:
        return (self > cap).where(self.like(cap), self)

    def any(self) -> Value:
        return self if self.lanes == 1 else self.view(f"i{self.lanes}", 1) > 0

    def convert(self, op: str, element: str) -> Value:
        if element == self.element:
            return self
        return self.code.pure(f"{op} {self} to {type_name(element, self.lanes)}", element, self.lanes)

    def view(self, element: str, lanes: int | None = None) -> Value:
        """The same bits as another type."""
        lanes = lanes or self.lanes
        return self.code.pure(f"bitcast {self} to {type_name(element, lanes)}", element, lanes)

    def intrinsic(self, name: str, *others: Value) -> Value:
        """One of LLVM's functions whose operands and result are all of this type."""
        return self.code.call(f"llvm.{name}.{self.suffix}", [self, *others], self.element, self.lanes)

    @property
    def suffix(self) -> str:
        return f"v{self.lanes}" * (self.lanes > 1) + (f"f{BITS[self.element]}" if self.is_real else self.element)

    def shuffle(self, picks: Sequence[int], other: Value | None = None) -> Value:
        """The picked lanes of this vector followed by `other`."""
        if len(picks) == 1:
            return self.code.pure(f"extractelement {self}, i32 {picks[0]}", self.element)
        text = f"shufflevector {self}, {other or self}, {self.code.vector(picks, 'i32')}"
        return self.code.pure(text, self.element, len(picks))

    def split(self, lanes: int) -> list[Value]:
        if lanes >= self.lanes:
            return [self]
        return [self.shuffle(range(first, first + lanes)) for first in range(0, self.lanes, lanes)]

    def offset(self, index: Value | int, element: str, lanes: int = 1) -> Value:
        """This pointer, moved on by `index` scalars or vectors."""
        if not isinstance(index, Value):
            index = self.code.constant(index, "i64")
        index = index.convert("zext", "i64") if index.lanes == 1 else index
        return self.code.pure(f"getelementptr {type_name(element, lanes)}, {self}, {index}", "ptr", index.lanes)

    def load(self, element: str, lanes: int = 1, *, fixed: bool = False) -> Value:
        """What this points to. A `fixed` place never changes during a call."""
        text = f"load {type_name(element, lanes)}, {self}, align {BITS.get(element, 32) // 8}"
        if fixed:
            return self.code.pure(text + ", !invariant.load !{}", element, lanes)
        return self.code.emit(text, element, lanes)

    def store(self, value: Value) -> None:
        self.code.lines.append(f"store {value}, {self}, align {BITS[value.element] // 8}")


def join(parts: Sequence[Value]) -> Value:
    """One vector from a power of two of equal ones."""
    while len(parts) > 1:
        parts = [a.shuffle(range(2 * a.lanes), b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


class Module:
    def __init__(self, vector_bits: int, *, is_x86: bool, has_fma: bool, has_avx2: bool) -> None:
        self.vector_bits, self.is_x86, self.has_fma, self.has_avx2 = vector_bits, is_x86, has_fma, has_avx2
        self.functions: dict[str, str] = {}

    def __str__(self) -> str:
        return "\n".join(self.functions.values())


class Function:
    """A function being written. A pure instruction that repeats one in scope is written only once."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.lines = ["entry:"]
        self._block, self._block_start = "entry", 0
        self._count = 0
        self._known: dict[str, Value] = {}

    def _fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def constant(self, number: float, element: str, lanes: int = 1) -> Value:
        return Value(self, literal(number, element), element).spread(lanes)

    def vector(self, numbers: Sequence[float], element: str) -> Value:
        items = ", ".join(f"{element} {literal(number, element)}" for number in numbers)
        return Value(self, f"<{items}>", element, len(numbers))

    def gathered(self, scalars: Sequence[Value]) -> Value:
        if len(scalars) == 1:
            return scalars[0]
        vector = Value(self, "poison", scalars[0].element, len(scalars))
        for lane, scalar in enumerate(scalars):
            vector = self.pure(f"insertelement {vector}, {scalar}, i32 {lane}", vector.element, vector.lanes)
        return vector

    def emit(self, text: str, element: str, lanes: int = 1) -> Value:
        name = "%" + self._fresh()
        self.lines.append(f"{name} = {text}")
        return Value(self, name, element, lanes)

    def pure(self, text: str, element: str, lanes: int = 1) -> Value:
        if text not in self._known:
            self._known[text] = self.emit(text, element, lanes)
        return self._known[text]

    def call(self, name: str, args: Sequence[Value], element: str, lanes: int) -> Value:
        result = type_name(element, lanes)
        if name not in self.module.functions:
            self.module.functions[name] = f"declare {result} @{name}({', '.join(arg.type for arg in args)})"
        return self.pure(f"call {result} @{name}({', '.join(map(str, args))})", element, lanes)

    def call_shared(self, function: Callable[[Value], Value], x: Value) -> Value:
        """`function(x)`, through a copy of its code that the whole module shares."""
        name = f"{function.__name__}.{x.suffix}"
        if name not in self.module.functions:
            inner = Function(self.module)
            result = function(Value(inner, "%x", x.element, x.lanes))
            inner.finish(name, f"internal {x.type} @{name}({x.type} %x) memory(none)", str(result))
        return self.call(name, [x], x.element, x.lanes)

    def finish(self, name: str, signature: str, result: str = "void") -> None:
        # Unless told to, LLVM does not align the stack, and spilled vectors then straddle cache lines.
        head = f"define {signature} nounwind alignstack({self.module.vector_bits // 8}) {{"
        self.module.functions[name] = "\n".join([head, *self.lines, f"ret {result}", "}"])

    def _start(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self._block, self._block_start = block, len(self.lines)

    def end_long_block(self) -> None:
        """Some of LLVM's passes are quadratic in a block's length. It would merge blocks across a plain branch."""
        if len(self.lines) - self._block_start > _LONGEST_BLOCK:
            checkpoint()
            following = self._fresh()
            self.lines.append(f'callbr void asm sideeffect "", ""() to label %{following} []')
            self._start(following)

    @contextmanager
    def _scope(self) -> Iterator[None]:
        outside = len(self._known)
        yield
        while len(self._known) > outside:
            self._known.popitem()

    def when(
        self, flag: Value, then: Callable[[], Sequence[Value]], otherwise: Sequence[Value], *, rare: bool = False
    ) -> list[Value]:
        """What `then` makes if the scalar flag is set, or else `otherwise`."""
        before, inside, after = self._block, self._fresh(), self._fresh()
        weights = ', !prof !{!"branch_weights", i32 1, i32 100}' * rare
        self.lines.append(f"br {flag}, label %{inside}, label %{after}{weights}")
        self._start(inside)
        with self._scope():
            made, last = then(), self._block
        self.lines.append(f"br label %{after}")
        self._start(after)
        return [
            self.emit(f"phi {old.type} [{old.name}, %{before}], [{new.name}, %{last}]", old.element, old.lanes)
            for old, new in zip(otherwise, made, strict=True)
        ]

    def loop(
        self, starts: Sequence[Value], test: Callable[..., Value], iteration: Callable[..., Sequence[Value]]
    ) -> list[Value]:
        """While `test(*state)`, replace the state by `iteration(*state)`. Returns the final state."""
        before, head, inside, after = self._block, self._fresh(), self._fresh(), self._fresh()
        self.lines.append(f"br label %{head}")
        self._start(head)
        first_phi = len(self.lines)
        state = [self.emit(f"phi {v.type} [{v.name}, %{before}]", v.element, v.lanes) for v in starts]
        self.lines.append(f"br {test(*state)}, label %{inside}, label %{after}")
        self._start(inside)
        with self._scope():
            for offset, value in enumerate(iteration(*state), first_phi):
                self.lines[offset] += f", [{value.name}, %{self._block}]"
        self.lines.append(f"br label %{head}")
        self._start(after)
        return state

    def count(self, start: Value, stop: Value, body: Callable[[Value], None], step: Value | int = 1) -> None:
        def iteration(index: Value) -> list[Value]:
            body(index)
            return [index + step]

        self.loop([start], lambda index: index < stop, iteration)
