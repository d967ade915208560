"""What a kernel averages for one trade: its columns, each a quantity of a claim."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from greekfire.core.params import Lowered, Static
from greekfire.estimators.valuer import Valuer
from greekfire.kernel.forward import Direction
from greekfire.kernel.program import Output
from greekfire.kernel.value import Value
from greekfire.simulation.claim import Claim
from greekfire.simulation.driver import Driver

PathValue = Callable[[Valuer, Any], Value]  # from a valuer and a term's setting


@dataclass(frozen=True, eq=False)
class Quantity(Static):
    """A value of each path, differentiated in each direction in turn. Make one with `quantity`."""

    value: PathValue
    directions: tuple[Direction, ...]
    reverse: bool
    needs_own_run: bool  # it bends the path for this one product, or sweeps back over it


@cache
def quantity(
    value: PathValue, directions: tuple[Direction, ...] = (), *, reverse: bool = False, needs_own_run: bool = False
) -> Quantity:
    """Equal quantities are one object, which is quick to compare. `value` is a plain function."""
    return Quantity(value, directions, reverse, needs_own_run)


def plain_worth(valuer: Valuer, _: None) -> Value:
    return valuer.worth()


PRICE = quantity(plain_worth)


class Term(NamedTuple):
    weight: float
    quantity: Quantity
    setting: Lowered | None = None  # the numbers that the quantity needs, such as a bump


class Column(NamedTuple):
    """Its claim and setting are named by their places in the position, so that columns can share them."""

    claim: int
    setting: int
    quantity: Quantity


class _Columns(tuple[Column, ...], Static):
    """They hold no number, so the Spec takes them whole."""


class Position(Lowered):
    claims: tuple[Claim, ...]  # the trade's own, then its controls
    settings: tuple[Lowered | None, ...]
    columns: tuple[Column, ...]

    @property
    def can_share_paths(self) -> bool:
        is_apart = any(claim.own_dynamics or claim.policy for claim in self.claims)
        return not is_apart and not any(column.quantity.needs_own_run for column in self.columns)

    def trace(self, driver: Driver) -> tuple[list[Output], Valuer]:
        """An output for each column, and the valuer of the trade's own claim."""
        valuers = [Valuer(driver, claim) for claim in self.claims]
        outputs = [
            Output(wanted.value(valuers[claim], self.settings[setting]).id, wanted.directions, wanted.reverse)
            for claim, setting, wanted in self.columns
        ]
        return outputs, valuers[0]


Combination = list[tuple[float, int]]  # weights on a position's columns


class PositionBuilder:
    def __init__(self, own: Claim) -> None:
        self._claims = {own: 0}
        self._settings: dict[Lowered | None, int] = {}
        self._columns: dict[Column, int] = {}

    def add(self, claim: Claim, terms: Iterable[Term], scale: float = 1.0) -> Combination:
        combination = []
        claim_place = self._claims.setdefault(claim, len(self._claims))
        for weight, wanted, setting in terms:
            column = Column(claim_place, self._settings.setdefault(setting, len(self._settings)), wanted)
            combination.append((scale * weight, self._columns.setdefault(column, len(self._columns))))
        return combination

    def build(self) -> Position:
        return Position(tuple(self._claims), tuple(self._settings), _Columns(self._columns))
