"""A parsed script. Parts may be shared (the middle of `a < b < c`), so they compare and hash by identity."""

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True, eq=False)
class Literal:
    value: float


@dataclass(frozen=True, eq=False)
class Name:
    name: str


@dataclass(frozen=True, eq=False)
class Operation:
    """One of `arithmetic.OPERATIONS`."""

    operation: str
    operands: tuple["Expression", ...]


@dataclass(frozen=True, eq=False)
class WholePower:
    base: "Expression"
    exponent: int


@dataclass(frozen=True, eq=False)
class Choice:
    condition: "Condition"
    then: "Expression"
    otherwise: "Expression"


@dataclass(frozen=True, eq=False)
class Greater:
    left: "Expression"
    right: "Expression"


@dataclass(frozen=True, eq=False)
class Not:
    condition: "Condition"


@dataclass(frozen=True, eq=False)
class And:
    first: "Condition"
    second: "Condition"


@dataclass(frozen=True, eq=False)
class Assign:
    name: str
    value: "Expression"


@dataclass(frozen=True, eq=False)
class Pay:
    amount: "Expression"


@dataclass(frozen=True, eq=False)
class If:
    condition: "Condition"
    then: tuple["Statement", ...]
    otherwise: tuple["Statement", ...]


@dataclass(frozen=True, eq=False)
class Block:
    """The text of one event. `literals` lists every literal in it, and `names` every name that it reads."""

    statements: tuple["Statement", ...]
    literals: tuple[Literal, ...]
    names: frozenset[str]


Expression: TypeAlias = Literal | Name | Operation | WholePower | Choice
Condition: TypeAlias = Greater | Not | And
Statement: TypeAlias = Assign | Pay | If
