"""Structure and numbers part here: what is lowered splits into a Spec, which the tracer sees, and Params.

A part of a simulation is a `Lowered` class. What its fields hold decides where they go:

    `real(x)`, `count(n)`, `table(values)`              Params: labelled arguments of the kernel
    flags, words, ints, None and plain functions        the Spec: each may change the code
    tuples, and other Lowered parts                     split in turn
    anything else, such as a bare float or an array     stays on the host, and the tracer fails if it touches it

So the tracer cannot compile a request's number in, and a program can be cached by its Spec.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from types import FunctionType, NoneType
from typing import Any, NamedTuple, NoReturn, TypeVar, dataclass_transform
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from greekfire.kernel.graph import Type, current
from greekfire.kernel.value import Table, Value

T = TypeVar("T")
Spec = Any  # nested Parts, Slots and static values: frozen and hashable


@dataclass_transform(frozen_default=True, eq_default=False)
class Lowered:
    """A part of a simulation, split into a Spec and Params. Each subclass is a frozen dataclass."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)


class Static:
    """Marks a hashable object that goes into the Spec whole. It must hold none of a request's numbers."""


class Scalar(Value):
    """A number among the Params. Until it is traced it has a `value` and no node; once traced, the reverse."""

    __slots__ = ("is_market_input", "value")

    def __init__(self, value: Any, type: Type, is_market_input: bool) -> None:
        self.value = value
        self.type = type
        self.is_market_input = is_market_input


class Vector(Table):
    """An array among the Params, or a function that makes it if the kernel reads it."""

    def __init__(self, value: Any, type: Type, is_market_input: bool) -> None:
        self.value = value
        self.type = type
        self.is_market_input = is_market_input


Param = Scalar | Vector


def real(value: float, *, market_input: bool = False) -> Value:
    """A `market_input` follows from the market's numbers, and sensitivities are taken through it."""
    return Scalar(np.float64(value), "real", market_input)


def count(value: int) -> Value:
    return Scalar(np.uint32(value), "integer", False)


def table(values: ArrayLike | Callable[[], ArrayLike], type: Type = "real", *, market_input: bool = False) -> Table:
    return Vector(values, type, market_input)


def known(param: Value | Table) -> float:
    """On the host, the number that was lowered."""
    assert isinstance(param, Scalar)
    return float(param.value)


def array_of(param: Param | Table) -> Any:
    assert isinstance(param, Scalar | Vector)
    return np.ravel(param.value() if callable(param.value) else param.value)


class Slot(NamedTuple):
    """What the Spec keeps of a Param."""

    kind: type[Param]
    type: Type
    is_market_input: bool


@dataclass(frozen=True, eq=False, slots=True, weakref_slot=True)
class Part:
    """What the Spec keeps of a Lowered part or a tuple. Equal ones are one object, which is quick to look up."""

    kind: type[Any]
    fields: tuple[Spec, ...]


_parts: WeakValueDictionary[tuple[Any, ...], Part] = WeakValueDictionary()  # One lasts while some cache holds it.


def _the_part(kind: type[Any], *fields: Spec) -> Part:
    key = kind, fields
    if (part := _parts.get(key)) is None:
        part = _parts[key] = Part(kind, tuple(Slot(*field) if type(field) is tuple else field for field in fields))
    return part


class _OnHost:
    """Stands in the trace for what was left on the host."""

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("the tracer used a number that was left on the host; lower it with real, count or table")

    __bool__ = __float__ = __len__ = __iter__ = __getitem__ = __neg__ = __array__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = __pow__ = _refuse

    def __eq__(self, other: object) -> bool:
        self._refuse()

    __hash__ = None  # type: ignore[assignment]


_ON_HOST = _OnHost()
_HOST_SPEC = Part(_OnHost, ())
_PLAIN = frozenset({bool, str, int, NoneType})
_SPLIT = "_split"


class Params(NamedTuple):
    spec: Spec
    leaves: list[Param]

    @property
    def values(self) -> list[Any]:
        """In the order of a trace's inputs."""
        return [leaf.value for leaf in self.leaves]

    @property
    def labels(self) -> list[str]:
        """Each Param's location, such as `assets[1].spot`."""
        return [label.removeprefix(".") for label in _labels(self.spec, "")]


def split(tree: object) -> Params:
    leaves: list[Param] = []
    return Params(_spec_of(tree, leaves), leaves)


def _spec_of(node: Any, leaves: list[Param]) -> Spec:
    """Every request passes through here, so it is written for speed."""
    kind = type(node)
    if isinstance(node, Lowered):
        attributes = node.__dict__
        if _SPLIT not in attributes:  # A part is frozen, so it is split only once.
            own: list[Param] = []
            attributes[_SPLIT] = _part(kind, attributes.values(), own), own
        spec, own = attributes[_SPLIT]
        leaves += own
        return spec
    if isinstance(node, Static):
        return node
    if isinstance(node, tuple):
        return _part(kind, node, leaves)
    if kind is Scalar or kind is Vector:
        leaves.append(node)
        return Slot(kind, node.type, node.is_market_input)
    if kind in _PLAIN or (kind is FunctionType and node.__closure__ is None):
        return node
    return _HOST_SPEC


def _part(kind: type, parts: Any, leaves: list[Param]) -> Spec:
    specs: list[Spec] = []
    for field in parts:
        field_kind = type(field)
        if field_kind in _PLAIN:
            specs.append(field)
        elif field_kind is Scalar or field_kind is Vector:
            leaves.append(field)
            specs.append((field_kind, field.type, field.is_market_input))
        else:
            specs.append(_spec_of(field, leaves))
    return _the_part(kind, *specs)


def _field_names(kind: type[Any]) -> list[str]:
    return [field.name for field in fields(kind)] if is_dataclass(kind) else list(getattr(kind, "_fields", ()))


def _labels(spec: Spec, location: str) -> Iterator[str]:
    if isinstance(spec, Slot):
        yield location
    elif isinstance(spec, Part):
        names = _field_names(spec.kind)
        for index, field in enumerate(spec.fields):
            yield from _labels(field, f"{location}.{names[index]}" if names else f"{location}[{index}]")


def rebuild(spec: Spec, fill: Callable[[Slot], Value | Table]) -> Any:
    """The parts that a Spec describes, with what `fill` gives in place of each Param."""
    if isinstance(spec, Slot):
        return fill(spec)
    if not isinstance(spec, Part):
        return spec
    if spec.kind is _OnHost:
        return _ON_HOST
    parts = [rebuild(field, fill) for field in spec.fields]
    return tuple(parts) if spec.kind is tuple else spec.kind(**dict(zip(_field_names(spec.kind), parts, strict=True)))


def as_input(slot: Slot, value: Any = None) -> Param:
    """The current trace's next input."""
    param = slot.kind(None, slot.type, slot.is_market_input)
    param.id = current.get().add_input("input" if slot.kind is Scalar else "table", slot.type, value)
    return param


def enter(tree: T) -> T:
    """The same parts within the current trace, numbers and all, for a calculation that is not worth caching."""
    spec, leaves = split(tree)
    values = (leaf.value for leaf in leaves)
    entered: T = rebuild(spec, lambda slot: as_input(slot, next(values)))
    return entered
