"""A parsed script. Parts may be shared (the middle of `a < b < c`), so they compare and hash by identity."""

import pickle
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from greekfire.core.params import Static


@dataclass(frozen=True, eq=False)
class Literal:
    """The block's number at this index. Of its value, the tree keeps only what changes the code."""

    index: int
    is_positive: bool
    exact: int | None  # 0 and 1 are compiled in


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
class Rank:
    """The k-th least of the values."""

    k: "int | Expression"
    values: tuple["Expression", ...]


@dataclass(frozen=True, eq=False)
class ZeroRate:
    tenor: "Expression"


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
    lag: "Expression | None" = None


@dataclass(frozen=True, eq=False)
class Exercise:
    """A right to end the contract for this amount."""

    amount: "Expression"
    by_issuer: bool


@dataclass(frozen=True, eq=False)
class Stop:
    pass


@dataclass(frozen=True, eq=False)
class If:
    condition: "Condition"
    then: tuple["Statement", ...]
    otherwise: tuple["Statement", ...]


class Code(Static):
    """A block's statements. Texts that differ only in their numbers have equal code, and so share a kernel."""

    def __init__(self, statements: tuple["Statement", ...]) -> None:
        self.statements = statements
        self._shape = pickle.dumps(statements)  # Unlike a repr, it writes a shared part once. It is never loaded.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and other._shape == self._shape

    def __hash__(self) -> int:
        return hash(self._shape)


class Extreme(NamedTuple):
    """`high` (side 1) or `low` (side -1) of `spot` or an asset."""

    side: int
    of: str

    @property
    def name(self) -> str:
        """What the tree reads it by, which no script could spell."""
        return f"{'high' if self.side > 0 else 'low'}({self.of})"


@dataclass(frozen=True, eq=False)
class Block:
    """The text of one event. `numbers` has the value of each literal, and `names` every name that it reads."""

    code: Code
    numbers: tuple[float, ...]
    names: frozenset[str]
    extremes: frozenset[Extreme] = frozenset()
    reads_rates: bool = False


Expression: TypeAlias = Literal | Name | Operation | WholePower | Rank | ZeroRate | Choice
Condition: TypeAlias = Greater | Not | And
Statement: TypeAlias = Assign | Pay | Exercise | Stop | If
